"""The names of gridfm-datakit's files, and what those beside the tables say."""

import re
from pathlib import Path
from typing import Any

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.storage.conventions.json_values import json_object, parse_json
from pglearn_datasets.text import read_text

RAW, ARGUMENTS, COUNT = "raw", "args.log", "n_scenarios.txt"
RECORD = "pglearn.json"
MODES = {"opf": "optimal", "pf": "power flow"}
_LIMIT = 2**24


def table_path(folder: Path, table: str) -> Path:
    """A file, or a folder of partitions."""
    return folder / f"{table}_data.parquet"


def table_folders(path: Path) -> list[Path]:
    """The folders of tables that a user may mean by a table, by its folder, or by one of the two above that."""
    if re.fullmatch(r"(bus|gen|branch|y_bus)_data\.parquet", path.name) and path.exists():
        return [path.parent]
    for folders in ([path], [path / RAW], sorted(path.glob(f"*/{RAW}"))):
        if found := [folder for folder in folders if table_path(folder, "bus").exists()]:
            return found
    return []


def stated_labels(folder: Path) -> str:
    """A run adds its config to the log. That is YAML with Python's tags, so it is searched and never loaded."""
    text = read_text(folder / ARGUMENTS, _LIMIT) if (folder / ARGUMENTS).is_file() else ""
    modes = set(re.findall(r"""^[ \t]*mode:[ \t]*["']?(\w+)""", text, re.MULTILINE))
    return MODES.get(modes.pop().lower(), "unknown") if len(modes) == 1 else "unknown"


def stated_count(folder: Path) -> int | None:
    text = read_text(folder / COUNT, _LIMIT).strip() if (folder / COUNT).is_file() else ""
    return int(text) if re.fullmatch(r"[0-9]{1,15}", text) else None


def our_record(folder: Path) -> dict[str, Any]:
    if not (path := folder / RECORD).is_file():
        return {}
    text = read_text(path, _LIMIT)
    try:
        return json_object(parse_json(text), "its content")
    except PGLearnError as error:
        raise PGLearnError(f"{path}: {error}") from None
