"""Columns that number no place of the grid: the total of a system, a multiplier, or zones by name."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.generation.time_series.cells.headings import (
    DEMAND,
    NOT_DEMAND,
    Heading,
    is_key,
    plain_heading,
    split_words,
    words_of,
)
from pglearn_datasets.generation.time_series.cells.table import Table, listed, shown
from pglearn_datasets.generation.time_series.cells.units import Unit, split_units
from pglearn_datasets.generation.time_series.columns.labels import marks_other, sides, with_labels
from pglearn_datasets.generation.time_series.columns.regions import SYSTEM, Quantity, Region, guess_level, numbering
from pglearn_datasets.generation.time_series.reading import Reading
from pglearn_datasets.generation.time_series.times.timeline import Timeline
from pglearn_datasets.grid import Case
from pglearn_datasets.sheets.numerals import is_text

_DEMAND = DEMAND | {"consommation", "domanda"}
# Columns that differ in one of these are accounts of the same demand, and no zones to add up.
_ACCOUNTS = {"forecast", "forecasted", "forecasts", "fcst", "predicted", "prévision", "prevision", "prognose", "mtlf"}
_ACCOUNTS |= {"actual", "actuals", "metered", "measured", "scheduled", "estimated", "adjusted", "imputed", "net"}
_ACCOUNTS |= {"gross", "residual", "residuallast", "min", "max", "mean", "average", "avg", "peak", "da", "rt", "ahead"}
_ACCOUNTS |= {"scenario", "sample", "run"}
_TOTALS = {"total", "system", "sum", "all", "iso", "rto", "gesamt"}
_FACTORS = {"multiplier", "multipliers", "factor", "scale", "scaling"}
_ROUNDING = 1e-3  # of a total, against the sum of its zones
_SMALLEST = 1 / 200  # of the largest zone. What is smaller may be a flag, a weekday or a price


def value_columns(table: Table, columns: Sequence[int]) -> list[int]:
    """Those with a name, and with numbers that are no codes."""
    named = [at for at in columns if table.names[at] and not is_key(table.names[at])]
    return [at for at in named if not is_text(table.text(at, 200))]


def matches(table: Table, columns: Sequence[int], text: str, every: bool = False) -> list[int]:
    """The columns whose name is `text`; else those that have its words; else those that have its letters."""
    wanted = split_words(text)
    spaced, letters = f" {' '.join(wanted)} ", text.strip().casefold()
    tests = (
        lambda name: name.casefold() == letters,
        lambda name: bool(wanted) and split_words(split_units(name[:200])[1]) == wanted,
        lambda name: bool(wanted) and spaced in f" {' '.join(split_words(name))} ",
        lambda name: letters in name.casefold(),
    )
    for test in tests[2 * every :]:
        if found := [at for at in columns if any(map(test, [table.names[at], *table.aliases(at)]))]:
            return found
    return []


def not_found(table: Table, columns: Sequence[int], what: str) -> PGLearnError:
    return table.error(None, f"has {what}. It has {_names(table, value_columns(table, columns), 10) or 'no values'}.")


def find_zones(case: Case, timeline: Timeline, columns: Sequence[int], reading: Reading) -> list[Quantity]:
    """The demand of those zones of `--zones` that this table has."""
    table, targets = timeline.table, {name: to for name, to in reading.targets.items() if to.level != "gen"}
    values = value_columns(table, columns) if targets else []
    found = {name: these for name in targets if (these := matches(table, values, name))}
    bare = [number for target in targets.values() if not target.level for number in target.numbers]
    level = _level(case, bare, table) if found and bare else SYSTEM
    zones: dict[int, Quantity] = {}
    for name, these in found.items():
        place = Region(targets[name].level or level, targets[name].numbers, False, name)
        for at, heading in _one_demand(timeline, _wanted(table, these, reading), name).items():
            if at in zones:
                both = f"{shown(zones[at].zone)} and {shown(name)}"
                raise table.error(None, f"{both} of --zones both mean {shown(table.names[at])}. Give each zone once.")
            zones[at] = Quantity(at, replace(place, reactive=bool(heading.reactive)), heading, name)
    if zones and not any(target.numbers for target in targets.values()):
        _require_scale(table, list(zones.values()), reading)
    return list(zones.values())


def _level(case: Case, numbers: Sequence[int], table: Table) -> str:
    """A zone's bare number is that of an area or a zone, and only otherwise that of a bus."""
    levels = [level for level in ("area", "zone") if np.isin(numbers, numbering(case, level, table.path)).all()]
    return guess_level(case, numbers, table.path, levels or ["bus"])


def find_total(timeline: Timeline, columns: Sequence[int], reading: Reading, needed: bool) -> list[Quantity]:
    """The one column that is the demand, or the zones that add up to it."""
    table = timeline.table
    values = value_columns(table, columns)
    if not reading.column:
        values = [at for at in values if any(table.text(at, 200)) or table.first_filled([at])]
    if not needed and all(_is_other(table, at) for at in values):
        return []
    if not reading.column and all(_is_other(table, at) for at in values):
        names = _names(table, values or [at for at in columns if table.names[at]])
        cause = f"It has only {names}, and that is not demand, or has no numbers." if names else "It has only times."
        raise table.error(None, f"has no demand column, named like 'load', 'bus 7' or 'area 1'. {cause}")
    chosen = _wanted(table, values, reading)
    headings = _one_demand(timeline, chosen, None, among_others=len(chosen) < len(values) or bool(reading.column))
    owners = {table.names[at].removesuffix(table.aliases(at)[0]).strip() for at in headings}
    name = owners.pop() if len(owners) == 1 else ""  # the files of two regions add up
    demands = [Quantity(at, Region(SYSTEM, (), bool(h.reactive), name), h) for at, h in headings.items()]
    _require_scale(table, demands, reading)
    return demands


