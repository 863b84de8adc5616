"""From what a user typed as a `CASE` to the case, with any config that came with it."""

import os
import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from pglearn_datasets.errors import PGLearnError, unknown, warn
from pglearn_datasets.formulations.registry import may_have_dc_flows
from pglearn_datasets.grid import Case, catalogue_entry
from pglearn_datasets.grid.case import DCModel, Network
from pglearn_datasets.grid.flaws import with_fitting_extras
from pglearn_datasets.grid.formats.cost_table import Costs
from pglearn_datasets.grid.formats.recognition import (
    InMemory,
    is_foreign_json,
    is_in_memory,
    is_pypsa_folder,
    is_raw,
    refuse_pickle,
)
from pglearn_datasets.grid.formats.supplied_costs import is_uniform
from pglearn_datasets.grid.matpower import limits
from pglearn_datasets.grid.matpower.matfile import is_mat_file
from pglearn_datasets.grid.reader import Choices, case_path, is_untyped_file, parse_case, read_grid
from pglearn_datasets.paths import local_path
from pglearn_datasets.storage.conventions import case_json, config_toml
from pglearn_datasets.storage.conventions.case_json import parse_header, require_sound
from pglearn_datasets.storage.conventions.names import CONFIG_FILE, case_file
from pglearn_datasets.storage.conventions.unpack import COMPRESSIONS, read_limited
from pglearn_datasets.storage.header import Header
from pglearn_datasets.storage.locate import Source, names_dataset, open_store
from pglearn_datasets.storage.store import Store
from pglearn_datasets.text import decode_text, read_bytes

GivenCase = Source | Case | InMemory

_COMPRESSED = (b"\x1f\x8b", b"BZh")
_NAMES_GRID = re.compile(r"""^[ \t]*["']?(pglib_case|case_file|ref)["']?[ \t]*=[ \t]*["']""", re.MULTILINE)
_DEFINES_BUSES = re.compile(r"bus[ \t]*=")
# A pipe can be read only once, so `names_config` must remember which of them held a config.
_untyped_configs: set[str] = set()


def load_case(
    case: GivenCase, *, network: Network | None = None, costs: Costs | None = None, dc_model: DCModel | None = None
) -> Case:
    """Read a grid by its name, or from a file, a dataset or another tool.

    One warning lists what was dropped or filled in. A `case.json`, a dataset and a `Case` are taken as they are, so an
    option that would change one is refused.

    Args:
        case: A catalogue or PGLib name such as `"118_ieee"`, a MATPOWER file, or any other grid that `grid.read_case`
            takes. Also a `case.json` or `config.toml` file, a dataset's folder or Hub id, or a `Case`.
        network: `exact` keeps the grid as it is written. `basic` simplifies it as the published datasets do: it has
            linear costs, one island, and no phase shifts, shunt conductances or DC lines. The default is `basic` for
            the 15 grids of the catalogue, and `exact` for all others.
        costs: In place of the grid's own: `uniform`, which minimises losses, or a table by generator, as a path, a data
            frame or a dict of columns.
        dc_model: `powermodels`, the default, or `matpower`, whose DC flows follow taps and phase shifts.

    Returns:
        The grid, in per unit.

    Example:
        ```python
        from pglearn_datasets import load_case

        case = load_case("14_ieee")
        print(case, case.pgmax * case.base_mva)
        ```
    """
    return find_case(case, Choices(network, costs, dc_model)).case


def find_case(given: GivenCase, choices: Choices, whole_config: bool = False) -> Header:
    """`whole_config` is for a run. It adds what PGLearn.jl keeps only in the `config.toml` beside a dataset.

    It also refuses a grid with impossible limits, which a stored dataset or a `Case` may otherwise have.
    """
    if is_in_memory(given):
        return Header(read_grid(given, choices))
    if isinstance(given, Case):
        header = _as_chosen(Header(with_fitting_extras(given)), given, choices)
    else:
        header = _read_source(cast(Source, given), choices, whole_config)
    if whole_config:
        require_sound(header, str(given))
    return header


def names_config(given: object) -> bool:
    """Whether what `find_case` has read is a user's own config file, and not a grid or a dataset."""
    if not isinstance(given, str | os.PathLike):
        return False
    return Path(text := os.fsdecode(given)).suffix.lower() == ".toml" or text in _untyped_configs


def named_file(name: str, config: Source) -> Path:
    """PGLearn.jl reads a config's files from the working folder, but a config is easier to move with them beside it."""
    path = local_path(name, f"file named in {config}")
    beside = local_path(config, "config").parent / path
    return beside if os.path.exists(beside) else path  # noqa: PTH110 (`Path.exists` raises on a path that is too long)


def _read_source(given: Source, choices: Choices, whole_config: bool) -> Header:
    path = case_path(given)
    _untyped_configs.discard(os.fsdecode(given))
    if names_config(given):
        return _configured(_read_config(path), path, choices)
    if path.name.lower().endswith(tuple(f".json{ending}" for ending in COMPRESSIONS)):
        unpacked = path if path.suffix.lower() == ".json" else path.with_suffix("")
        return _read_json(read_limited(path, str(given), case_json.SIZE_LIMIT), given, unpacked, choices)
    # `generate 14_ieee --out 14_ieee` must mean the same the second time, when that folder exists.
    is_name = isinstance(given, str) and given.strip() == path.name
    is_grid = (is_name and catalogue_entry(path.name)) or is_pypsa_folder(path)
    if not is_grid and names_dataset(path if is_name else given):
        store = open_store(given)
        return _as_chosen(_with_slurm(store) if whole_config else store.header, given, choices)
    return _read_untyped(given, path, choices) if is_untyped_file(given) else Header(read_grid(given, choices))


