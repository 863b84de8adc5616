"""Named locks in a folder, which a killed process frees on any file system.

They are the system's locks where those work. Elsewhere a lock is a lease: a folder with one file, which its holder
keeps changing. One that stops changing is taken over. No clocks are compared, since those of two machines may differ.
"""

import contextlib
import errno
import logging
import shutil
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from filelock import FileLock, Timeout

from pglearn_datasets.errors import PGLearnError

logger = logging.getLogger(__name__)

_BEAT_SECONDS, _LEASE_SECONDS, _POLL_SECONDS = 1.0, 30.0, 0.05
_MOST_REMOVALS = 10


class Locks:
    """A `pattern` is a glob of names. It never matches a lock that this object holds."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._own: set[Path] = set()

    @contextlib.contextmanager
    def holding(self, name: str) -> Iterator[None]:
        """Wait for the lock. The folder is made if it is missing, also if the last holder removes it."""
        vanished = 0
        with contextlib.ExitStack() as held:
            while True:
                try:
                    self._folder.mkdir(parents=True, exist_ok=True)
                    self._own.add(file := held.enter_context(self._lock(name) if self._native else self._lease(name)))
                    held.callback(self._own.discard, file)
                    break
                except Timeout:
                    self.drop_dead(name)
                except FileNotFoundError:
                    if (vanished := vanished + 1) > _MOST_REMOVALS:
                        raise
                time.sleep(_POLL_SECONDS)
            yield

    @contextlib.contextmanager
    def turn_without(self, *rivals: str) -> Iterator[None]:
        """Hold the lock `turn`, so as to take another one safely. Refuse if a living process has one of `rivals`."""
        self.drop_dead(*rivals)
        with self.holding("turn"):
            if any(map(self.taken, rivals)):
                raise PGLearnError(
                    f"{self._folder.parent}: another process is writing it. Wait for it to end, or give another folder."
                )
            yield

    def taken(self, pattern: str) -> bool:
        """Whether another holds such a lock. A dead holder's lease counts until `drop_dead` has seen it."""
        try:
            for file in set(self._folder.glob(f"{pattern}.lock")) - self._own if self._native else ():
                with FileLock(file, timeout=0):
                    pass
        except Timeout:
            return True
        return bool(self._leases(pattern))

    def drop_dead(self, *patterns: str) -> None:
        """Watch these leases until each has changed or ended, and remove those that do neither in time."""
        still = {file: beat for pattern in patterns for file in self._leases(pattern) if (beat := _read(file))}
        start, told = time.monotonic(), False
        while still := {file: beat for file, beat in still.items() if _read(file) == beat}:
            waited = time.monotonic() - start
            if waited > _LEASE_SECONDS:
                for file in still:
                    file.unlink(missing_ok=True)
                return
            if waited > 3 * _BEAT_SECONDS and not told:
                logger.info("Waiting up to %.0f seconds to be sure that an earlier writer has ended.", _LEASE_SECONDS)
                told = True
            time.sleep(_POLL_SECONDS)

    def confirm(self) -> None:
        """Stop a process that was suspended for so long that its lease was taken over."""
        if not self._native and not all(file.exists() for file in self._own):
            raise PGLearnError(
                f"{self._folder.parent}: another process took this work over while this one stood still. "
                "When that has ended, run the same command again."
            )

    @cached_property
    def _native(self) -> bool:
        """Without `flock`, filelock fails or makes a marker, which outlives a process on another machine."""
        if sys.platform == "win32":
            return True
        import fcntl

        with tempfile.TemporaryFile(dir=self._folder, suffix=".partial") as probe:
            try:
                fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
        return True

    def _leases(self, pattern: str) -> set[Path]:
        found: set[Path] = set()
        for lease in self._folder.glob(f"{pattern}.lease"):
            with contextlib.suppress(FileNotFoundError):
                found.update(file for file in lease.iterdir() if not file.name.startswith("."))
        return found - self._own

    @contextlib.contextmanager
    def _lock(self, name: str) -> Iterator[Path]:
        with FileLock(file := self._folder / f"{name}.lock", timeout=0):
            yield file

    @contextlib.contextmanager
    def _lease(self, name: str) -> Iterator[Path]:
        # A folder can be renamed only over an empty one. The file's name is unique, so removing it hits no later lease.
        token, lease = uuid.uuid4().hex, self._folder / f"{name}.lease"
        draft = self._folder / f".{token}.partial"
        try:
            draft.mkdir()
            (draft / token).write_bytes(b"0")
            draft.rename(lease)
        except OSError as error:
            shutil.rmtree(draft, ignore_errors=True)
            if error.errno in (errno.ENOTEMPTY, errno.EEXIST):
                raise Timeout(str(lease)) from None
            raise
        ended = threading.Event()
        heart = threading.Thread(target=_beat, args=(lease / token, ended), daemon=True)
        try:
            heart.start()
            yield lease / token
        finally:
            ended.set()
            with contextlib.suppress(OSError):
                (lease / token).unlink()
                lease.rmdir()


def _beat(file: Path, ended: threading.Event) -> None:
    count = 0
    while not ended.wait(_BEAT_SECONDS):
        count += 1
        with contextlib.suppress(OSError), file.open("r+b") as stream:
            stream.write(b"%d" % count)


def _read(file: Path) -> bytes | None:
    """The content, not the time of change: NFS caches the latter."""
    try:
        return file.read_bytes()
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ESTALE):
            return None
        raise
