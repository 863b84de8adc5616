"""The arrays that follow from the fields of a `Case`, which has each as an attribute and computes it on first use."""

from typing import TYPE_CHECKING

import numpy as np

from pglearn_datasets.grid import parts

if TYPE_CHECKING:
    from pglearn_datasets.grid.case import Case


def ref_buses(case: "Case") -> np.ndarray:
    """The reference bus of each island, `ref_bus` first."""
    return np.append(int(case.ref_bus), case.other_refs)


def is_ref(case: "Case") -> np.ndarray:
    return np.asarray(np.arange(case.N) == case.island_ref)


def is_terminal(case: "Case") -> np.ndarray:
    """Which generators are the ends of DC lines."""
    return np.isin(np.arange(case.G), [case.dcline_from, case.dcline_to])


def far_bus(case: "Case") -> np.ndarray:
    """Each generator's pg also counts `far_share` times at this bus: the far end, if it sends into a DC line."""
    return parts.placed(case.gen_bus, case.dcline_from, case.gen_bus[case.dcline_to])


def far_share(case: "Case") -> np.ndarray:
    return parts.placed(np.zeros(case.G), case.dcline_from, case.dcline_loss - 1)


def kink_first(case: "Case") -> np.ndarray:
    """Which kinks are their generator's first. Each other follows `kink_previous`."""
    return np.diff(case.kink_gen, prepend=-1) != 0


def kink_previous(case: "Case") -> np.ndarray:
    return np.arange(len(case.kink_gen)) - ~case.kink_first


def inverse_tap(case: "Case") -> np.ndarray:
    return np.hypot(case.gft, case.bft) / np.hypot(case.g, case.b).clip(min=1e-300)


def is_short(case: "Case") -> np.ndarray:
    """Which branches are `dc_shorts`. In MATPOWER's model, all with x = 0 are."""
    return parts.placed((case.b == 0) & (case.dc_model == "matpower"), case.dc_shorts, True)


def dc_b(case: "Case") -> np.ndarray:
    """A DC flow is dc_b·(va_from − va_to − dc_shift)."""
    return parts.dc_susceptance(case, case.g, case.b)


def dc_shift(case: "Case") -> np.ndarray:
    return case.shift if case.dc_model == "matpower" else np.zeros(case.E)


def has_angle_limit(case: "Case") -> np.ndarray:
    return np.isfinite(case.dvamin) | np.isfinite(case.dvamax)


def is_wide(case: "Case") -> np.ndarray:
    """Which branches allow an angle of 90° or more. `wide_branches` lists them."""
    return np.maximum(-case.dvamin, case.dvamax) >= np.pi / 2


def wide_branches(case: "Case") -> np.ndarray:
    return np.flatnonzero(case.is_wide)
