"""What an output folder already holds, and which seeds it lacks."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from pglearn_datasets.formulations.columns import Batch, prefixed
from pglearn_datasets.formulations.instance import own_fields
from pglearn_datasets.storage import Header
from pglearn_datasets.storage.conventions.versions import stored_fields, version_of
from pglearn_datasets.storage.hdf5.ptdf_file import PTDF_FILE, needs_ptdf
from pglearn_datasets.storage.locate import finished_store
from pglearn_datasets.storage.writing.atomic import writing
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
