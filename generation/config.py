"""Checking a config in PGLearn.jl's format, and filling in what it leaves out."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError, unknown, warn
from pglearn_datasets.formulations import get_formulation
from pglearn_datasets.formulations.registry import SHORT_NAMES, known_kinds
from pglearn_datasets.generation.drawing.outages import BRANCH_SHARE, MOST_OUTAGES
from pglearn_datasets.generation.drawing.split import TRAIN_RATIO
from pglearn_datasets.generation.settings import OPTIONS, Settings
from pglearn_datasets.generation.values import Table, at, boolean, choice, number, placed, table_of, whole_number
from pglearn_datasets.grid import Case, catalogue_entry
from pglearn_datasets.grid.pglib import pglib_files, short_name
from pglearn_datasets.solvers import ModelSpec

DEFAULT_FORMULATIONS = ("ACOPF", "DCOPF", "SOCOPF")
DEFAULT_RANGE = (0.8, 1.2)
_RESERVES = {"type": "E2ELR", "l": 1.0, "u": 2.0, "factor": 5.0}
# How a seed picks its outage. A stored config names no rule if it has the legacy one.
JULIA_RULE, LEGACY_RULE = "PGLearn.jl", "legacy"
SPLIT_KEYS = ("train_ratio", "no_split")
# PGLearn.jl's keys of each table, and those that no option has. `*` is the name of a formulation.
_FIXED_KEYS = {
    "": (
        *("pglib_case", "case_file", "ref", "name", "export_dir", "floating_point_type", "sampler", "OPF", "slurm"),
        *("network", "costs", "dc_model"),
    ),
    "*.": ("time_limit",),
    "sampler.": ("type", "h5_path", "load", "status", "reserve", "noise", "custom", "compute_clique_decomposition"),
    "sampler.load.": ("noise_type", "l", "u", "sigma"),
    "sampler.noise.": ("noise_type", "sigma"),
    "sampler.status.": ("type", "rule", "outages", "odds", "branch_share"),
    "sampler.reserve.": tuple(_RESERVES),
    "OPF.*.": ("type", "kwargs", "solver"),
    "OPF.*.solver.": ("name", "attributes"),
    "slurm.": (
        *("n_samples", "n_jobs", "queue", "qos", "charge_account", "sampler_memory", "env_path", *SPLIT_KEYS),
        *("cores", "cpus_per_task", "walltime", "interface", "logs_dir"),
        # These belong to PGLearn.jl's own jobs and have no use here.
        *("minibatch_size", "ref_memory", "sysimage_memory", "extract_memory", "julia_bin", "sampler_script"),
    ),
}


def _with_options(fixed: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    keys = {place: list(names) for place, names in fixed.items()}
    for option in OPTIONS.values():
        for depth, key in enumerate(option.path):
            known = keys.setdefault("".join(f"{table}." for table in option.path[:depth]), [])
            if key not in known:
                known.append(key)
    return keys


KEYS = _with_options(_FIXED_KEYS)


def complete_config(case: Case, settings: Settings) -> Table:
    """Everything that decides the data, and nothing else: this is what a dataset stores.

    A key that the first release lacked is stored only where it is not the default, so that its configs stay equal.
    """
    given = settings.tables
    timed = timed_names(given)
    _only(given, [*KEYS[""], *timed], "")
    models = _models(table_of(given, "OPF"), settings.formulations)
    limits = {name: _time_limit(_table(given, name, "*."), f"{name}.time_limit") for name in timed}
    usual_limit = settings.time_limit or 120 + case.N / 2
    ratio = _train_ratio(_table(given, "slurm"))
    in_pglib = case.case.startswith("pglib_opf_") and short_name(case.case) in pglib_files()
    config = {
        **({"pglib_case": short_name(case.case)} if in_pglib else {"case_file": f"{case.case}.m"}),
        "network": case.network,
        **({} if case.dc_model == "powermodels" else {"dc_model": case.dc_model}),
        "floating_point_type": settings.dtype,
        "first_seed": settings.first_seed,
        "method": settings.solver,
        "split": settings.split,
        "time_limit": usual_limit,
        **{name: {"time_limit": limits[name]} for name in models if limits.get(name) not in (None, usual_limit)},
        **({} if ratio == TRAIN_RATIO else {"slurm": {"train_ratio": ratio}}),
        "sampler": _sampler(case, _table(given, "sampler")),
        "OPF": models,
    }
    for place in (place for place in KEYS if place not in _FIXED_KEYS):  # the tables that only options have
        *parents, key = place.split(".")[:-1]
        _table(at(given, parents) or {}, key, place)
    for path, value in settings.stored().items():
        config = placed(config, path, value)
    return config


def timed_names(config: Mapping[str, Any]) -> list[str]:
    """The formulations that have a table at the top level, which is where PGLearn.jl looks for their time limit."""
    tables = config.get("OPF")
    names = [*(tables if isinstance(tables, Mapping) else ()), *known_kinds(), *SHORT_NAMES]
    return [name for name in config if name in names and name not in KEYS[""]]


def is_recorded(config: Mapping[str, Any]) -> bool:
    """Whether the inputs are the steps in an HDF5 file of PGLearn.jl's."""
    sampler = config.get("sampler")
    return isinstance(sampler, Mapping) and str(sampler.get("type")).strip().lower() == "timeseries"


