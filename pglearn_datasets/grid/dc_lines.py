"""MATPOWER's DC lines as pairs of terminals, with the limits and costs that its `toggle_dcline` gives them."""

from dataclasses import replace

import numpy as np

from pglearn_datasets.grid.changes import Changes
from pglearn_datasets.grid.checks import check_dc_lines
from pglearn_datasets.grid.costs import cost_arrays
from pglearn_datasets.grid.matpower import Table
from pglearn_datasets.grid.matpower.columns import GEN


def with_terminals(
    gen: Table, costs: dict[str, np.ndarray], line: Table, line_cost: Table | None, base_mva: float, changes: Changes
) -> tuple[Table, dict[str, np.ndarray]]:
    """The generators and their costs, followed by all sending ends and then all receiving ones, and the lines."""
    check_dc_lines(line)
    least, most = _power_sent(line, line["PMIN"]), _power_sent(line, line["PMAX"])
    line.refuse(least > most, "has PMIN {PMIN} and PMAX {PMAX}, which allow no flow with its losses. Correct them.")
    changes.record(
        "the loss LOSS1·PF of {} DC line{s} is a gain when the flow is reversed, as in MATPOWER",
        (least < 0) & (line["LOSS1"] > 0),
    )
    count, none = len(line), np.zeros(len(line))
    ends = {
        "GEN_BUS": (line["F_BUS"], line["T_BUS"]),
        "PMIN": (0 - most, 0 - line["LOSS0"]),
        "PMAX": (0 - least, 0 - line["LOSS0"]),
        "QMIN": (line["QMINF"], line["QMINT"]),
        "QMAX": (line["QMAXF"], line["QMAXT"]),
        "PG": (0 - line["PF"], 0 - line["LOSS0"]),
        "QG": (line["QF"], line["QT"]),
        "VG": (line["VF"], line["VT"]),
        "MBASE": (none + base_mva, none + base_mva),
    }
    terminals = np.zeros((2 * count, gen.values.shape[1]))
    for column, values in ends.items():
        terminals[:, GEN[column] - 1] = np.concatenate(values)

    own = {name: none if name.startswith("c") else none[:0] for name in costs}
    if line_cost is not None:
        own = cost_arrays(line_cost.take(line.rows), least, most, base_mva, "exact", changes, mirrored=True)
    own["kink_gen"] = own["kink_gen"] + len(gen)
    arrays = {name: np.concatenate([costs[name], own[name], none[: count * name.startswith("c")]]) for name in costs}
    senders = len(gen) + np.arange(count)
    arrays |= {"dcline_from": senders, "dcline_to": senders + count, "dcline_loss": line["LOSS1"]}
    rows = np.concatenate([gen.rows, line.rows, line.rows])
    return replace(gen, values=np.vstack([gen.values, terminals]), rows=rows, lines=None), arrays


def _power_sent(line: Table, limit: np.ndarray) -> np.ndarray:
    """A limit holds where the power enters the line, so a negative one is on PT = (1 − LOSS1)·PF − LOSS0."""
    return np.where(limit < 0, (limit + line["LOSS0"]) / (1 - line["LOSS1"]), limit)