def _read_json(data: bytes, given: Source, path: Path, choices: Choices) -> Header:
    refuse_pickle(data, path)
    text = decode_text(data, str(given))
    if is_foreign_json(text):
        return Header(parse_case(data, path, choices))
    return _as_chosen(parse_header(text, str(given), strict=True)[0], given, choices)


def _read_untyped(given: Source, path: Path, choices: Choices) -> Header:
    """A file without an ending, such as a pipe, is told by its content."""
    data, label = read_bytes(path, limits.FILE_BYTES), str(given)
    refuse_pickle(data, path)
    if is_mat_file(data):
        return Header(parse_case(data, path, choices))
    if data.startswith(_COMPRESSED):
        with tempfile.TemporaryDirectory() as folder:
            (packed := Path(folder, "case")).write_bytes(data)
            return _read_json(read_limited(packed, label, case_json.SIZE_LIMIT), given, path, choices)
    text = decode_text(data, label)
    if text.lstrip().startswith("{"):
        return _read_json(data, given, path, choices)
    if len(data) <= config_toml.SIZE_LIMIT and _NAMES_GRID.search(text):
        header = _configured(config_toml.parse_config(data, label), path, choices)
        _untyped_configs.add(os.fsdecode(given))
        return header
    if _DEFINES_BUSES.search(text) or is_raw(text):
        return Header(parse_case(data, path, choices))
    problem = "is no MATPOWER case, case.json or other JSON, RAW file, or config that names a grid"
    raise PGLearnError(f"{label}: {problem if text.strip() else 'is empty'}.")


def require_unchanged(given: object, network: Network, dc_model: DCModel, choices: Choices) -> None:
    """A case that is already built has lost what another choice would need, such as the generators out of service."""
    remedy = "give the file or name that the grid was read from"
    if choices.network not in (None, network):
        raise PGLearnError(f"{given}: holds the {network} network. For {choices.network}, {remedy}.")
    if choices.dc_model not in (None, dc_model):
        raise PGLearnError(f"{given}: has the DC model {dc_model}. For {choices.dc_model}, {remedy}.")
    if choices.costs is not None:
        raise PGLearnError(f"{given}: keeps its own costs. For others, {remedy}.")


def _as_chosen(header: Header, given: object, choices: Choices) -> Header:
    require_unchanged(given, header.case.network, header.case.dc_model, choices)
    return header


def _configured(config: dict[str, Any], path: Path, choices: Choices) -> Header:
    grid = _named_case(config, path)
    # One config inside another could name the first again.
    if case_path(grid).suffix.lower() == ".toml" or (is_untyped_file(grid) and not path.suffix):
        raise PGLearnError(f"{path}: names {grid} as its grid. Give a case's name, or a .m, .mat, .json or .raw file.")
    costs = choices.costs
    if costs is None and (costs := config.get("costs")) is not None and not is_uniform(costs):
        if not isinstance(costs, str):
            raise PGLearnError(f'{path}: costs must be a path in quotes or "uniform", not {costs!s:.60}.')
        costs = named_file(costs, path)
    network, dc_model = choices.network or config.get("network"), choices.dc_model or config.get("dc_model")
    dc_flows = may_have_dc_flows(config.get("OPF")) if choices.dc_flows is None else choices.dc_flows
    return Header(find_case(grid, Choices(network, costs, dc_model, dc_flows)).case, config)


def _with_slurm(store: Store) -> Header:
    """PGLearn.jl leaves `[slurm]` out of `case.json`, though that table decides the split."""
    header = store.header
    if header.made_here or "slurm" in header.config:
        return header
    try:
        is_here = CONFIG_FILE in store.tree.names() or case_file(store.tree)
        tree = store.tree if is_here else store.tree.annex()
        if tree and CONFIG_FILE in tree.names() and not tree.leads_outside(CONFIG_FILE):
            slurm = _read_config(tree.fetch(CONFIG_FILE)).get("slurm", {})
            return replace(header, config={**header.config, "slurm": slurm})
    except PGLearnError as error:
        warn(f"Assuming the usual train/test ratio, since the dataset's {CONFIG_FILE} is out of reach. {error}")
    return header


def _read_config(path: Path) -> dict[str, Any]:
    return config_toml.parse_config(read_bytes(path, config_toml.SIZE_LIMIT), str(path))


def _named_case(config: dict[str, Any], path: Path) -> Source:
    for key in ("case_file", "pglib_case", "ref"):
        name = config.get(key, "")
        if not isinstance(name, str):
            raise PGLearnError(f"{path}: {key} must be a text in quotes, not {str(name)[:60]}.")
        if name.strip():
            return named_file(name, path) if key == "case_file" else name
        if key in config:
            raise PGLearnError(f"{path}: {key} is empty. Name a grid there, or remove the key.")
    typos = [key for key in config if "case" in key.lower() and key not in ("case_file", "pglib_case")]
    hint = f" {unknown('key', typos[0], ('pglib_case', 'case_file'))}" if typos else ""
    raise PGLearnError(f'{path}: names no grid. Add pglib_case = "14_ieee" or case_file = "grid.m".{hint}')
