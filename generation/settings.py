"""The options of a run. A new one is a field of `Settings`, and a flag of the same name in the `generate` command."""

# ruff: noqa: RUF009 (`option` makes a field)

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from pglearn_datasets.generation.drawing.outages import MOST_OUTAGES
from pglearn_datasets.generation.drawing.random_stream import MAX_SEED
from pglearn_datasets.generation.drawing.samplers import CustomSampler
from pglearn_datasets.generation.drawing.split import RULES
from pglearn_datasets.generation.drawing.variation import Variation
from pglearn_datasets.generation.option_values import (
    Shard,
    as_dtype,
    as_files,
    as_function,
    as_names,
    as_noise,
    as_noise_type,
    as_odds,
    as_pair,
    as_range,
    as_shard,
    as_switch,
    as_text,
    as_variation,
    as_zones,
    not_empty,
)
from pglearn_datasets.generation.values import Table, at, boolean, choice, naming, number, placed, whole_number
from pglearn_datasets.solvers import METHODS
from pglearn_datasets.storage import Source
from pglearn_datasets.storage.hdf5.writer import HDF5_LAYOUTS

_SCALES = ("peak", "peaks", "case", "none")


@dataclass(frozen=True)
class Option:
    check: Callable[[Any], Any]
    path: tuple[str, ...]
    stored: bool
    entries: Callable[[Any], Table] | None


def option(
    default: Any = None,
    check: Callable[[Any], Any] = lambda value: value,
    *,
    key: str | None = None,
    stored: bool = True,
    entries: Callable[[Any], Table] | None = None,
) -> Any:
    """A field that its flag fills, or else a config's dotted `key`. `check` takes either, and what it returned itself.

    A dataset stores the value at that key if it is not the default, so that earlier configs stay equal. `stored=False`
    is for a key that does not decide the data. `entries` is for a flag that stands for keys in PGLearn.jl's tables.
    """
    path = tuple(key.split(".")) if key else ()
    return field(default=default, metadata={"option": Option(check, path, stored and bool(path), entries)})


def _status(count: int) -> Table:
    """`count` outages at most. With fewer than two, a config's odds are of no use."""
    entries: Table = {"type": "Nminus1" if count else "Full", "outages": count}
    entries |= {"odds": None} if count < 2 else {}
    return {f"sampler.status.{key}": value for key, value in entries.items()}


def _limits(table: str, pair: Any) -> Table:
    return {} if pair == "auto" else {f"sampler.{table}.l": pair[0], f"sampler.{table}.u": pair[1]}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What a run is asked for. `tables` is its config with the flags laid over it, which `complete_config` checks."""

    tables: Table

    dtype: str = option("Float32", as_dtype, key="floating_point_type")
    first_seed: int = option(1, lambda seed: whole_number(seed, "the first seed", 1, MAX_SEED), key="first_seed")
    solver: str = option("fast", lambda name: choice(name, METHODS, "solver"), key="method")
    starts: int | None = option(None, lambda count: whole_number(count, "the starts", 1, 100), key="starts")
    split: str = option("shuffled", lambda name: choice(name, RULES, "split"), key="split")
    time_limit: float | None = option(None, lambda seconds: number(seconds, "the time limit", 1e-9), key="time_limit")
    vary: Variation | None = option(None, as_variation, key="sampler.vary")
    commit: bool = option(False, as_switch("commit"), key="sampler.commit")
    scale: str | None = option(None, lambda name: choice(name, _SCALES, "scale"), key="sampler.series.scale")
    column: str | None = option(None, as_text("column"), key="sampler.series.column")
    zones: str | None = option(None, as_zones, key="sampler.series.zones")
    time_zone: str | None = option(None, as_text("time zone"), key="sampler.series.time_zone")
    save_ptdf: bool | None = option(None, lambda value: boolean(value, "save_ptdf"), key="save_ptdf", stored=False)

    # These are None unless their flag is given. What counts is in `tables`.
    formulations: list[str] | None = option(None, as_names)
    range: tuple[float, float] | Literal["auto"] | None = option(None, as_range, entries=lambda r: _limits("load", r))
    noise: float | list[float] | None = option(None, as_noise, entries=lambda sigma: {"sampler.load.sigma": sigma})
    noise_type: str | None = option(None, as_noise_type, entries=lambda name: {"sampler.load.noise_type": name})
    n_minus_1: bool | None = option(None, as_switch("n_minus_1"), entries=lambda on: _status(int(on)))
    outages: int | None = option(None, lambda most: whole_number(most, "the outages", 0, MOST_OUTAGES), entries=_status)
    outage_odds: list[float] | None = option(None, as_odds, entries=lambda odds: {"sampler.status.odds": odds})
    branch_share: float | None = option(None, entries=lambda share: {"sampler.status.branch_share": share})
    reserves: tuple[float, float] | None = option(
        None,
        lambda value: as_pair(value, "reserves"),
        entries=lambda pair: _limits("reserve", pair) | {"sampler.reserve.type": "E2ELR"},
    )
    sampler: CustomSampler | None = option(
        None, as_function, entries=lambda own: {"sampler.custom": getattr(own, "__qualname__", type(own).__qualname__)}
    )

    samples: int | None = option()  # its limit depends on the time series
    until_feasible: bool = option(False, as_switch("until_feasible"))
    time_series: list[Source] | None = option(None, as_files)
    step: str | None = option(None, not_empty("step"))
    layout: str = option("paper", lambda name: choice(name, HDF5_LAYOUTS, "layout"))
    compress: bool = option(False, as_switch("compress"))
    workers: int | None = option(None, lambda count: whole_number(count, "the workers", 1, 4096))
    scheduler: str | None = option(None, not_empty("scheduler"))
    shard: Shard | None = option(None, as_shard)
    progress: bool = option(False, bool)

    def stored(self) -> dict[tuple[str, ...], Any]:
        """What decides the data and is not the default, by its path in a config."""
        values = {name: getattr(self, name) for name, option in OPTIONS.items() if option.stored}
        return {OPTIONS[name].path: value for name, value in values.items() if value != getattr(Settings, name)}


OPTIONS: dict[str, Option] = {part.name: part.metadata["option"] for part in fields(Settings) if part.metadata}


def read_settings(flags: Mapping[str, Any], config: Mapping[str, Any], source: str | None = None) -> Settings:
    """A flag that is not None overrides the config. `source` names the config in messages."""
    if others := flags.keys() - OPTIONS.keys():
        nearest = difflib.get_close_matches(min(others), [*OPTIONS, "network", "costs", "dc_model"], 1, 0.55)
        hint = f". Did you mean {nearest[0]!r}?" if nearest else ""
        raise TypeError(f"generate() got an unexpected keyword argument {min(others)!r}{hint}")
    values: Table = {}
    entries: dict[tuple[str, ...], Any] = {}
    for name, option in OPTIONS.items():
        if flags.get(name) is None:
            continue
        if option.path:
            entries[option.path] = flags[name]
            continue
        values[name] = option.check(flags[name])
        if option.entries:
            entries |= {tuple(key.split(".")): value for key, value in option.entries(values[name]).items()}
    tables = dict(config)
    with naming(source):
        for path, value in entries.items():
            tables = placed(tables, path, value)
        for name, option in OPTIONS.items():
            if option.path and (value := at(tables, option.path)) is not None:
                values[name] = option.check(value)
    return Settings(tables=tables, **values)
