"""The parts of a `Case` that the paper's grids lack: what they must satisfy, and what follows from them."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

if TYPE_CHECKING:
    from pglearn_datasets.grid.case import Case


def first_fault(case: "Case") -> str | None:
    if len(case.kink_gen):
        if (np.diff(case.kink_gen) < 0).any() or (case.kink_pg < case.kink_pg[case.kink_previous]).any():
            return "the kinks are not sorted by generator, and then by 'kink_pg'."
        if (bad := case.kink_slope < slopes_before(case)).any():
            return f"the cost of generator {case.kink_gen[bad.argmax()] + 1} is not convex: its slope falls at a kink."
        if (bad := case.quadratic_cost[case.kink_gen] != 0).any():
            return f"the cost of generator {case.kink_gen[bad.argmax()] + 1} has both kinks and a 'c2'."
    if (case.qcost_2 < 0).any() or len(set(case.qcost_gen)) < len(case.qcost_gen):
        return "a 'qcost_2' is negative, or a generator is in 'qcost_gen' twice."
    if len(case.dcline_from):
        if len(set(case.dcline_from)) < len(case.dcline_from) or np.isin(case.dcline_to, case.dcline_from).any():
            return "a generator in 'dcline_from' is a terminal more than once."
        if (bad := case.gen_bus[case.dcline_from] == case.gen_bus[case.dcline_to]).any():
            return f"DC line {bad.argmax() + 1} has both ends at one bus."
    if len(case.other_refs) and len(set(islands(case.N, case.bus_fr, case.bus_to)[case.ref_buses])) < len(
        case.ref_buses
    ):
        return "one island has two reference buses."
    if case.b[case.dc_shorts].any():
        return "a branch in 'dc_shorts' has a reactance."
    return None


def slopes_before(case: Any) -> Any:
    """The slope of the cost just below each kink, from arrays or tensors."""
    return case.c1[..., case.kink_gen] * case.kink_first + case.kink_slope[..., case.kink_previous] * ~case.kink_first


def islands(buses: int, bus_fr: np.ndarray, bus_to: np.ndarray) -> np.ndarray:
    """The number of each bus's island, from 0, where these branches join the buses."""
    graph = sparse.coo_array((np.ones(len(bus_fr)), (bus_fr, bus_to)), shape=(buses, buses))
    return np.asarray(connected_components(graph, directed=False)[1])


def island_references(case: "Case") -> np.ndarray:
    if not len(case.other_refs):
        return np.full(case.N, int(case.ref_bus))
    island = islands(case.N, case.bus_fr, case.bus_to)
    return np.asarray(placed(np.full(case.N, int(case.ref_bus)), island[case.other_refs], case.other_refs)[island])


def dc_susceptance(case: Any, g: Any, b: Any) -> Any:
    """x/(r² + x²) in PowerModels' model, and 1/(x·tap) in MATPOWER's, from arrays or tensors of g + jb = 1/(r + jx)."""
    if case.dc_model == "powermodels" and not len(case.dc_shorts):
        return -b
    through = abs(g) * case.is_short - b
    return (g**2 + b**2) * through**-1 * case.inverse_tap if case.dc_model == "matpower" else through


def placed(others: np.ndarray, at: np.ndarray, values: Any) -> np.ndarray:
    result = others.copy()
    result[at] = values
    return result
