"""PyPSA's folders of CSV files. powerio passes over some columns in silence, which are applied or named here."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid.changes import Changes, listed
from pglearn_datasets.grid.formats.exchange import (
    Element,
    Elements,
    as_imported,
    elements_of,
    record_notes,
    through_powerio,
)
from pglearn_datasets.grid.formats.imported import Imported
from pglearn_datasets.grid.matpower import limits

_BASE_MVA = 100.0  # PyPSA's own is 1, on which a solver's tolerances would be watts
_TABLES = ("network", "buses", "generators", "loads", "lines", "transformers", "links")
_SERIES = ("marginal_cost", "marginal_cost_quadratic", "s_max_pu")  # of which the first snapshot is read here
_MOST_NAMED = 60
# What changes an optimum of PyPSA's and none here, if it is not PyPSA's default.
_UNMODELLED = {
    **dict.fromkeys(("p_nom_extendable", "s_nom_extendable", "committable", "stand_by_cost", "bus2"), 0),
    "e_sum_min": -np.inf,
    "e_sum_max": np.inf,
}


def read_pypsa(folder: Path, source: Path | str) -> Imported:
    if sum(file.stat().st_size for file in folder.glob("*.csv") if file.is_file()) > limits.FILE_BYTES:
        raise PGLearnError(f"{source}: has more than {limits.FILE_BYTES >> 20} MiB, the limit. Export fewer snapshots.")
    changes, tables = Changes(), {name: _table(folder, name, source) for name in _TABLES}
    _check_impedances(tables, source)
    with through_powerio(source) as powerio:
        module = powerio.parse(folder, format="pypsa-csv")
        network = module.value
        if isinstance(network, powerio.TimeSeries):
            changes.add(f"took the first of {len(network)} snapshots")
            network = network[0]
        elements = elements_of(network, changes)
    # It has a note or two on each file that it skips, and a solved network has dozens.
    skipped = {
        note.message: re.match(r"`(.*?)\.csv` (?:ignored|is outside)", note.message) for note in module.diagnostics
    }
    record_notes([note for note in module.diagnostics if not skipped[note.message]], changes)
    files = {f"{match[1]}.csv" for match in skipped.values() if match and match[1].partition("-")[2] not in _SERIES}

    _mend_branches(elements, tables)
    _set_costs(elements.generators, tables["generators"])
    _set_costs(elements.hvdc, tables["links"])
    if "powerio_base_mva" not in tables["network"]:
        _rebase(elements)
    _record_unmodelled(tables, sorted(files), changes)
    _mend_buses(elements, tables["buses"], changes)
    names = list(tables["network"].get("name", []))
    return as_imported(
        elements, source, names[0] if names else None, changes, list(tables["generators"].get("name", []))
    )


def _table(folder: Path, kind: str, source: Path | str) -> Any:
    import pandas as pd

    file = folder / f"{kind}.csv"
    try:
        table = pd.read_csv(file, converters={"name": str}) if file.is_file() else pd.DataFrame()
        for name in _SERIES:
            if (file := folder / f"{kind}-{name}.csv").is_file():
                first = table["name"].map(pd.read_csv(file, nrows=1).iloc[0])
                table[name] = first.where(first.notna(), table.get(name, np.nan))
    except (OSError, ValueError, LookupError) as error:
        raise PGLearnError(f"{source}: {file.name} cannot be read ({error!s:.200}). Export it again.") from None
    return table


def _column(table: Any, name: str, default: float) -> np.ndarray:
    """Text counts as 1."""
    import pandas as pd

    cells = table.get(name, pd.Series(np.nan, table.index))
    return np.where(cells.isna(), default, pd.to_numeric(cells, errors="coerce").astype(float).fillna(1))


def _set_costs(parts: list[Element], table: Any) -> None:
    """If all are 0, the network has no costs."""
    costs = np.column_stack([_column(table, name, 0) for name in ("marginal_cost_quadratic", "marginal_cost")])
    has_costs = costs.any()
    for part, cost in zip(parts, costs, strict=True):
        part["cost"] = {"model": 2, "ncost": 3, "coeffs": [*cost, 0]} if has_costs else None


def _check_impedances(tables: dict[str, Any], source: Path | str) -> None:
    for kind in ("lines", "transformers"):
        if (absent := (_column(tables[kind], "r", 0) == 0) & (_column(tables[kind], "x", 0) == 0)).any():
            raise PGLearnError(
                f"{source}: row {absent.argmax() + 1} of its {kind} has no impedance. If that follows from a standard "
                "type, call calculate_dependent_values() on the network first."
            )
    for kind, usual in (("generators", 1), ("loads", -1)):
        if (_column(tables[kind], "sign", usual) != usual).any():
            raise PGLearnError(
                f"{source}: some of its {kind} have a 'sign' other than {usual}. Put it into the powers."
            )


def _mend_branches(elements: Elements, tables: dict[str, Any]) -> None:
    lines, transformers = tables["lines"], tables["transformers"]
    shares = np.concatenate([_column(table, "s_max_pu", 1) for table in (lines, transformers)])
    for branch, share in zip(elements.branches, shares, strict=True):
        branch["rate_a"] *= share
    is_t = np.asarray(transformers.get("model", ["t"] * len(transformers))) != "pi"
    for branch, side, t in zip(
        elements.branches[len(lines) :], _column(transformers, "tap_side", 0), is_t, strict=True
    ):
        series = complex(branch["r"], branch["x"])
        end = complex(branch["g_fr"] + branch["g_to"], branch["b_fr"] + branch["b_to"]) / 2
        # A T of z/2, y and z/2 equals a π of z·k with y/2k at each end, where k = 1 + z·y/4.
        factor = 1 + series * end / 2 if t else 1
        series, end = series * factor, end / factor
        if side:  # the tap stands at the to bus: refer everything to the other side of it
            ratio = branch["tap"] or 1
            series, end, branch["tap"] = series * ratio**2, end / ratio**2, 1 / ratio
        branch |= {"r": series.real, "x": series.imag, "g_fr": end.real, "g_to": end.real}
        branch |= {"b_fr": end.imag, "b_to": end.imag}


def _rebase(elements: Elements) -> None:
    factor, elements.base_mva = _BASE_MVA / elements.base_mva, _BASE_MVA
    for branch in elements.branches:
        branch |= {key: branch[key] * factor for key in ("r", "x")}
        branch |= {key: branch[key] / factor for key in ("g_fr", "b_fr", "g_to", "b_to")}


def _record_unmodelled(tables: dict[str, Any], files: list[str], changes: Changes) -> None:
    ignored = [
        f"{kind}.{name}"
        for kind, table in tables.items()
        for name, default in _UNMODELLED.items()
        if (_column(table, name, default) != default).any()
    ]
    ignored += [f"{kind}.p_set" for kind in ("generators", "links") if _column(tables[kind], "p_set", 0).any()]
    if ignored or files:
        changes.add(f"ignored {listed([*ignored, *files], _MOST_NAMED)}", is_loss=True)


def _mend_buses(elements: Elements, buses: Any, changes: Changes) -> None:
    if [str(bus["id"]) for bus in elements.buses] != list(buses.get("name", [])):
        changes.add("numbered the buses from 1 in their order")
    low, high = _column(buses, "v_mag_pu_min", 0), _column(buses, "v_mag_pu_max", np.inf)
    for bus, vmin, vmax in zip(elements.buses, low, high, strict=True):
        bus |= {"vmin": vmin or min(0.9, vmax), "vmax": vmax if vmax < np.inf else max(1.1, vmin)}
    missing = (low == 0) | (high == np.inf)
    changes.record("took 0.9 and 1.1 per unit for the missing voltage limits of {} bus{es}", missing, is_loss=True)
