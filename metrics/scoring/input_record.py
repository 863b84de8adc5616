"""Which grid and inputs a file of predictions is for: recorded when it is saved, and checked before it is scored."""

import contextlib
import hashlib
import json
import os
import shlex
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

import numpy as np

from pglearn_datasets.errors import PGLearnError, PGLearnWarning, warn
from pglearn_datasets.formulations.columns import under
from pglearn_datasets.formulations.instance import FIELDS, varied
from pglearn_datasets.grid import Case
from pglearn_datasets.metrics.scoring.fingerprint import canonical, grid_bytes
from pglearn_datasets.paths import local_path
from pglearn_datasets.storage import Source, Store, Table, open_store
from pglearn_datasets.storage.conventions.versions import recorded_fields
from pglearn_datasets.storage.predictions.entries import Predictions

ENTRY = "inputs_fingerprint"
_SEED = "input/seed"
_BATCH_BYTES = 2**22
_LARGEST_DOWNLOAD = 2**28


@dataclass
class _Record:
    """`rows` of the split's `instances` were predicted. `inputs` has a hash per column, if those rows were found."""

    grid: str
    split: str
    instances: int = 0
    rows: int = 0
    inputs: dict[str, str] = field(default_factory=dict)


def record_inputs(predictions: Predictions, rows: int, dataset: Source) -> str | None:
    """Add the record to `predictions.about`. Returns the reason if the inputs could not be recorded."""
    try:
        with _without_waiting(dataset), warnings.catch_warnings(action="ignore", category=PGLearnWarning):
            store = open_store(dataset)
            record = _Record(_grid_hash(store.case), predictions.about.get("split", "test"), rows=rows)
            predictions.about[ENTRY] = json.dumps(asdict(record))
            if store.tree.is_remote and (size := _download_bytes(store, record.split)) > _LARGEST_DOWNLOAD:
                return f"Reading them could mean a download of {size / 1e9:.1f} GB; name a local copy as the dataset."
            with store.open(record.split, ["input"]) as table:
                if (predicted := _predicted(predictions, rows, table)) is None:
                    return f"Its {rows} rows are not instances of {table.label}, which has {table.rows}."
                names = [key for key, column in under(table.columns, "input").items() if column.dtype.kind in "biuf"]
                record.instances, record.inputs = table.rows, _hashes(predictions, table, predicted, names)
    except Exception as error:  # whatever is wrong with the dataset, the predictions must not be lost to it
        return str(error)
    predictions.about[ENTRY] = json.dumps(asdict(record))
    return None


def check_grid(predictions: Predictions, store: Store) -> None:
    if (record := _recorded(predictions)) and record.grid != _grid_hash(store.case):
        raise PGLearnError(
            f"{predictions.label}: was saved for another grid than {store.tree.label} has now: its parts, limits, "
            "costs or impedances differ. Predict again, or pass --dataset with the data that it was saved for."
        )


def check_inputs(predictions: Predictions, rows: int, split: str, table: Table, keys: Sequence[str]) -> None:
    """Refuse predictions that were saved for other values of the inputs `keys`, or for other instances."""
    label, record = predictions.label, _recorded(predictions)
    if not record or not record.inputs:
        return
    if rows != record.rows:
        warn(f"{label}: was saved with {record.rows} rows and has {rows} now, so its inputs cannot be checked.")
        return
    cause = "The dataset was generated again since, or is another one."
    remedy = "Predict again, or pass --dataset with the data that it was saved for."
    if split != record.split:
        cause, remedy = f"It was saved for the {record.split} split.", f"Pass --split {shlex.quote(record.split)}."
    elif table.rows > record.instances:
        cause = (
            f"That split had {record.instances} instances then, and has {table.rows} now. A dataset that grows or is "
            "generated again is split anew, so a model from before may have been trained on today's test instances."
        )
        remedy = "Train and predict again, or pass --dataset with the data that it was saved for."
    elif table.rows < record.instances:
        cause = f"That split had {record.instances} instances then, and has {table.rows} now."
    if (predicted := _predicted(predictions, rows, table)) is None:
        raise PGLearnError(f"{label}: was saved for other instances than those of {table.label}. {cause} {remedy}")
    now = _hashes(predictions, table, predicted, ["seed", *keys])
    if changed := [key for key in {*keys, *varied(record.inputs)} if now.get(key) != record.inputs.get(key)]:
        what = f"values of {', '.join(sorted(changed))}" if now["seed"] == record.inputs.get("seed") else "instances"
        raise PGLearnError(f"{label}: was saved for other {what} than those of {table.label}. {cause} {remedy}")


