"""Tables, JSON and messages. Whatever a user or a dataset wrote is printed as plain text."""

import json
import math
import os
import shlex
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pglearn_datasets.progress import status, without_status


def plain(value: object) -> str:
    """Text that cannot move the cursor or colour the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in str(value))


def quoted(path: str | os.PathLike[str]) -> str:
    """As one argument of a shell command."""
    text = f"./{path}" if str(path).startswith("-") else str(path)
    return subprocess.list2cmdline([text]) if os.name == "nt" else shlex.quote(text)


def notify(message: str) -> None:
    with without_status():
        print(plain(message), file=sys.stderr)


def show(message: str = "") -> None:
    status("")
    encoding = sys.stdout.encoding or "utf-8"
    print(plain(message).encode(encoding, "backslashreplace").decode(encoding))


def show_written(*files: str | None) -> None:
    """Name the files that flags such as --html asked for."""
    if written := [file for file in files if file is not None]:
        show(f"\nWrote {' and '.join(written)}.")


def show_next_step(folder: os.PathLike[str]) -> None:
    show(f"To look at the dataset, run: pglearn info {quoted(folder)}")


def show_table(headings: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    """Never wrapped or cut, so that it reads the same in a log. The first `text_columns` are aligned left."""
    lines = [[plain(cell).replace("\n", " ") for cell in row] for row in [headings, *rows]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        cells = [(str.ljust if i < text_columns else str.rjust)(cell, widths[i]) for i, cell in enumerate(line)]
        show("  ".join(cells).rstrip())


def show_json(document: Any) -> None:
    """One strict JSON document: a number that is not finite is null."""
    status("")
    print(json.dumps(_strict(document), indent=2, allow_nan=False))


def _strict(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