def model_specs(config: Mapping[str, Any]) -> list[ModelSpec]:
    return [
        ModelSpec(
            name,
            get_formulation(model["type"], model.get("kwargs")),
            model.get("solver", {}).get("name"),
            model.get("solver", {}).get("attributes", {}),
            (config[name] if name in timed_names(config) else config)["time_limit"],
            starts=config.get("starts"),
        )
        for name, model in config["OPF"].items()
    ]


def _models(tables: Table, names: Sequence[str] | None) -> Table:
    tables = {name: table for name, table in tables.items() if name != "compute_clique_decomposition"}
    available = {kind: {"type": kind} for kind in known_kinds()} | dict(SHORT_NAMES) | tables
    if names is not None and not names:
        raise PGLearnError("No formulation was given. Name at least one, such as ACOPF.")
    models = {}
    for wanted in names or tables or DEFAULT_FORMULATIONS:
        name = choice(wanted, available, "formulation")
        if not re.fullmatch(r"\w[\w-]{0,63}", name) or name == "input":
            raise PGLearnError(f"OPF.{name}: this name becomes a folder, so use up to 64 letters, digits, _ and -.")
        model = table_of(available, name, "OPF.")
        _only(model, KEYS["OPF.*."], f"OPF.{name}.")
        _only(solver := table_of(model, "solver", f"OPF.{name}."), KEYS["OPF.*.solver."], f"OPF.{name}.solver.")
        table_of(solver, "attributes", f"OPF.{name}.solver.")
        try:
            models[name] = model | {"type": choice(model.get("type", name), known_kinds(), f"OPF.{name}.type")}
        except PGLearnError as error:
            raise PGLearnError(f"{error} Or leave {name} out with --formulations.") from None
        get_formulation(models[name]["type"], table_of(model, "kwargs", f"OPF.{name}."))
    return dict(sorted(models.items()))


def _time_limit(table: Table, what: str) -> float | None:
    return number(table["time_limit"], what, 1e-9) if table else None


def _train_ratio(slurm: Table) -> float:
    ratio = number(slurm.get("train_ratio", TRAIN_RATIO), "slurm.train_ratio", 0, 1)
    if boolean(slurm.get("no_split"), "slurm.no_split"):
        warn("slurm.no_split: every feasible sample goes to train. The others have no labels, and go to infeasible.")
        return 1.0
    return ratio


def _sampler(case: Case, sampler: Table) -> Table:
    boolean(
        sampler.get("compute_clique_decomposition"), "sampler.compute_clique_decomposition"
    )  # the SDP finds its own
    kind = choice(sampler.get("type") or "Simple", ("Simple", "TimeSeries"), "sampler.type")
    if "h5_path" in sampler and kind == "Simple":
        raise PGLearnError('sampler.h5_path needs sampler.type = "TimeSeries". Add that, or remove the path.')
    tables: Table = {
        "load": _load(case, table_of(sampler, "load", "sampler.")),
        "status": _status(case, _table(sampler, "status", "sampler.status.")),
    }
    if reserve := _table(sampler, "reserve", "sampler.reserve."):
        tables["reserve"] = _reserve(reserve)
    if noise := _table(sampler, "noise", "sampler.noise."):  # on a time series
        noise = _load(case, noise)
        tables |= {"noise": {key: noise[key] for key in KEYS["sampler.noise."]}} if noise["sigma"] else {}
    return tables | ({"custom": sampler["custom"]} if "custom" in sampler else {})


