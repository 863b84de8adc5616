"""MATPOWER's names for columns and codes. Columns count from 1, as in case files."""

from collections.abc import Mapping


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# Each mapping is in the order in which the `idx_*` function returns its values, which is not always column order.
BUS = _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN")
GEN = (
    _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11)
)
BRANCH = (
    _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20)
)
COST = _numbered("MODEL STARTUP SHUTDOWN NCOST COST")
DCLINE = _numbered("F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1")
BUS_TYPES = _numbered("PQ PV REF NONE")
COST_MODELS = _numbered("PW_LINEAR POLYNOMIAL")

COLUMNS: Mapping[str, Mapping[str, int]] = {
    "bus": BUS,
    "gen": GEN,
    "branch": BRANCH,
    "gencost": COST,
    "dcline": DCLINE,
    "dclinecost": COST,
}

_CHANGE = (
    _numbered("CT_LABEL CT_PROB CT_TABLE")
    | _numbered("CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH")
    | _numbered("CT_ROW CT_COL CT_CHGTYPE", 4)
    | _numbered("CT_REP CT_REL CT_ADD")
    | _numbered("CT_NEWVAL", 7)
    | _numbered("CT_TLOAD CT_TAREALOAD", 7)
    | _numbered("CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P")
    | _numbered("CT_TGENCOST CT_TAREAGENCOST", 9)
    | {"CT_MODCOST_F": -1, "CT_MODCOST_X": -2}
)
INDEX_FUNCTIONS: Mapping[str, Mapping[str, int]] = {
    "idx_bus": BUS_TYPES | BUS,
    "idx_gen": GEN,
    "idx_brch": BRANCH,
    "idx_cost": COST_MODELS | COST,
    "idx_ct": _CHANGE,
}
CONSTANTS: Mapping[str, int] = {name: value for names in INDEX_FUNCTIONS.values() for name, value in names.items()}
"""What MATPOWER's `define_constants` defines, by name. Columns count from 1, so `CONSTANTS["PD"]` is 3."""
