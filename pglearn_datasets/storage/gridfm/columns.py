"""The columns of gridfm-datakit's tables, with our names for them and their units."""

from collections.abc import Mapping

import numpy as np

# In the order of the files. What has no name of ours follows from the rest.
TABLES: Mapping[str, Mapping[str, str | None]] = {
    "bus": {
        **{"bus": None, "Pd": "pd", "Qd": "qd", "Pg": None, "Qg": None, "Vm": "vm", "Va": "va"},
        **{"PQ": None, "PV": "is_pv", "REF": "is_ref", "vn_kv": "vnom", "min_vm_pu": "vmin", "max_vm_pu": "vmax"},
        **{"GS": "gs", "BS": "bs"},
    },
    "gen": {
        **{"idx": None, "bus": "gen_bus", "p_mw": "pg", "q_mvar": "qg"},
        **{"min_p_mw": "pgmin", "max_p_mw": "pgmax", "min_q_mvar": "qgmin", "max_q_mvar": "qgmax"},
        **{"cp0_eur": "c0", "cp1_eur_per_mw": "c1", "cp2_eur_per_mw2": "c2"},
        **{"in_service": "gen_status", "is_slack_gen": None},
    },
    "branch": {
        **{"idx": None, "from_bus": "bus_fr", "to_bus": "bus_to", "pf": "pf", "qf": "qf", "pt": "pt", "qt": "qt"},
        **{"r": "r", "x": "x", "b": "charging"},
        **{f"Y{at}_{side}": part + at for at in ("ff", "ft", "tf", "tt") for side, part in (("r", "g"), ("i", "b"))},
        **{"tap": "tap", "shift": "shift", "ang_min": "dvamin", "ang_max": "dvamax", "rate_a": "smax"},
        "br_status": "branch_status",
    },
}
SCENARIO, LOAD_SCENARIO, PARTITION = "scenario", "load_scenario_idx", "scenario_partition"
_POWERS = ("pd", "qd", "pg", "qg", "pgmin", "pgmax", "qgmin", "qgmax", "pf", "qf", "pt", "qt", "smax")
_ANGLES = ("va", "shift", "dvamin", "dvamax")


def unit(name: str, base_mva: float) -> float:
    """How many of the file's units one of ours is."""
    if name in _POWERS:
        return base_mva
    return 180 / np.pi if name in _ANGLES else {"c1": 1 / base_mva, "c2": 1 / base_mva**2}.get(name, 1.0)
