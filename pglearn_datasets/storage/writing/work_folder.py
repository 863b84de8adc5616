"""The hidden folder of a run that is under way: its plan, its locks and the chunks solved so far."""

import contextlib
import json
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.storage.conventions.case_json import dump_header, read_header
from pglearn_datasets.storage.conventions.keys import decoded
from pglearn_datasets.storage.conventions.versions import NEWEST, beyond_version_1
from pglearn_datasets.storage.header import Header
from pglearn_datasets.storage.writing.atomic import replacing, writing
from pglearn_datasets.storage.writing.chunk_files import DAMAGE, array_bytes, read_arrays, write_arrays
from pglearn_datasets.storage.writing.locks import Locks
from pglearn_datasets.storage.writing.staging import WORK, finish_staged

_WRITERS = ("all", "shard-*")


@dataclass(frozen=True)
class Draft:
    """Where any process may write a chunk. It counts only once the holder of the lock has kept it."""

    dataset: Path
    path: Path

    def write(self, batch: Mapping[str, np.ndarray]) -> set[str]:
        """Return the inputs for which the chunk needs format version 2."""
        with writing(self.dataset):
            self.path.parent.mkdir(exist_ok=True)
            write_arrays(self.path, batch)
        return beyond_version_1(batch)


class WorkFolder:
    """A chunk holds the samples of one range of seeds. It is renamed into place, so it is whole or absent."""

    def __init__(self, dataset: Path) -> None:
        self.dataset = dataset
        self._root = dataset / WORK
        self._locks, self._planned = Locks(self._root), False
        self._drafts: set[Path] = set()
        self._new = [folder for folder in (dataset, *dataset.parents) if not os.path.lexists(folder)]

    @contextlib.contextmanager
    def locked(self, shard: int | None = None) -> Iterator[None]:
        """Be the only writer of a shard or, without one, of the whole dataset.

        If the block fails before anything is solved, the folder is left as it was found.
        """
        own = "all" if shard is None else f"shard-{shard}"
        rivals = _WRITERS if shard is None else ("all", own)
        failed = True
        try:
            with contextlib.ExitStack() as held:
                with writing(self.dataset), self._locks.turn_without(*rivals):
                    held.enter_context(self._locks.holding(own))
                    finish_staged(self.dataset)
                    for stale in self._root.glob("chunks/.*.partial") if shard is None else ():
                        stale.unlink()
                yield
                failed = False
        finally:
            for draft in self._drafts:
                with contextlib.suppress(OSError):
                    draft.unlink()
            self._tidy(forget=failed and self._planned)

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """A short lock, for steps that shards must take one at a time."""
        with writing(self.dataset), self._locks.holding("turn"):
            yield

    def confirm(self) -> None:
        """Raise unless this is still the writer that `locked` made it."""
        self._locks.confirm()

    def forget_idle_run(self) -> None:
        """A run that was killed before it solved anything has no claim on the folder."""
        with writing(self.dataset):
            if (self._root / "run.json").exists() and not self.chunks():
                self._locks.drop_dead(*_WRITERS)
                self._tidy(forget=True)

    def free_bytes(self) -> int | None:
        """With what a killed merge left, which the next one removes. None if the file system does not say."""
        try:
            disk = shutil.disk_usage(self.dataset)
            left = sum(path.stat().st_size for path in self._root.glob("staging/**/*.h5*"))
        except OSError:
            return None
        return disk.free + left if disk.total else None

    def read_plan(self) -> tuple[Header, dict[str, Any]] | None:
        """The header and the plan that the run was started with."""
        if not (run := self._run()):
            return None
        return read_header(self._root / "header.json", str(self.dataset))[0], run["settings"]

    def needs(self) -> set[str]:
        """The inputs for which some chunk needs format version 2."""
        return set(self._run().get("needs", ()))

    def _run(self) -> dict[str, Any]:
        if not (file := self._root / "run.json").exists():
            return {}
        try:
            run = json.loads(file.read_text(encoding="utf-8"))
            if run["format_version"] <= NEWEST:
                return {"settings": dict(run["settings"]), "needs": list(map(str, run.get("needs", ())))}
        except (ValueError, KeyError, TypeError):
            raise PGLearnError(f"{file}: is damaged. Restore it, or start again in a new folder.") from None
        raise PGLearnError(f"{self.dataset}: was started by a newer pglearn-datasets. Upgrade to continue it.")

    def _write_run(self, version: int, plan: Mapping[str, Any], needs: set[str]) -> None:
        run = {"format_version": version, "settings": plan} | ({"needs": sorted(needs)} if needs else {})
        with replacing(self._root / "run.json") as path:
            path.write_text(json.dumps(run), encoding="utf-8")

    def write_plan(self, header: Header, plan: Mapping[str, Any]) -> None:
        self.confirm()
        self._planned = True
        with replacing(self._root / "header.json") as path:
            path.write_text(dump_header(header, "paper"), encoding="utf-8")
        # Version 1 would merge a run with any other rule as a chronological one.
        has_old_split = header.config.get("split", "shuffled") in ("shuffled", "chronological")
        needs = self.needs()
        self._write_run(1 if has_old_split and not needs and "until_feasible" not in plan else 2, plan, needs)

    def chunks(self) -> list[range]:
        matches = (re.fullmatch(r"(\d+)-(\d+)\.npz", path.name) for path in self._root.glob("chunks/*.npz"))
        return [range(*ends) for ends in sorted((int(match[1]), int(match[2])) for match in matches if match)]

    def draft(self) -> Draft:
        self._drafts.add(path := self._root / "chunks" / f".{uuid.uuid4().hex}.partial")
        return Draft(self.dataset, path)

    def keep(self, draft: Draft, seeds: range, needs: set[str]) -> None:
        """`needs` is what writing the draft returned."""
        self.confirm()
        if needs and not needs <= self.needs():
            with self.turn():
                self._write_run(2, self._run()["settings"], needs | self.needs())
        with writing(self.dataset):
            draft.path.replace(self._chunk(seeds))
        self._drafts.remove(draft.path)

    def column_bytes(self, seeds: range) -> dict[str, int]:
        with self._reading(seeds) as path:
            return array_bytes(path)

    def read_chunk(self, seeds: range, wanted: Callable[[str], bool] = bool, decode: bool = True) -> Batch:
        """The columns that are `wanted`, by default all. Without `decode`, text stays bytes."""
        with self._reading(seeds) as path:
            arrays = read_arrays(path, wanted)
        return {name: decoded(array) if decode and array.dtype.kind == "S" else array for name, array in arrays.items()}

    @contextlib.contextmanager
    def _reading(self, seeds: range) -> Iterator[Path]:
        try:
            yield self._chunk(seeds)
        except (*DAMAGE, FileNotFoundError):  # another process of this run may have met the damage first
            self._chunk(seeds).unlink(missing_ok=True)
            raise PGLearnError(
                f"{self.dataset}: the saved seeds {seeds.start} to {seeds[-1]} were damaged. "
                "Run the same generate command again to solve them anew."
            ) from None

    def clear(self) -> None:
        """Forget the run, once its dataset is in place."""
        shutil.rmtree(self._root / "chunks", ignore_errors=True)
        for name in ("run.json", "header.json"):
            (self._root / name).unlink(missing_ok=True)

    def _chunk(self, seeds: range) -> Path:
        return self._root / "chunks" / f"{seeds.start}-{seeds.stop}.npz"

    def _tidy(self, forget: bool) -> None:
        """Remove what holds no work, unless another writer is there. `forget` counts a plan without chunks as none."""
        if not os.path.isdir(self._root) or self.chunks():  # noqa: PTH112 (`Path.is_dir` may raise)
            return
        with contextlib.suppress(PGLearnError), self.turn():
            if self.chunks() or any(map(self._locks.taken, _WRITERS)):
                return
            if forget:
                self.clear()
            left = list(self._root.iterdir())
            if all(path.suffix in (".lock", ".lease", ".partial") for path in left):
                # Once the turn's own lock is gone, another process may begin.
                for path in sorted(left, key=lambda path: path.stem == "turn"):
                    if path.is_dir():
                        shutil.rmtree(path, ignore_errors=True)
                    else:
                        path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            for folder in (self._root, *self._new):
                folder.rmdir()