def _status(case: Case, table: Table) -> Table:
    usual = "Nminus1" if table.get("outages") or "odds" in table else "Full"
    kind = choice(table.get("type") or usual, ("Full", "Nminus1"), "sampler.status.type")
    rule = choice(table.get("rule", JULIA_RULE), (JULIA_RULE, LEGACY_RULE), "sampler.status.rule")
    if kind == "Nminus1":
        return {"type": kind} | ({} if rule == LEGACY_RULE else {"rule": rule}) | _outages(case, table)
    if usual != kind:
        raise PGLearnError('sampler.status.type is "Full", but outages or their odds are given. Keep one of them.')
    if _branch_share(table) != BRANCH_SHARE:
        warn("Ignoring the branch share, since there are no outages. --outages K asks for some.")
    return {"type": kind}


def _branch_share(table: Table) -> float:
    return number(table.get("branch_share", BRANCH_SHARE), "the branch share (sampler.status.branch_share)", 0, 1)


def _outages(case: Case, table: Table) -> Table:
    """What differs from N-1."""
    odds = table.get("odds", [])
    if not isinstance(odds, list | tuple):
        raise PGLearnError(
            f"The odds of outages (sampler.status.odds) must be a list, such as [3, 1]; got {odds!r:.60}."
        )
    most = whole_number(table.get("outages", len(odds) or 1), "the outages (sampler.status.outages)", 1, MOST_OUTAGES)
    if most > (losable := int(np.sum(~case.is_terminal)) + case.E - case.N + len(case.ref_buses)):
        raise PGLearnError(f"{case.case} can lose {losable} parts at most and stay connected. Ask for fewer outages.")
    odds = [number(value, "each of the odds of outages (sampler.status.odds)", 0) for value in odds]
    if "odds" in table and (len(odds) != most or not any(odds)):
        raise PGLearnError(
            f"The odds of outages are {odds!r:.60}. With --outage-odds, give {most}, not all 0: one for each number of "
            "parts out, from 1."
        )
    share = _branch_share(table)
    found = {"outages": most} if most > 1 else {}
    return (
        found
        | ({"odds": odds} if len(set(odds)) > 1 else {})
        | ({} if share == BRANCH_SHARE else {"branch_share": share})
    )


def _load(case: Case, table: Table) -> Table:
    if table.get("noise_type") == "TimeSeries":
        return table
    _only(table, KEYS["sampler.load."], "sampler.load.")
    entry = catalogue_entry(case.case)
    low, high = entry.range if entry else DEFAULT_RANGE
    low = number(table.get("l", low), "the low end of the range (sampler.load.l)", 0)
    high = number(table.get("u", high), "the high end of the range (sampler.load.u)", low)
    noise = choice(table.get("noise_type", "ScaledUniform"), ("ScaledUniform", "ScaledLogNormal"), "noise_type")
    sigma, most = table.get("sigma", 0.2), 1 if noise == "ScaledUniform" else 10
    if not isinstance(sigma, list):
        sigma = number(sigma, "the noise (sampler.load.sigma)", 0, most)
    elif len(sigma) == case.L:
        sigma = [number(value, "each noise (sampler.load.sigma)", 0, most) for value in sigma]
    else:
        raise PGLearnError(f"sampler.load.sigma has {len(sigma)} values. Give one, or one per load: {case.L}.")
    return {"noise_type": noise, "l": low, "u": high, "sigma": sigma}


def _reserve(table: Table) -> Table:
    if choice(table.get("type", "E2ELR") or "none", ("E2ELR", "none"), "sampler.reserve.type") == "none":
        return {"type": "none"}
    table = _RESERVES | table
    low = number(table["l"], "sampler.reserve.l", 0)
    high, factor = number(table["u"], "sampler.reserve.u", low), number(table["factor"], "sampler.reserve.factor", 0)
    return {"type": "E2ELR", "l": low, "u": high, "factor": factor}


def _table(parent: Mapping[str, Any], key: str, place: str | None = None) -> Table:
    """A table with none but the keys of its place in `KEYS`."""
    place = place or f"{key}."
    prefix = place.replace("*", key)
    table = table_of(parent, key, prefix.removesuffix(f"{key}."))
    _only(table, KEYS[place], prefix)
    return table


def _only(table: Mapping[str, Any], keys: Iterable[str], prefix: str) -> None:
    for key in table:
        if key not in keys:
            raise unknown("config key", f"{prefix}{key}", [f"{prefix}{known}" for known in keys])
