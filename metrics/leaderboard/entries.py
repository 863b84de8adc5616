"""What a leaderboard needs of a saved report, or of a file of predictions."""

import itertools
import json
import os
import re
from collections.abc import Iterable, Mapping
from decimal import ROUND_UP, Context
from pathlib import Path
from typing import Any

from pglearn_datasets.errors import PGLearnError, warn
from pglearn_datasets.metrics.evaluation import evaluate
from pglearn_datasets.metrics.scoring import REPORT_VERSION
from pglearn_datasets.paths import local_path
from pglearn_datasets.storage.predictions.files import holds_predictions
from pglearn_datasets.text import decode_text, read_bytes

Entry = dict[str, Any]

_LIMIT = 2**24
_TEXTS = ("case", "formulation", "split", "fingerprint")
_REQUIRED = ("tolerance", "samples", "coverage")
_FIGURES = {
    "feasible_share": "feasible_share",
    "max_violation": "max_violation.mean",
    "optimality_gap": "optimality_gap.mean",
    "distance_to_optimal": "distance_to_optimal.mean",
    "distance_to_feasible": "distance_to_feasible.mean",
    "projected": "projection.samples",
    "inference_time": "timing.inference_time.mean",
    "throughput": "timing.throughput",
    "solver_time": "timing.solver_time.mean",
    "bound_gap": "duals.bound_gap.mean",
}
_REMEDY = "Write it with pglearn-eval PREDICTIONS --json > REPORT.json."


def read_entries(given: Iterable[object], scoring: Mapping[str, Any]) -> list[Entry]:
    """An entry per file. Reports are read first, so that a bad one is refused before anything is scored."""
    paths = {os.path.realpath(path): path for path in (local_path(one, "report or predictions") for one in given)}
    read = {path: _entry(path, _saved_report(path)) for path in paths.values() if not holds_predictions(path)}
    if len(read) == len(paths) and (unused := [key for key in scoring if key != "progress"]):
        raise PGLearnError(f"--{unused[0]} is for scoring files of predictions, but these are all reports. Drop it.")
    return [read.get(path) or _entry(path, _scored(path, scoring)) for path in paths.values()]


def _scored(path: Path, scoring: Mapping[str, Any]) -> Any:
    """The report as if it had been saved and read."""
    return json.loads(json.dumps(evaluate(path, partial=True, **scoring)), parse_int=float)


def _saved_report(path: Path) -> Any:
    try:
        return json.loads(_unicode(path), parse_int=float, object_pairs_hook=lambda p: _unique(path, p))
    except json.JSONDecodeError as error:
        raise PGLearnError(f"{path}: is not JSON at line {error.lineno} ({error.msg}). {_REMEDY}") from None
    except RecursionError:
        raise PGLearnError(f"{path}: is nested too deeply to be a report. {_REMEDY}") from None


def _entry(path: Path, report: Any) -> Entry:
    if not isinstance(report, dict) or "format_version" not in report:
        raise PGLearnError(f"{path}: is not a report, since it has no format_version. {_REMEDY}")
    if (_figure(path, report, "format_version") or 0) > REPORT_VERSION:
        raise PGLearnError(f"{path}: was written by a newer pglearn-datasets. Upgrade to read it.")
    if caveat := _text(path, report, "caveat"):
        warn(f"{path}: {caveat}")
    stem = Path(re.sub(r"\.(gz|bz2)$", "", path.name)).stem
    entry: Entry = {"model": _text(path, report, "model") or stem, "report": str(path)}
    entry |= {"device": _text(path, report, "timing.device")} | {key: _text(path, report, key) for key in _TEXTS}
    figures = {key: _figure(path, report, place) for key, place in ({key: key for key in _REQUIRED} | _FIGURES).items()}
    whole: Entry = entry | figures
    if missing := [key for key in (*_TEXTS, *_REQUIRED) if not whole[key]]:
        raise PGLearnError(f"{path}: has no value for '{missing[0]}'. {_REMEDY}")
    # On stiff branches, rounding alone takes the labels past the tolerance. Later digits depend on the machine.
    floor = _figure(path, report, "labels.max_violation.mean") or 0.0
    whole["allowance"] = whole["tolerance"]
    if floor > whole["tolerance"]:
        whole["allowance"] = float(Context(2, ROUND_UP).create_decimal(repr(floor)))
    return whole | {key: int(whole[key]) for key in ("samples", "projected") if whole[key] is not None}


def _unicode(path: Path) -> str:
    """UTF-16 comes from PowerShell's `>`. A legacy code page is refused, since guessing it would garble a name."""
    data = read_bytes(path, _LIMIT)
    try:
        if b"\0" not in data:
            data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise PGLearnError(f"{path}: line {line} is not UTF-8. Save the file as UTF-8.") from None
    return decode_text(data, path)


def _unique(path: object, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    if len(set(keys)) < len(keys):
        twice = next(key for key, following in itertools.pairwise(sorted(keys)) if key == following)
        raise PGLearnError(f"{path}: has '{twice}' twice. {_REMEDY}")
    return dict(pairs)


def _at(path: object, report: Any, place: str) -> Any:
    for key in place.split("."):
        if not isinstance(report, dict | None):
            raise PGLearnError(f"{path}: '{place}' is not where a report has it. {_REMEDY}")
        report = report and report.get(key)
    return None if report == {} else report


def _text(path: object, report: Any, place: str) -> str | None:
    value = _at(path, report, place)
    if not isinstance(value, str | None):
        raise PGLearnError(f"{path}: '{place}' is not text. {_REMEDY}")
    return value


def _figure(path: object, report: Any, place: str) -> float | None:
    value, most = _at(path, report, place), 1 if place in ("coverage", "feasible_share") else 1e300
    least = -most if "bound_gap" in place else 0  # a label can cost a little less than the optimum
    if value is not None and not (isinstance(value, float) and least <= value <= most):
        allowed = "from 0 to 1" if most == 1 else "that is finite" if least else "of 0 or more"
        raise PGLearnError(f"{path}: '{place}' is {str(value)[:40]!r}, not a number {allowed}. {_REMEDY}")
    return value
