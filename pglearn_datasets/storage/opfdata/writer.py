"""Writing the folder that PyG's `OPFDataset` has after its download: the archives, and their content beside them."""

import gzip
import itertools
import json
import re
import tarfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.columns import take
from pglearn_datasets.formulations.source_fields import finite_limits
from pglearn_datasets.storage.foreign.exported import Exported
from pglearn_datasets.storage.foreign.grids import fields_of
from pglearn_datasets.storage.foreign.imported import LABELLED_SPLITS
from pglearn_datasets.storage.opfdata.example import BUS, LABELS, PARTS, Example, columns, example_document, places
from pglearn_datasets.storage.opfdata.files import EXTRACTED, N_MINUS_1, RELEASE
from pglearn_datasets.storage.opfdata.splits import first_numbers, groups_for
from pglearn_datasets.storage.store import held_out


def write_opfdata(data: Exported, folder: Path, advance: Callable[[int], None]) -> str:
    """Fill an empty folder, and return the code that loads it."""
    if data.fields:
        raise PGLearnError(
            f"{data.store.tree.label}: its samples differ in {', '.join(data.fields)}, but OPFData has one grid, in "
            "which only demand and outages differ. Use --layout gridfm."
        )
    notes: list[str] = []
    fields, (splits, rows, sizes) = _finite_fields(data, notes), _in_order(data, notes)
    groups, has_outages = groups_for(sizes), data.has_outages()
    numbers = np.concatenate(
        [first + np.arange(size) for first, size in zip(first_numbers(groups), sizes, strict=True)]
    )
    name, release = re.sub(r"^\W|[^\w.-]", "_", data.case.case[:100] or "_"), RELEASE + N_MINUS_1 * has_outages
    data.warn_of_losses(notes)

    raw, texts = folder / release / name / "raw", _texts(data, fields, splits, rows)
    # PyG fails on an empty group, and goes only by an example's number, so the groups get equal shares.
    for group, own in enumerate(np.array_split(numbers, groups)):
        place = f"{EXTRACTED}/{release}/{name}/group_{group}"
        (raw / place).mkdir(parents=True)
        with (
            gzip.GzipFile(raw / f"{name}_{group}.tar.gz", "wb", compresslevel=1, mtime=0) as packed,
            tarfile.open(fileobj=packed, mode="w|") as archive,
        ):
            for number, text in zip(own, itertools.islice(texts, len(own)), strict=True):
                member = tarfile.TarInfo(f"{place}/example_{number}.json")
                member.size = (raw / member.name).write_bytes(text.encode())
                with (raw / member.name).open("rb") as file:
                    archive.addfile(member, file)
                advance(1)
    options = f'case_name="{name}", num_groups={groups}, topological_perturbations={has_outages}'
    return f'torch_geometric.datasets.OPFDataset(FOLDER, split="train", {options})'


def _finite_fields(data: Exported, notes: list[str]) -> dict[str, np.ndarray]:
    case, limits = data.case, finite_limits(data.case)
    if any(np.isinf(getattr(case, name)).any() for name in limits):
        notes.append("wrote an absent generator limit as ten times the base demand")
    if not np.isfinite([case.dvamin, case.dvamax]).all():
        notes.append("wrote an absent angle limit as ±360°")
    if data.store.header.caveat:
        notes.append("the labels may not be optima, which models built for OPFData assume")
    return fields_of(case) | limits


def _in_order(data: Exported, notes: list[str]) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """The stored split and row of each example, and the sizes of PyG's three splits."""
    rows = [data.rows.get(split, np.zeros(0, int)) for split in LABELLED_SPLITS]
    origins = [0, 1, 2]
    if not len(rows[1]) and len(rows[0]) > 1:
        held = held_out(len(rows[0]))
        rows[:2], origins[1] = (rows[0][~held], rows[0][held]), 0
        notes.append(f"held out {held.sum():,} sample(s) of train as the split val, which OPFDataset needs")
    sizes = [len(own) for own in rows]
    if empty := [split for split, size in zip(LABELLED_SPLITS, sizes, strict=True) if not size]:
        notes.append(f"it has no {' or '.join(empty)} sample, and OPFDataset fails unless every split has one")
    return np.repeat(origins, sizes), np.concatenate(rows), sizes


def _texts(data: Exported, fields: Mapping[str, np.ndarray], splits: np.ndarray, rows: np.ndarray) -> Iterator[str]:
    where, record, names = places(fields), data.record, (LABELLED_SPLITS[at] for at in splits)
    parts = {kind: columns(fields, PARTS[kind]) for kind in PARTS}
    grid = data.case.base_mva, columns(fields, BUS), columns(fields, ("bs", "gs")), data.case.load_bus
    for batch in data.batches(splits, rows):
        for sample in (take(batch, row) for row in range(len(batch["seed"]))):
            statuses = {kind: sample["gen_status" if kind == "generator" else "branch_status"] for kind in PARTS}
            on = {kind: at[statuses[kind][at]] for kind, at in where.items()}
            example = Example(
                *grid,
                parts={kind: parts[kind][at] for kind, at in on.items()},
                demand=columns(sample, ("pd", "qd")),
                voltage=columns(sample, ("va", "vm")),
                labels={kind: columns(sample, LABELS[kind])[at] for kind, at in on.items()},
                objective=float(sample["primal_objective_value"]),
                ours={"seed": int(sample["seed"]), "split": next(names), **record},
            )
            try:
                text = json.dumps(example_document(example), separators=(",", ":"), allow_nan=False)
            except ValueError:
                raise PGLearnError(
                    f"{data.store.tree.label}: seed {sample['seed']} has a value that is no number. Run pglearn verify."
                ) from None
            yield text
