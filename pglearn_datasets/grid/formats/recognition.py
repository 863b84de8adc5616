"""Which format a file, a folder or an object has. Its content decides, and its ending only where that is unclear."""

import json
import os
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol, TypeGuard

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid.formats.imported import Imported
from pglearn_datasets.grid.formats.pandapower_json import read_pandapower_json
from pglearn_datasets.grid.formats.pandapower_net import read_net
from pglearn_datasets.grid.formats.powermodels import read_powermodels
from pglearn_datasets.grid.formats.psse import read_psse
from pglearn_datasets.grid.formats.pypsa_folder import read_pypsa
from pglearn_datasets.grid.matpower import limits, tables_from_fields
from pglearn_datasets.grid.matpower.files import parse_tables
from pglearn_datasets.grid.matpower.matfile import is_mat_file
from pglearn_datasets.text import decode_text

ENDINGS = (".m", ".mat", ".json", ".raw")
_PICKLE = "is a pickle, which could run any code, so it is not opened. Save the network with pandapower.to_json."
REMEDIES = {
    **dict.fromkeys((".p", ".pkl", ".pickle"), _PICKLE),
    **dict.fromkeys((".nc", ".h5"), "is not read as a grid. If it is PyPSA's, save it with export_to_csv_folder."),
    ".py": "is a program, and is not run. In Python, pass the dict or network that it makes.",
}
_PICKLE_START = re.compile(rb"\x80[\x02-\x05]")
_OUR_KEY = re.compile(r'"bus_fr"\s*:')
_FOREIGN_KEY = re.compile(r'"(?:baseMVA|_class|multinetwork)"\s*:')
_RAW_HEADER = re.compile(r"\s*(?:@!.*\s+)?[01][ \t,]+\d[\d.]*(?:[ \t,]+[\d.]+)*[ \t,]*(?:/.*)?\n")
_FUNCTION_NAME = re.compile(rb"^[ \t]*function\b[^=\n]*=[ \t]*(\w{1,99})", re.MULTILINE)


class PyPSANetwork(Protocol):
    def export_to_csv_folder(self, path: Any) -> Any: ...


InMemory = Mapping[str, Any] | PyPSANetwork
"""A PYPOWER or PowerModels dict, or a network of pandapower's or PyPSA's."""


def is_in_memory(given: object) -> TypeGuard[InMemory]:
    if isinstance(given, Mapping):
        return "bus" in given or "mpc" in given
    return hasattr(type(given), "export_to_csv_folder")


def is_pypsa_folder(path: Path) -> bool:
    return os.path.isfile(path / "buses.csv")  # noqa: PTH113 (`Path.is_file` raises on a path that is too long)


def is_foreign_json(text: str) -> bool:
    """Whether this JSON is another tool's grid, and not a `case.json`."""
    return not _OUR_KEY.search(text) and bool(_FOREIGN_KEY.search(text))


def is_raw(text: str) -> bool:
    return bool(_RAW_HEADER.match(text[:1000]))


def refuse_pickle(data: bytes, path: Path) -> None:
    if _PICKLE_START.match(data):
        raise PGLearnError(f"{path}: {_PICKLE}")


def from_memory(grid: InMemory) -> Imported:
    if isinstance(grid, Mapping):
        return read_net(grid, "the pandapower network") if "ext_grid" in grid else _from_mapping(grid, "the dict")
    with tempfile.TemporaryDirectory() as folder:
        grid.export_to_csv_folder(folder)
        return read_pypsa(Path(folder), "the PyPSA network")


def from_bytes(data: bytes, path: Path) -> Imported:
    if len(data) > limits.FILE_BYTES:
        raise PGLearnError(f"{path}: holds more than {limits.FILE_BYTES >> 20} MiB, the limit for this kind of file.")
    refuse_pickle(data, path)
    if path.suffix.lower() not in (".m", ".mat") and not is_mat_file(data):
        text = decode_text(data, path)
        if path.suffix.lower() == ".json" or text.lstrip().startswith("{"):
            return _from_json(text, path)
        if path.suffix.lower() == ".raw" or is_raw(text):
            return read_psse(text, path)
    function = _FUNCTION_NAME.search(data[: 2**16].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe"))
    return Imported(parse_tables(data, path), function[1].decode() if function else None)


def _from_json(text: str, path: Path) -> Imported:
    if _OUR_KEY.search(text):
        raise PGLearnError(f"{path}: is a dataset's case.json. Read it with load_case.")
    if text.count(",") > limits.NUMBERS or sum(map(text.count, "[{")) > limits.ROWS:
        raise PGLearnError(f"{path}: has more than {limits.NUMBERS:,} values or {limits.ROWS:,} lists, the limit.")
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise PGLearnError(f"{path}: is not valid JSON ({error!s:.200}).") from None
    if not isinstance(document, dict) or not document.keys() & {"bus", "mpc", "nw", "_class"}:
        raise PGLearnError(f"{path}: is no grid of pandapower, PowerModels or PYPOWER.")
    if "_class" in document or "ext_grid" in document:
        return read_pandapower_json(document, path)
    return _from_mapping(document, path)


def _from_mapping(fields: Mapping[str, Any], source: Path | str) -> Imported:
    if isinstance(fields.get("mpc"), Mapping):  # as from pandapower's to_mpc
        fields = fields["mpc"]
    if isinstance(fields.get("bus"), Mapping) or "nw" in fields:
        return read_powermodels(fields, source)
    name = fields.get("name")
    return Imported(tables_from_fields(fields, source), name if isinstance(name, str) else None)
