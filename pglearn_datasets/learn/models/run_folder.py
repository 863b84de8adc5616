"""A run's folder, which has one writer, and gets its files only when all of them are whole."""

import contextlib
import json
import logging
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.learn.models.checkpoint import CHECKPOINT
from pglearn_datasets.storage.writing.atomic import writing
from pglearn_datasets.storage.writing.interrupts import uninterrupted
from pglearn_datasets.storage.writing.locks import Locks
from pglearn_datasets.storage.writing.staging import require_empty

RECORD, PREDICTIONS = "training.json", "predictions.h5"
_WORK = ".pglearn-train"
LOOSE_PREDICTIONS = f"{_WORK}.h5"  # they record the way from their folder to the dataset, so they are written in it
_log = logging.getLogger(__name__)


@contextlib.contextmanager
def claimed(folder: Path, size: int) -> Iterator[Path]:
    """Yield a hidden folder for at least `size` bytes, whose files move to `folder` if the block finishes.

    The claim is a lock, so it ends with the process, however that ends.
    """
    draft, ready = folder / _WORK / "draft", folder / _WORK / "ready"
    with _locked(folder) as locks:
        with writing(folder):
            _move_in(ready, folder)  # of a run that was killed at its very end
            _require_free(folder)
            shutil.rmtree(draft, ignore_errors=True)
            disk = shutil.disk_usage(folder)
            if disk.total and disk.free < size:  # some network file systems state no size
                needed = f"the model alone needs {size / 1e6:,.1f} MB"
                raise PGLearnError(f"{folder}: the disk has {disk.free / 1e6:,.1f} MB free, and {needed}.")
            draft.mkdir()
        try:
            yield draft
        except BaseException:
            if (draft / CHECKPOINT).exists():
                _log.warning("The trained model is kept as %s, until the next run here.", draft / CHECKPOINT)
            else:
                shutil.rmtree(draft, ignore_errors=True)
            raise
        locks.confirm()
        with writing(folder), uninterrupted():
            draft.rename(ready)
            _move_in(ready, folder)


def states(folder: Path) -> Path:
    """Where runs that are under way keep their state, until one of them is complete."""
    return folder / _WORK / "states"


def predictions_name(place: int) -> str:
    """For the source at this place, from 0."""
    return f"predictions-{place + 1}.h5" if place else PREDICTIONS


def finished(folder: Path) -> dict[str, Any] | None:
    """The record of the complete run in this folder, if there is one."""
    if (ready := folder / _WORK / "ready").is_dir():
        with _locked(folder), writing(folder):
            _move_in(ready, folder)
    if (folder / PREDICTIONS).is_file():
        with contextlib.suppress(OSError, ValueError):
            record = json.loads((folder / RECORD).read_bytes())
            return record if isinstance(record, dict) and "history" in record else None
    return None


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[Locks]:
    work = folder / _WORK
    locks, is_new = Locks(work), not os.path.lexists(folder)

    def tidy() -> None:
        with contextlib.suppress(OSError), locks.holding("turn"):
            left = any((work / name).exists() for name in ("draft", "ready")) or any(states(folder).glob("*.pt"))
            if not locks.taken("run") and not left:
                shutil.rmtree(work)
        if is_new:
            with contextlib.suppress(OSError):  # it goes only if the run has left nothing
                folder.rmdir()

    with contextlib.ExitStack() as held:
        with writing(folder):
            if not work.is_dir():  # or a user's folder would get one
                _require_free(folder)
            held.callback(tidy)
            with locks.turn_without("run"):
                held.enter_context(locks.holding("run"))
        yield locks


def _require_free(folder: Path) -> None:
    # Version 0.1.0 claimed a folder with an empty record, which a kill left behind.
    record = folder / RECORD
    if list(folder.glob("[!.]*")) == [record] and record.is_file() and not record.stat().st_size:
        record.unlink()
    require_empty(folder)


def _move_in(ready: Path, folder: Path) -> None:
    if not ready.is_dir():
        return
    names = sorted((path.name for path in ready.glob("[!.]*")), key=PREDICTIONS.__eq__)  # the mark of a whole run last
    for name in names:
        if (folder / name).exists():
            raise PGLearnError(f"{folder / name}: exists, and nothing is overwritten. The run is in {ready}.")
    for name in names:
        (ready / name).rename(folder / name)
    shutil.rmtree(states(folder), ignore_errors=True)
    shutil.rmtree(ready)
