"""A grid and its parts in words."""

import numpy as np

from pglearn_datasets.grid.case import Case


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "es" if noun.endswith(("s", "ch")) else "s")


def further_parts(case: Case) -> str | None:
    """A sentence on what the grid has that the paper's grids lack, if anything."""
    lines, terminals = len(case.dcline_from), int(case.is_terminal.sum())
    parts = [counted(len(case.ref_buses), "island")] if len(case.other_refs) else []
    parts += [counted(len(np.unique(case.kink_gen)), "piecewise linear cost")] if len(case.kink_gen) else []
    parts += ["MATPOWER's DC model"] if case.dc_model == "matpower" else []
    parts += [f"{counted(lines, 'DC line')}, whose {terminals} terminals count among the generators"] if lines else []
    if not parts:
        return None
    return f"The grid has {' and '.join(filter(None, [', '.join(parts[:-1]), parts[-1]]))}."
