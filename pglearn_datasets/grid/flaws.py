"""What a `Case` can hold but no grid can mean. Stored datasets may have such a case, so `Case` itself takes it."""

from dataclasses import replace

import numpy as np

from pglearn_datasets.errors import warn
from pglearn_datasets.grid.case import Case
from pglearn_datasets.grid.parts import islands

_LIMITS = {"vmin": "vmax", "pgmin": "pgmax", "qgmin": "qgmax", "dvamin": "dvamax"}
_PARTS = {"vmin": "bus", "pgmin": "generator", "qgmin": "generator", "dvamin": "branch"}
_WHOLE_EXTRAS = dict.fromkeys(("bus_id", "bus_type", "area", "zone"), "bus") | {
    "gen_row": "gen",
    "branch_row": "branch",
}
_EXTRA_AXES = (
    _WHOLE_EXTRAS
    | dict.fromkeys(("mbase", "pg0", "qg0", "vg"), "gen")
    | dict.fromkeys(
        ("r", "x", "b_fr", "b_to", "g_fr", "g_to", "tap", "shift", "rate_b", "rate_c", "transformer"), "branch"
    )
)


def first_flaw(case: Case) -> str | None:
    if not 0 < case.base_mva < np.inf:
        return f"'base_mva' is {case.base_mva:g}, but must be a positive number."
    for low, high in _LIMITS.items():
        lows, highs = getattr(case, low), getattr(case, high)
        if (bad := (lows > highs) | (lows == np.inf) | (highs == -np.inf)).any():
            at = int(bad.argmax())
            return f"{_PARTS[low]} {at + 1} has '{low}' {lows[at]} and '{high}' {highs[at]}, which allow no value."
    for part, bad, problem in (
        ("bus", case.vmin < 0, "has a negative 'vmin'"),
        ("bus", case.vmax == 0, "has a 'vmax' of 0"),
        ("branch", case.smax < 0, "has a negative 'smax'"),
        ("branch", case.bus_fr == case.bus_to, "has one bus as 'bus_fr' and 'bus_to'"),
        ("bus", _without_reference(case), "is in an island that has no reference bus"),
        ("DC line", case.dcline_loss >= 1, "has a 'dcline_loss' of 1 or more, so nothing arrives"),
    ):
        if bad.any():
            return f"{part} {bad.argmax() + 1} {problem}."
    return None


def _without_reference(case: Case) -> np.ndarray:
    """A grid that names only `ref_bus` is taken as it is."""
    if not len(case.other_refs):
        return np.zeros(case.N, bool)
    island = islands(case.N, case.bus_fr, case.bus_to)
    return ~np.isin(island, island[case.ref_buses])


def with_fitting_extras(case: Case) -> Case:
    """Without the extras that graphs and time series would misread. No label depends on one."""
    unfit = [name for name, values in case.extras.items() if name in _EXTRA_AXES and not _fits(case, name, values)]
    if not unfit:
        return case
    names = ", ".join(f"'{name}' (per {_EXTRA_AXES[name]})" for name in unfit)
    warn(f"{case.case}: ignoring the extras {names}, which lack a fitting number for each.")
    return replace(case, extras={name: values for name, values in case.extras.items() if name not in unfit})


def _fits(case: Case, name: str, values: np.ndarray) -> bool:
    if values.shape != (case.size(_EXTRA_AXES[name]),) or values.dtype.kind not in "biuf":
        return False
    return bool(np.isfinite(values).all()) and (name not in _WHOLE_EXTRAS or not (values % 1).any())
