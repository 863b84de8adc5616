"""Whether a run may add to what its folder holds. Nothing that is solved is ever overwritten."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.columns import PARTS
from pglearn_datasets.generation.drawing.split import train_ratio, train_rows
from pglearn_datasets.generation.running.ledger import Ledger, Plan
from pglearn_datasets.grid.case import ARRAYS
from pglearn_datasets.storage import SPLITS, Header
from pglearn_datasets.storage.completeness import lacking_rows
from pglearn_datasets.storage.writing.staging import require_empty


class OtherConfigError(PGLearnError):
    """A folder holds samples that this run would not make."""


def claim(ledger: Ledger) -> None:
    """Record this run in the folder, unless the folder holds other work."""
    folder, ours = ledger.work.dataset, ledger.plan
    started = ledger.work.read_plan()
    if started:
        theirs = Plan(**started[1])
        _require_same(ledger, started[0], theirs.layout, theirs.compress)
        if ours.shards and theirs.shards and (ours.shards, ours.samples) != (theirs.shards, theirs.samples):
            raise PGLearnError(
                f"{folder}: was started as {theirs.shards} shards of {theirs.samples} samples. "
                "Finish those and run pglearn merge, or run without --shard."
            )
    if ledger.store:
        _require_same(ledger, ledger.store.header, ledger.store.layout, ledger.store.compressed)
        require_whole(ledger)
    elif not started:
        require_empty(folder)
    _require_no_loss(ledger, Plan(**started[1]) if started else None)
    # The base case's solutions are added to the recorded header later, and are kept.
    earlier = started[0] if started else ledger.store.header if ledger.store else ledger.header
    if ledger.missing(ledger.seeds) or ledger.chunks():
        ledger.work.write_plan(earlier, ours.recorded())
    ledger.header = earlier


def _require_no_loss(ledger: Ledger, theirs: Plan | None) -> None:
    """Nothing that is solved is dropped, but for the few seeds by which `until_feasible` overshoots."""
    folder, ours = ledger.work.dataset, ledger.plan
    if ours.until_feasible and (surplus := len(ledger.stored) - len(ledger.seeds)) > 0:
        feasible = ours.samples + surplus
        raise PGLearnError(f"{folder}: already holds {feasible} feasible samples. Ask for at least that many.")
    goes_on = ours.until_feasible and theirs and theirs.until_feasible and theirs.samples <= ours.samples
    if not goes_on and (solved := ledger.reached()) > len(ledger.seeds):
        raise PGLearnError(f"{folder}: already holds samples up to number {solved}. Ask for at least that many.")


def require_whole(ledger: Ledger) -> None:
    """`stored` counts rows, and so is true only of a dataset with nothing taken out."""
    if flaw := _flaw(ledger):
        raise PGLearnError(
            f"{ledger.work.dataset}: holds only part of a dataset ({flaw}), so nothing can be added to it. "
            "Restore the rest, or give a new folder."
        )


def _flaw(ledger: Ledger) -> str | None:
    if not (store := ledger.store):
        return None
    groups = ["input", *(f"{name}/{part}" for name in ledger.header.config["OPF"] for part in PARTS)]
    if absent := [name for name in (*SPLITS, *groups) if name not in (*store.splits, *store.stored_groups)]:
        return f"it has no {absent[0]}"
    seen, rows = np.zeros(len(ledger.stored), bool), {}
    for split in SPLITS:
        try:
            store.files(split, groups)
        except PGLearnError:
            return f"a file of {split} is missing"
        with store.open(split, ["input"]) as table:
            rows[split], last = table.rows, ledger.stored.start - 1
            for batch in table.batches(["input/seed"]):
                seeds = batch["input/seed"]
                if (np.diff(seeds, prepend=last) <= 0).any():
                    return f"the seeds of {split} do not rise from {ledger.stored.start} or later"
                seen[seeds[seeds < ledger.stored.stop] - ledger.stored.start], last = True, seeds[-1]
    if not seen.all():
        return f"seed {ledger.stored[int(seen.argmin())]} is missing"
    feasible = rows["train"] + rows["test"]
    if ledger.header.config.get("split") == "outage":  # its sizes follow no formula
        return next(iter(lacking_rows(store, rows)), None)
    if rows["train"] != (train := train_rows(feasible, train_ratio(ledger.header.config))):
        return f"train has {rows['train']} of its {feasible} feasible samples, not {train}"
    return None


def _require_same(ledger: Ledger, theirs: Header, layout: str, compress: bool) -> None:
    ours = ledger.header
    differences = _differences(
        {**theirs.config, "layout": layout, "compress": compress},
        {**ours.config, "layout": ledger.plan.layout, "compress": ledger.plan.compress},
    )
    arrays = (*(name for names in ARRAYS.values() for name in names), "dc_model")
    changed = (name for name in arrays if not np.array_equal(getattr(theirs.case, name), getattr(ours.case, name)))
    found = next(iter(differences), None) or next((f"the grid's {name} differs" for name in changed), None)
    if found:
        raise OtherConfigError(
            f"{ledger.work.dataset}: holds a dataset with another config ({found}), and nothing is overwritten. "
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
