"""What MATPOWER's tables must satisfy to describe a grid."""

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid.matpower import Table, Tables


def check_structure(tables: Tables) -> None:
    """What must hold before the parts can be connected."""
    bus, gen, branch = tables.bus, tables.gen, tables.branch
    numbers = bus["BUS_I"]
    bus.refuse(
        (numbers != np.round(numbers)) | (numbers < 0) | (numbers > 2**53),
        "has bus number {BUS_I}. Use a positive whole number.",
    )
    repeated = np.ones(len(bus), dtype=bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    bus.refuse(repeated, "repeats bus number {BUS_I}. Give each bus a number of its own.")
    connected = [(gen, "GEN_STATUS", "GEN_BUS"), (branch, "BR_STATUS", "F_BUS T_BUS")]
    if tables.dcline is not None:
        connected.append((tables.dcline, "BR_STATUS", "F_BUS T_BUS"))
    for table, status, ends in connected:
        _require_numbers(table, finite=status)
        for column in ends.split():
            table.refuse(
                (table[status] > 0) & ~np.isin(table[column], numbers),
                f"names bus {{{column}}}, which mpc.bus lacks. Add or correct it.",
            )
    if tables.dcline is not None and tables.dclinecost is not None and len(tables.dclinecost) != len(tables.dcline):
        raise PGLearnError(
            f"{tables.path}: mpc.dclinecost has {len(tables.dclinecost)} rows for {len(tables.dcline)} DC lines. "
            "Give one row per line, in service or not."
        )
    if tables.gencost is not None and len(tables.gencost) not in (len(gen), 2 * len(gen)):
        raise PGLearnError(
            f"{tables.path}: mpc.gencost has {len(tables.gencost)} rows for {len(gen)} generators. "
            "Give one row per generator, in service or not, or two with reactive costs."
        )


def check_values(bus: Table, gen: Table, branch: Table) -> None:
    """What must hold for the parts that stay in the case."""
    _require_numbers(bus, finite="PD QD GS BS BASE_KV VMAX VMIN")
    _require_numbers(branch, finite="BR_R BR_X BR_B TAP SHIFT")
    bus.refuse(
        (bus["VMIN"] > bus["VMAX"]) | (bus["VMIN"] < 0) | (bus["VMAX"] <= 0),
        "has VMIN {VMIN} and VMAX {VMAX}. Give per-unit limits with 0 <= VMIN <= VMAX, such as 0.9 and 1.1.",
    )
    _require_ranges(gen, "PMIN PMAX", "QMIN QMAX")
    branch.refuse(branch["F_BUS"] == branch["T_BUS"], "joins bus {F_BUS} to itself. Correct or remove the branch.")
    branch.refuse(
        (branch["BR_R"] == 0) & (branch["BR_X"] == 0),
        "has r = x = 0. Give it a small reactance, or merge buses {F_BUS} and {T_BUS}.",
    )
    branch.refuse(branch["RATE_A"] < 0, "has the negative rating {RATE_A}. Give it in MVA, or 0 for none.")


def check_dc_lines(line: Table) -> None:
    _require_numbers(line, finite="LOSS0 LOSS1")
    _require_ranges(line, "PMIN PMAX", "QMINF QMAXF", "QMINT QMAXT")
    line.refuse(line["F_BUS"] == line["T_BUS"], "joins bus {F_BUS} to itself. Correct or remove the line.")
    line.refuse(line["LOSS1"] >= 1, "has LOSS1 {LOSS1}, so nothing arrives. Give a share, such as 0.02 for 2%.")


def _require_numbers(table: Table, finite: str) -> None:
    for column in finite.split():
        table.refuse(~np.isfinite(table[column]), f"has {column} = {{{column}}}. Give a finite number.")


def _require_ranges(table: Table, *pairs: str) -> None:
    for low, high in map(str.split, pairs):
        for column in (low, high):
            table.refuse(np.isnan(table[column]), f"has {column} = NaN. Give a number, or Inf or -Inf for no limit.")
        table.refuse(
            (table[low] > table[high]) | (table[low] == np.inf) | (table[high] == -np.inf),
            f"has {low} {{{low}}} and {high} {{{high}}}, which allow no output. Correct the limits.",
        )
