"""From a case and its flags to what is drawn and what is solved, wherever the result goes."""

from dataclasses import replace
from typing import TYPE_CHECKING

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.generation.config import complete_config, is_recorded, model_specs, timed_names
from pglearn_datasets.generation.drawing.samplers import RESERVE_INPUTS, Sampler
from pglearn_datasets.generation.inheritance import continued
from pglearn_datasets.generation.origin import Origin
from pglearn_datasets.generation.running.worker import Job
from pglearn_datasets.generation.settings import Settings, read_settings
from pglearn_datasets.generation.values import Table, at, naming, placed
from pglearn_datasets.solvers.reference import checked
from pglearn_datasets.storage import Header

if TYPE_CHECKING:
    from pglearn_datasets.generation.time_series.series import Series
    from pglearn_datasets.generation.time_series.steps import Steps

_READING = ("scale", "column", "zones", "time_zone")


def settings_of(flags: Table, origin: Origin, earlier: Header | None) -> Settings:
    """The flags, over the config, over what the folder was started with."""
    with naming(origin.source):
        config = continued(origin.config, earlier, origin.foreign)
    for name in timed_names(config) if flags.get("time_limit") is not None else ():
        config = placed(config, (name,), None)
    settings = read_settings(flags, config, origin.source)
    if settings.time_series:
        settings = _with_noise_on_the_series(settings)
    elif is_recorded(config) and any(flags.get(name) is not None for name in ("range", "noise", "noise_type")):
        raise PGLearnError("A time series sets the demand itself. Leave out the range and the noise.")
    if settings.outages is not None and settings.n_minus_1 not in (None, settings.outages > 0):
        raise PGLearnError(f"--outages {settings.outages} contradicts the choice of --n-minus-1. Give only one.")
    for name in () if settings.time_series else ("step", *_READING):
        if flags.get(name) is not None:
            raise PGLearnError(f"--{name.replace('_', '-')} needs a time series. Give --time-series FILE.")
    return settings


def _with_noise_on_the_series(settings: Settings) -> Settings:
    """It has a table of its own, since a series replaces that of the demand, whose noise is not meant for it."""
    if settings.range is not None:
        raise PGLearnError("A time series sets the demand itself. Leave out the range; --scale fits it to the grid.")
    tables = settings.tables
    for key, value in (("sigma", settings.noise), ("noise_type", settings.noise_type)):
        tables = tables if value is None else placed(tables, ("sampler", "noise", key), value)
    return replace(settings, tables=tables)


def configured(origin: Origin, settings: Settings) -> tuple[Table, Job]:
    """The config to store, and what a solver process needs of it."""
    with naming(origin.source):
        config = complete_config(origin.case, settings)
        specs = [checked(spec, not origin.file) for spec in model_specs(config)]
        for spec in specs:
            spec.formulation.check_case(origin.case)
        return config, Job(origin.case, specs, settings.solver)


def series_of(origin: Origin, settings: Settings, config: Table, earlier: Header | None) -> "Series | Steps | None":
    """The time series, if the run follows one. Its description then replaces the config's table of demand."""
    from_config = is_recorded(origin.config) or config["sampler"]["load"]["noise_type"] == "TimeSeries"
    if not settings.time_series and not from_config:
        for key in config["sampler"].keys() & {"series", "noise"}:
            raise PGLearnError(f"{origin.source}: sampler.{key} is for a time series. Give --time-series FILE.")
        return None
    from pglearn_datasets.generation.time_series import select_series
    from pglearn_datasets.generation.time_series.reading import Reading

    with naming(None if settings.time_series else origin.source):
        digest = at(earlier.config, ("sampler", "load", "data")) if earlier else None
        reading = Reading(**{name: getattr(settings, name) for name in _READING})
        series = select_series(origin, config, settings.time_series, settings.step, digest, reading)
        config["sampler"]["load"] = series.describe()
    return series


def sampler_of(origin: Origin, settings: Settings, config: Table, job: Job, series: "Series | Steps | None") -> Sampler:
    table = config["sampler"]
    if "custom" in table and not settings.sampler:
        raise PGLearnError(f"{origin.source}: was made with the sampler {table['custom']!r}. Pass it as `sampler`.")
    if settings.split == "outage" and table["status"]["type"] == "Full" and not (series or settings.sampler):
        raise PGLearnError("A split by outage needs outages. Add --n-minus-1 or --outages K.")
    with_reserves = "reserve" in table or any("rmax" in spec.formulation.inputs for spec in job.specs)
    with_reserves |= not RESERVE_INPUTS.isdisjoint(getattr(series, "inputs", ()))
    return Sampler(origin.case, table, with_reserves, series, settings.sampler, settings.dtype.lower())
