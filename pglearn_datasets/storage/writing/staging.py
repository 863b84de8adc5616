"""Putting a finished dataset in its folder, so that a reader finds all of it or none."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.storage.conventions.case_json import CASE_FILE
from pglearn_datasets.storage.writing.atomic import flush, writing
from pglearn_datasets.storage.writing.interrupts import uninterrupted
from pglearn_datasets.storage.writing.locks import Locks

WORK = ".pglearn"  # readers skip hidden folders


def require_empty(folder: Path) -> None:
    """Refuse a folder that holds anything of a user's, or a run that is under way."""
    if folder.exists() and not folder.is_dir():
        raise PGLearnError(f"{folder}: is a file. Give a new or empty folder.")
    if any(folder.glob("[!.]*")) or (folder / WORK / "run.json").exists():
        raise PGLearnError(f"{folder}: is not empty, and nothing is overwritten. Give a new or empty folder.")


@contextlib.contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield an empty folder. If the block finishes, its files replace those of the same names in `folder`."""
    staging = folder / WORK / "staging"
    with writing(folder):
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir(parents=True)
        try:
            yield staging
            for path in staging.rglob("*"):
                if path.is_file():
                    flush(path)
        except BaseException:
            with uninterrupted():
                shutil.rmtree(staging, ignore_errors=True)
                _tidy(folder)
            raise
        with uninterrupted():  # half a dataset in the folder would block the same command
            staging.rename(folder / WORK / "ready")
            finish_staged(folder)


@contextlib.contextmanager
def staged_new(folder: Path) -> Iterator[Path]:
    """`staged` for a folder that must be empty before and after the work, and that has no other writer."""
    require_empty(folder)
    locks = Locks(folder / WORK)
    with contextlib.ExitStack() as held:
        with writing(folder), locks.turn_without("copy"):
            held.callback(_drop_locks, folder)
            held.enter_context(locks.holding("copy"))
        shutil.rmtree(folder / WORK / "ready", ignore_errors=True)  # of a copy that was killed at its very end
        with staged(folder) as staging:
            yield staging
            require_empty(folder)


def _drop_locks(folder: Path) -> None:
    for name in ("copy.lock", "turn.lock"):
        (folder / WORK / name).unlink(missing_ok=True)
    _tidy(folder)


def finish_staged(folder: Path) -> None:
    """Move what is ready into place. A run that was killed at any point of this is completed by calling it again."""
    ready = folder / WORK / "ready"
    if not ready.is_dir():
        return
    with writing(folder):
        # The case file is what makes a folder a dataset, so it goes first and comes back last.
        files = [path.relative_to(ready) for path in ready.rglob("*") if path.is_file()]
        last = [file for file in files if file.parts[0].startswith(CASE_FILE)]
        for file in last:
            (folder / file).unlink(missing_ok=True)
        for file in sorted(files, key=last.__contains__):
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            (ready / file).replace(folder / file)
        shutil.rmtree(ready)
        _tidy(folder)


def _tidy(folder: Path) -> None:
    with contextlib.suppress(OSError):
        (folder / WORK).rmdir()
