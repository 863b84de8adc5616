"""Checking a config in PGLearn.jl's format, and filling in what it leaves out."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.formulations import get_formulation
from pglearn_datasets.formulations.registry import SHORT_NAMES, known_kinds
from pglearn_datasets.generation.random_stream import MAX_SEED
from pglearn_datasets.grid import Case, catalogue_entry
from pglearn_datasets.grid.pglib import pglib_files, short_name
from pglearn_datasets.solvers import METHODS, ModelSpec

Table = dict[str, Any]

DEFAULT_FORMULATIONS = ("ACOPF", "DCOPF", "SOCOPF")
DEFAULT_RANGE = (0.8, 1.2)
_RESERVES = {"type": "E2ELR", "l": 1.0, "u": 2.0, "factor": 5.0}
_TOP_KEYS = (
    *("pglib_case", "case_file", "ref", "name", "export_dir", "floating_point_type", "sampler", "OPF", "slurm"),
    *("network", "first_seed", "method", "split", "time_limit", "save_ptdf"),
)
_SLURM_KEYS = (
    *("n_samples", "n_jobs", "queue", "charge_account", "sampler_memory", "env_path", "cores", "walltime", "interface"),
    "logs_dir",
    # These belong to PGLearn.jl's own jobs and have no use here.
    *("minibatch_size", "ref_memory", "sysimage_memory", "extract_memory", "julia_bin", "sampler_script"),
)


def complete_config(case: Case, given: Mapping[str, Any], names: Sequence[str] | None) -> Table:
    """Everything that decides the data, and nothing else: this is what a dataset stores. `names` picks formulations."""
    _only(given, _TOP_KEYS, "")
    _only(table_of(given, "slurm"), _SLURM_KEYS, "slurm.")
    models = _models(table_of(given, "OPF"), names)
    sampler = table_of(given, "sampler")
    _only(sampler, ("load", "status", "reserve", "custom"), "sampler.")
    status = table_of(sampler, "status", "sampler.")
    _only(status, ("type",), "sampler.status.")
    tables = {
        "load": _load(case, table_of(sampler, "load", "sampler.")),
        "status": {"type": choice(status.get("type", "Full"), ("Full", "Nminus1"), "sampler.status.type")},
    }
    if reserve := table_of(sampler, "reserve", "sampler."):
        tables["reserve"] = _reserve(reserve)
    in_pglib = case.case.startswith("pglib_opf_") and short_name(case.case) in pglib_files()
    return {
        **({"pglib_case": short_name(case.case)} if in_pglib else {"case_file": f"{case.case}.m"}),
        "network": case.network,
        "floating_point_type": choice(given.get("floating_point_type", "Float32"), ("Float32", "Float64"), "dtype"),
        "first_seed": whole_number(given.get("first_seed", 1), "the first seed", 1, MAX_SEED),
        "method": choice(given.get("method", "fast"), METHODS, "solver"),
        "split": choice(given.get("split", "shuffled"), ("shuffled", "chronological"), "split"),
        "time_limit": _number(given.get("time_limit", 120 + case.N / 2), "the time limit", 1e-9),
        "sampler": tables | ({"custom": sampler["custom"]} if "custom" in sampler else {}),
        "OPF": models,
    }


def inherited(config: Mapping[str, Any]) -> Table:
    """What a dataset's own config may decide: the data, but no folder to write to and no script for a job to run."""
    return {key: value for key, value in config.items() if key in _TOP_KEYS and key not in ("export_dir", "slurm")}


def model_specs(config: Mapping[str, Any]) -> list[ModelSpec]:
    return [
        ModelSpec(
            name,
            get_formulation(model["type"], model.get("kwargs")),
            model.get("solver", {}).get("name"),
            model.get("solver", {}).get("attributes", {}),
            config["time_limit"],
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
        _only(model, ("type", "kwargs", "solver"), f"OPF.{name}.")
        _only(solver := table_of(model, "solver", f"OPF.{name}."), ("name", "attributes"), f"OPF.{name}.solver.")
        table_of(solver, "attributes", f"OPF.{name}.solver.")
        models[name] = model | {"type": choice(model.get("type", name), known_kinds(), f"OPF.{name}.type")}
        get_formulation(models[name]["type"], table_of(model, "kwargs", f"OPF.{name}."))
    return dict(sorted(models.items()))


def _load(case: Case, table: Table) -> Table:
    if table.get("noise_type") == "TimeSeries":
        return table
    _only(table, ("noise_type", "l", "u", "sigma"), "sampler.load.")
    entry = catalogue_entry(case.case)
    low, high = entry.range if entry else DEFAULT_RANGE
    low = _number(table.get("l", low), "the low end of the range (sampler.load.l)", 0)
    high = _number(table.get("u", high), "the high end of the range (sampler.load.u)", low)
    noise = choice(table.get("noise_type", "ScaledUniform"), ("ScaledUniform", "ScaledLogNormal"), "noise_type")
    sigma, most = table.get("sigma", 0.2), 1 if noise == "ScaledUniform" else 10
    if not isinstance(sigma, list):
        sigma = _number(sigma, "the noise (sampler.load.sigma)", 0, most)
    elif len(sigma) == case.L:
        sigma = [_number(value, "each noise (sampler.load.sigma)", 0, most) for value in sigma]
    else:
        raise PGLearnError(f"sampler.load.sigma has {len(sigma)} values. Give one, or one per load: {case.L}.")
    return {"noise_type": noise, "l": low, "u": high, "sigma": sigma}


def _reserve(table: Table) -> Table:
    _only(table, _RESERVES, "sampler.reserve.")
    if choice(table.get("type", "E2ELR") or "none", ("E2ELR", "none"), "sampler.reserve.type") == "none":
        return {"type": "none"}
    table = _RESERVES | table
    low = _number(table["l"], "sampler.reserve.l", 0)
    high, factor = _number(table["u"], "sampler.reserve.u", low), _number(table["factor"], "sampler.reserve.factor", 0)
    return {"type": "E2ELR", "l": low, "u": high, "factor": factor}


def table_of(parent: Mapping[str, Any], key: str, prefix: str = "") -> Table:
    table = parent.get(key, {})
    if not isinstance(table, Mapping):
        raise PGLearnError(f"{prefix}{key} must be a table, such as [{prefix}{key}]; got {table!r}.")
    return dict(table)


def choice(value: object, options: Iterable[str], what: str) -> str:
    """The option that `value` spells, in any letter case."""
    options = list(options)
    matches = [option for option in options if option.lower() == str(value).strip().lower()]
    if not matches:
        raise unknown(what, value, options)
    return str(value) if value in matches else matches[0]


def whole_number(value: Any, what: str, least: int, most: float = math.inf) -> int:
    number = _number(value, what, least, most)
    if not number.is_integer():
        raise PGLearnError(f"{what[0].upper()}{what[1:]} must be a whole number; got {value!r}.")
    return int(number)


def _number(value: Any, what: str, least: float, most: float = math.inf) -> float:
    is_number = hasattr(value, "__float__") and not isinstance(value, bool)
    if not (is_number and least <= value <= min(most, 1e300)):
        limits = f"of at least {least:.10g}" if most == math.inf else f"from {least:.10g} to {most:.10g}"
        raise PGLearnError(f"Expected a number {limits} for {what}; got {value!r}.")
    return float(value)


def _only(table: Mapping[str, Any], keys: Iterable[str], prefix: str) -> None:
    for key in table:
        if key not in keys:
            raise unknown("config key", f"{prefix}{key}", [f"{prefix}{known}" for known in keys])
