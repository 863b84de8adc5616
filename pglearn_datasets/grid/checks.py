"""What MATPOWER's tables must satisfy to describe a grid."""

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid.matpower import Table, Tables


def check_structure(tables: Tables) -> None:
    """What must hold for every row, in service or not, before the parts can be connected."""
    bus, gen, branch = tables.bus, tables.gen, tables.branch
    numbers = bus["BUS_I"]
    bus.refuse(
        (numbers != np.round(numbers)) | (numbers < 0) | (numbers > 2**53),
        "has bus number {BUS_I}. Use a positive whole number.",
    )
    repeated = np.ones(len(bus), dtype=bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    bus.refuse(repeated, "repeats bus number {BUS_I}. Give each bus a number of its own.")
    bus.refuse(~np.isin(bus["BUS_TYPE"], (1, 2, 3, 4)), "has bus type {BUS_TYPE}. Use 1, 2, 3 or 4.")
    for table, column in ((gen, "GEN_BUS"), (branch, "F_BUS"), (branch, "T_BUS")):
        table.refuse(
            ~np.isin(table[column], numbers), f"names bus {{{column}}}, which mpc.bus lacks. Add or correct it."
        )
    _require_numbers(gen, finite="GEN_STATUS")
    _require_numbers(branch, finite="BR_STATUS")
    if tables.gencost is not None and len(tables.gencost) not in (len(gen), 2 * len(gen)):
        raise PGLearnError(
            f"{tables.path}: mpc.gencost has {len(tables.gencost)} rows for {len(gen)} generators. "
            "Give one row per generator, in service or not, or two with reactive costs."
        )


def check_values(bus: Table, gen: Table, branch: Table) -> None:
    """What must hold for the parts that stay in the case."""
    _require_numbers(bus, finite="PD QD GS BS BASE_KV VMAX VMIN")
    _require_numbers(gen, maybe_infinite="PMAX PMIN QMAX QMIN")
    _require_numbers(branch, finite="BR_R BR_X BR_B TAP SHIFT", maybe_infinite="RATE_A ANGMIN ANGMAX")
    bus.refuse(
        (bus["VMIN"] > bus["VMAX"]) | (bus["VMIN"] < 0) | (bus["VMAX"] <= 0),
        "has VMIN {VMIN} and VMAX {VMAX}. Give per-unit limits with 0 <= VMIN <= VMAX, such as 0.9 and 1.1.",
    )
    for low, high in (("PMIN", "PMAX"), ("QMIN", "QMAX")):
        gen.refuse(
            (gen[low] > gen[high]) | (gen[low] == np.inf) | (gen[high] == -np.inf),
            f"has {low} {{{low}}} and {high} {{{high}}}, which allow no output. Correct the limits.",
        )
    branch.refuse(branch["F_BUS"] == branch["T_BUS"], "joins bus {F_BUS} to itself. Correct or remove the branch.")
    branch.refuse(
        (branch["BR_R"] == 0) & (branch["BR_X"] == 0),
        "has r = x = 0. Give it a small reactance, or merge buses {F_BUS} and {T_BUS}.",
    )
    branch.refuse(branch["RATE_A"] < 0, "has the negative rating {RATE_A}. Give it in MVA, or 0 for none.")


def _require_numbers(table: Table, finite: str = "", maybe_infinite: str = "") -> None:
    for column in finite.split():
        table.refuse(~np.isfinite(table[column]), f"has {column} = {{{column}}}. Give a finite number.")
    for column in maybe_infinite.split():
        table.refuse(np.isnan(table[column]), f"has {column} = NaN. Give a number, or Inf or -Inf for no limit.")
