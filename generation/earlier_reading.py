"""Going on with data from before format version 3, whose `exact` network kept less of a file than today's does.

That reading follows from today's, so a file that has really changed is still told apart.
"""

import numpy as np

from pglearn_datasets.errors import warn
from pglearn_datasets.grid.branches import BASIC_ANGLE_LIMIT, NO_RATING
from pglearn_datasets.grid.case import ARRAYS, PUBLISHED_ARRAYS, Case
from pglearn_datasets.grid.changes import listed
from pglearn_datasets.grid.topology import largest_island
from pglearn_datasets.storage import Header
from pglearn_datasets.storage.conventions.versions import beyond_version_2

Fields = dict[str, np.ndarray]


def continued_case(case: Case, earlier: Header | None) -> Case:
    """The grid of a run into a folder that holds `earlier`: that one's, if it is the earlier reading of `case`."""
    if not earlier or not _is_earlier_reading(stored := earlier.case, case):
        return case
    if all(np.array_equal(getattr(stored, name), getattr(case, name)) for names in ARRAYS.values() for name in names):
        return case
    differences = {
        "invented angle limits of ±60°": case.is_wide.any(),
        "derived ratings that may bind": not np.isin(stored.smax, case.smax).all(),
        "chords for piecewise costs": "chords" in case.extras,
        "only the largest island": stored.N < case.N,
        "no DC lines": len(case.dcline_from) > 0,
        "no iron losses": "g_fr" in case.extras,
        "no DC flow where x = 0": len(case.dc_shorts) > 0,
    }
    warn(
        f"{case.case}: going on with the grid that the folder holds, so that all its samples fit together. An earlier "
        f"release read it with {listed([text for text, holds in differences.items() if holds], len(differences))}. "
        "For the grid as it is written, give a new folder."
    )
    return stored


def _is_earlier_reading(stored: Case, case: Case) -> bool:
    """Only today's reading has `branch_row`."""
    if "branch_row" in stored.extras or "branch_row" not in case.extras or beyond_version_2(stored):
        return False
    if (stored.network, case.network, stored.case, stored.dc_model) != ("exact", "exact", case.case, case.dc_model):
        return False
    fields = _largest_island(case, _as_read_earlier(case))
    if any(values.shape != getattr(stored, name).shape for name, values in fields.items()):
        return False
    # Where the file has no rating, today's is the higher.
    unrated = np.isclose(stored.smax, _derived_ratings(stored), rtol=1e-9, atol=0) & (fields["smax"] >= stored.smax)
    fields["smax"] = np.where(unrated | (stored.smax * stored.base_mva >= NO_RATING), stored.smax, fields["smax"])
    return all(np.allclose(values, getattr(stored, name), rtol=1e-12, atol=0) for name, values in fields.items())


def _as_read_earlier(case: Case) -> Fields:
    fields = {name: getattr(case, name).copy() for names in PUBLISHED_ARRAYS.values() for name in names}
    fields["dvamin"][case.dvamin <= -np.pi / 2] = -BASIC_ANGLE_LIMIT
    fields["dvamax"][case.dvamax >= np.pi / 2] = BASIC_ANGLE_LIMIT
    for unit, c0, c1 in case.extras.get("chords", ()):
        fields["c0"][int(unit)], fields["c1"][int(unit)] = c0, c1
    if "g_fr" in case.extras:  # without pandapower's additions, a branch is the same from both ends
        series, tap = case.g + 1j * case.b, case.extras["tap"]
        back = -series / (tap * np.exp(1j * case.extras["shift"]))
        fields |= {"gff": case.g / tap**2, "gtt": case.g, "btt": case.b + case.extras["b_fr"]}
        fields |= {"gtf": back.real, "btf": back.imag}
    return fields


def _largest_island(case: Case, fields: Fields) -> Fields:
    """Without the terminals of DC lines."""
    buses = largest_island(np.ones(case.N, bool), case.bus_fr, case.bus_to)
    kept = {"bus": buses, "load": buses[case.load_bus], "branch": buses[case.bus_fr]}
    kept["gen"] = buses[case.gen_bus] & ~case.is_terminal
    island = {name: fields[name][kept[axis]] for axis, names in PUBLISHED_ARRAYS.items() for name in names}
    return island | {name: (buses.cumsum() - 1)[island[name]] for name in ("load_bus", "gen_bus", "bus_fr", "bus_to")}


def _derived_ratings(case: Case) -> np.ndarray:
    at_from, at_to, angle = case.vmax[case.bus_fr], case.vmax[case.bus_to], np.maximum(-case.dvamin, case.dvamax)
    drop = np.abs(at_from - at_to * np.exp(1j * angle))
    return np.asarray(np.hypot(case.g, case.b) * np.maximum(at_from, at_to) * drop)
