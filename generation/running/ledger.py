"""What an output folder already holds, and whether a run may add to it."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.columns import PARTS, Batch, prefixed
from pglearn_datasets.formulations.instance import own_fields
from pglearn_datasets.generation.drawing.split import train_ratio, train_rows
from pglearn_datasets.grid.case import ARRAYS
from pglearn_datasets.storage import SPLITS, Header
from pglearn_datasets.storage.completeness import lacking_rows
from pglearn_datasets.storage.conventions.versions import stored_fields, version_of
from pglearn_datasets.storage.hdf5.ptdf_file import PTDF_FILE, needs_ptdf
from pglearn_datasets.storage.locate import finished_store
from pglearn_datasets.storage.writing.atomic import writing
from pglearn_datasets.storage.writing.staging import require_empty
from pglearn_datasets.storage.writing.work_folder import WorkFolder


@dataclass(frozen=True)
class Plan:
    """What a folder records of a run, beside its config."""

    samples: int
    layout: str
    compress: bool
    shards: int | None = None
    ptdf: bool | None = None  # `save_ptdf`; None leaves it to the layout
    until_feasible: bool | None = None  # whether `samples` counts only the feasible ones

    def recorded(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}


def recorded_header(work: WorkFolder) -> Header | None:
    """That of the run or the dataset in a folder."""
    work.forget_idle_run()
    with writing(work.dataset):
        if started := work.read_plan():
            return started[0]
    store = finished_store(work.dataset)
    return store.header if store else None


class OtherConfigError(PGLearnError):
    """A folder holds samples that this run would not make."""


class Ledger:
    """The seeds that are solved: those of a finished dataset in the folder, then the chunks beyond it."""

    def __init__(self, work: WorkFolder, header: Header, plan: Plan) -> None:
        self.work, self.header, self.plan = work, header, plan
        first = header.config["first_seed"]
        self.store = finished_store(work.dataset)
        self.stored = range(first, first + (sum(map(self.store.rows, self.store.splits)) if self.store else 0))
        # Until enough are feasible, these are the fewest seeds that may do.
        store = self.store
        uncounted = store.rows("infeasible") if plan.until_feasible and store and "infeasible" in store.splits else 0
        self.seeds = range(first, first + plan.samples + uncounted)

    def chunks(self) -> list[range]:
        """Each seed once. A run that was killed as it finished, or two whose locks did not meet, leave some twice."""
        kept = [self.stored]
        for chunk in self.work.chunks():
            if chunk.start >= kept[-1].stop:
                kept.append(chunk)
        return kept[1:]

    def reached(self) -> int:
        """The number of the last sample that is solved."""
        return max(done.stop for done in [self.stored, *self.chunks()]) - self.seeds.start

    def missing(self, seeds: range) -> list[range]:
        gaps, start = [], seeds.start
        for done in [self.stored, *self.chunks(), range(seeds.stop, seeds.stop)]:
            gaps.append(range(start, min(done.start, seeds.stop)))
            start = max(start, done.stop)
        return [gap for gap in gaps if gap]

    def shard(self, number: int) -> range:
        """The seeds of shard 1 to N."""
        samples, shards = len(self.seeds), self.plan.shards or 1
        return self.seeds[(number - 1) * samples // shards : number * samples // shards]

    def final_header(self) -> Header:
        """With the format version that the grid and the solved samples need."""
        return replace(self.header, version=max(version_of(self.header), 2 if self.work.needs() else 1))

    def completed(self, batch: Batch) -> Batch:
        """Solved rows, with the case's own values for a field that a custom sampler varied only in others."""
        if "input/pd" not in batch or not (absent := self._fields - stored_fields(batch)):
            return batch
        own = own_fields(self.header.case, sorted(absent), len(batch["input/pd"]))
        return batch | prefixed("input", {name: array.astype(batch["input/pd"].dtype) for name, array in own.items()})

    @cached_property
    def _fields(self) -> set[str]:
        names = [f"input/{name}" for name in self.work.needs()]
        if self.store:
            with self.store.open("train", ["input"]) as table:
                names += table.columns
        return stored_fields(names)

    def lacks_ptdf(self) -> bool:
        usual = needs_ptdf(self.header, self.header.config["OPF"], self.plan.layout)
        return (usual if self.plan.ptdf is None else self.plan.ptdf) and not (self.work.dataset / PTDF_FILE).exists()

    def claim(self) -> None:
        """Record this run in the folder, unless the folder holds other work."""
        folder, ours = self.work.dataset, self.plan
        started = self.work.read_plan()
        if started:
            theirs = Plan(**started[1])
            self._require_same(started[0], theirs.layout, theirs.compress)
            if ours.shards and theirs.shards and (ours.shards, ours.samples) != (theirs.shards, theirs.samples):
                raise PGLearnError(
                    f"{folder}: was started as {theirs.shards} shards of {theirs.samples} samples. "
                    "Finish those and run pglearn merge, or run without --shard."
                )
        if self.store:
            self._require_same(self.store.header, self.store.layout, self.store.compressed)
            self.require_whole()
        elif not started:
            require_empty(folder)
        self._require_no_loss(Plan(**started[1]) if started else None)
        # The base case's solutions are added to the recorded header later, and are kept.
        earlier = started[0] if started else self.store.header if self.store else self.header
        if self.missing(self.seeds) or self.chunks():
            self.work.write_plan(earlier, ours.recorded())
        self.header = earlier

    def _require_no_loss(self, theirs: Plan | None) -> None:
        """Nothing that is solved is dropped, but for the few seeds by which `until_feasible` overshoots."""
        folder, ours = self.work.dataset, self.plan
        if ours.until_feasible and (surplus := len(self.stored) - len(self.seeds)) > 0:
            feasible = ours.samples + surplus
            raise PGLearnError(f"{folder}: already holds {feasible} feasible samples. Ask for at least that many.")
        goes_on = ours.until_feasible and theirs and theirs.until_feasible and theirs.samples <= ours.samples
        if not goes_on and (solved := self.reached()) > len(self.seeds):
            raise PGLearnError(f"{folder}: already holds samples up to number {solved}. Ask for at least that many.")

    def require_whole(self) -> None:
        """`stored` counts rows, and so is true only of a dataset with nothing taken out."""
        if flaw := self._flaw():
            raise PGLearnError(
                f"{self.work.dataset}: holds only part of a dataset ({flaw}), so nothing can be added to it. "
                "Restore the rest, or give a new folder."
            )

    def _flaw(self) -> str | None:
        if not (store := self.store):
            return None
        groups = ["input", *(f"{name}/{part}" for name in self.header.config["OPF"] for part in PARTS)]
        if absent := [name for name in (*SPLITS, *groups) if name not in (*store.splits, *store.stored_groups)]:
            return f"it has no {absent[0]}"
        seen, rows = np.zeros(len(self.stored), bool), {}
        for split in SPLITS:
            try:
                store.files(split, groups)
            except PGLearnError:
                return f"a file of {split} is missing"
            with store.open(split, ["input"]) as table:
                rows[split], last = table.rows, self.stored.start - 1
                for batch in table.batches(["input/seed"]):
                    seeds = batch["input/seed"]
                    if (np.diff(seeds, prepend=last) <= 0).any():
                        return f"the seeds of {split} do not rise from {self.stored.start} or later"
                    seen[seeds[seeds < self.stored.stop] - self.stored.start], last = True, seeds[-1]
        if not seen.all():
            return f"seed {self.stored[int(seen.argmin())]} is missing"
        feasible = rows["train"] + rows["test"]
        if self.header.config.get("split") == "outage":  # its sizes follow no formula
            return next(iter(lacking_rows(store, rows)), None)
        if rows["train"] != (train := train_rows(feasible, train_ratio(self.header.config))):
            return f"train has {rows['train']} of its {feasible} feasible samples, not {train}"
        return None

    def _require_same(self, theirs: Header, layout: str, compress: bool) -> None:
        ours = self.header
        differences = _differences(
            {**theirs.config, "layout": layout, "compress": compress},
            {**ours.config, "layout": self.plan.layout, "compress": self.plan.compress},
        )
        arrays = (*(name for names in ARRAYS.values() for name in names), "dc_model")
        changed = (name for name in arrays if not np.array_equal(getattr(theirs.case, name), getattr(ours.case, name)))
        found = next(iter(differences), None) or next((f"the grid's {name} differs" for name in changed), None)
        if found:
            raise OtherConfigError(
                f"{self.work.dataset}: holds a dataset with another config ({found}), and nothing is overwritten. "
                "Give a new folder, or the same options as before."
            )


def _differences(theirs: Mapping[str, Any], ours: Mapping[str, Any], prefix: str = "") -> Iterable[str]:
    for key in {**ours, **theirs}:
        there, here = theirs.get(key), ours.get(key)
        if isinstance(there, Mapping) and isinstance(here, Mapping):
            yield from _differences(there, here, f"{prefix}{key}.")
        elif there != here:
            there, here = ("absent" if value is None else f"{value!r:.60}" for value in (there, here))
            yield f"{prefix}{key} is {there} there and {here} here"