def _recorded(predictions: Predictions) -> _Record | None:
    if ENTRY not in predictions.about:
        return None
    with contextlib.suppress(ValueError, TypeError, KeyError, RecursionError):
        stored, kinds = json.loads(predictions.about[ENTRY]), vars(_Record("", ""))
        if all(type(stored[key]) is type(example) for key, example in kinds.items()):
            return _Record(**{key: stored[key] for key in kinds})
    raise PGLearnError(f"{predictions.label}: '{ENTRY}' is damaged. Save the predictions again, without it.")


def _without_waiting(dataset: Source) -> contextlib.AbstractContextManager[None]:
    """A busy Hub gets seconds instead of minutes. Its client is imported only if it may be needed."""
    if os.path.exists(local_path(dataset, "dataset")):  # noqa: PTH110 (`Path.exists` raises without permission)
        return contextlib.nullcontext()
    from pglearn_datasets.storage.hub.retries import impatient

    return impatient()


def _download_bytes(store: Store, split: str) -> int:
    if store.layout == "parquet":  # only the inputs' columns are fetched, and statuses and reserves pack to little
        fields = sum(store.case.size(FIELDS[name]) for name in recorded_fields(store.contents))
        return store.rows(split) * (2 * store.case.L + fields) * 4
    return sum(map(store.tree.size, store.files(split, ["input"])))


def _predicted(predictions: Predictions, rows: int, table: Table) -> np.ndarray | None:
    """Which instances of the split are predicted. None unless each row is for one of them."""
    if predictions.seed is None:
        return np.ones(rows, bool) if rows == table.rows else None
    if rows > table.rows:
        return None
    found = np.isin(table.read([_SEED])[_SEED], predictions.read("seed", predictions.seed, slice(None)))
    return found if found.sum() == rows else None


def _grid_hash(case: Case) -> str:
    return hashlib.sha256(b"%d " % case.ref_bus + grid_bytes(case)).hexdigest()[:16]


def _hashes(predictions: Predictions, table: Table, predicted: np.ndarray, keys: Sequence[str]) -> dict[str, str]:
    """By column, the sum of the predicted instances' hashes. Each is tied to its seed or, without seeds, to its row.

    Being a sum, it depends neither on the other instances nor, with seeds, on the order of the split.
    """
    sums, start = dict.fromkeys(keys, 0), 0
    for batch in table.batches([f"input/{key}" for key in sums], _BATCH_BYTES):
        rows = np.arange(start, start + len(batch[_SEED]))
        identity = _mixed(rows if predictions.seed is None else batch[_SEED])
        for key, values in under(batch, "input").items():
            hashes = _mixed(values if key == "seed" else _row_hashes(values))
            sums[key] += int(_mixed(hashes + identity)[predicted[rows]].sum())
        start += len(rows)
    return {key: f"{total % 2**64:016x}" for key, total in sums.items()}


def _row_hashes(values: np.ndarray) -> np.ndarray:
    """Multilinear hashing: the bits of each value times a fixed odd weight, summed modulo 2⁶⁴."""
    stored = np.asarray(canonical(values.reshape(len(values), -1)))
    bits = stored if values.dtype == bool else stored.view("<u4")
    return np.asarray(np.einsum("ij,j->i", bits, _mixed(np.arange(bits.shape[1])) | np.uint64(1)))


def _mixed(numbers: np.ndarray) -> np.ndarray:
    """SplitMix64: each bit of a number changes about half of the result's."""
    z = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        z = (z ^ z >> np.uint64(shift)) * np.uint64(factor)
    return z