def _wanted(table: Table, columns: Sequence[int], reading: Reading) -> list[int]:
    """What is not demand by its name counts only if nothing else was asked for."""
    chosen = matches(table, columns, reading.column) if reading.column else list(columns)
    if not chosen:
        raise not_found(table, columns, f"no column like {shown(reading.column or '')}")
    return [at for at in chosen if not _is_other(table, at)] or chosen


def _is_other(table: Table, column: int) -> bool:
    own = table.aliases(column)[0]
    # Under `Load`, a zone may have any name.
    by_name = _words(own if _words(own) & _DEMAND else table.names[column]) & NOT_DEMAND and not _is_factor(own)
    return bool(by_name) or any(map(marks_other, table.labels[column]))


def _is_factor(name: str) -> bool:
    words = set(split_words(name))
    return bool(words & _FACTORS) and words <= _FACTORS | _DEMAND | _TOTALS | {"pu"}


def _words(name: str) -> frozenset[str]:
    return words_of(" ".join(split_words(name))) | words_of(split_units(name[:200])[1])


def _one_demand(
    timeline: Timeline, columns: Sequence[int], zone: str | None, among_others: bool = False
) -> dict[int, Heading]:
    """Of these columns, those that make one active demand, and maybe one reactive."""
    table, headings = timeline.table, {}
    for at in columns:
        heading = with_labels(table, at, plain_heading(table.aliases(at)[0]))
        if _is_factor(table.aliases(at)[0]):
            heading = replace(heading, units=(*heading.units, Unit("a multiplier", relative=True, source="the header")))
        headings[at] = heading
    chosen: dict[int, Heading] = {}
    reactive = sides(table, headings)
    for side in (False, True):
        if these := [at for at in columns if reactive[at] == side]:
            parts = _parts(timeline, _plainest(table, these), zone, among_others)
            chosen |= {at: replace(headings[at], reactive=side or headings[at].reactive) for at in parts}
    return chosen


def _plainest(table: Table, columns: list[int]) -> list[int]:
    """Beside one column that says `Load` or `MW` and no more, one that says neither is something else."""
    names = {table.aliases(at)[0] for at in columns}
    rivals = [
        name for name in names if _words(name) & (_DEMAND | _ACCOUNTS) or split_units(name)[0] or _is_factor(name)
    ]
    if len(rivals) == 1 and (plain_heading(rivals[0]).clear or _words(rivals[0]) <= _DEMAND or _is_factor(rivals[0])):
        return [at for at in columns if table.aliases(at)[0] == rivals[0]]
    return columns


def _parts(timeline: Timeline, columns: list[int], zone: str | None, among_others: bool) -> list[int]:
    """Several columns must be zones. A column that is their sum proves that, and is left out."""
    table = timeline.table
    if len(columns) == 1:
        return columns
    names = list(dict.fromkeys(table.aliases(at)[0] for at in columns))
    words = [_words(table.names[at]) for at in columns]
    values = table.numbers(columns).values[timeline.rows]
    values = values[np.isfinite(values).all(axis=1)]
    alike = len({found & _ACCOUNTS for found in words}) == 1 and not words[0] & {"scenario", "sample", "run"}
    is_sum = np.isclose(values.sum(axis=1, keepdims=True) - values, values, rtol=_ROUNDING, atol=0).all(axis=0)
    if alike and len(columns) > 2 and is_sum.sum() == 1:
        return [at for at, total in zip(columns, is_sum, strict=True) if not total]

    alike &= len({bool(found & _DEMAND) for found in words}) == 1 and len({found & _TOTALS for found in words}) == 1
    alike &= len({table.names[at] for at in columns}) == len(columns)
    peaks = np.abs(values).max(axis=0, initial=0)
    wide = len(names) == len(columns) and not (zone or among_others) and peaks.min() >= _SMALLEST * peaks.max()
    if alike and (wide or len(names) == 1):
        return columns
    what = f"the demand of {shown(zone)}" if zone else "the demand"
    example = shown(names[-1] if len(names) > 1 else table.names[columns[-1]])
    raise table.error(
        None,
        f"{_names(table, columns)} may each be {what}, or zones that add up to it. Choose one with --column, as in "
        f"--column {example}, or list the zones with --zones.",
    )


def _require_scale(table: Table, demands: Sequence[Quantity], reading: Reading) -> None:
    if reading.scale or all(any(unit.relative for unit in demand.heading.units) for demand in demands):
        return
    names = _names(table, [demand.column for demand in demands])
    several = sum(not demand.region.reactive for demand in demands) > 1
    raise table.error(
        None,
        f"has no demand column named like 'bus 7', 'area 1' or 'zone 2'. {names} may be "
        f"{'zones by name' if several else 'the total of a system'}, of this grid or of another. Give --scale peak to "
        "make the peak equal the case's demand, --scale none to keep the MW, or --scale case for multipliers. "
        "--zones NAME=1 sends one to an area.",
    )


def _names(table: Table, columns: Sequence[int], most: int = 5) -> str:
    return listed([shown(table.names[at]) for at in columns], most)
