"""Reading OPFData: each example is parsed once into the spool, and placed in the whole grid as it is read back."""

from array import array
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.grid import Case
from pglearn_datasets.progress import progress_bar
from pglearn_datasets.storage.conventions.json_values import number, parse_json
from pglearn_datasets.storage.foreign.grids import fields_of
from pglearn_datasets.storage.foreign.imported import LABELLED_SPLITS, Recovered
from pglearn_datasets.storage.foreign.spool import Spool
from pglearn_datasets.storage.header import OPFDATA, Provenance
from pglearn_datasets.storage.opfdata.example import LABELS, Example, parse_example, places
from pglearn_datasets.storage.opfdata.files import Entry, entries, source_files
from pglearn_datasets.storage.opfdata.grid import Survey
from pglearn_datasets.storage.opfdata.parts import Finder
from pglearn_datasets.storage.opfdata.splits import split_of
from pglearn_datasets.text import decode_text

_DEEPMIND = Provenance(
    OPFDATA,
    "optimal",
    "cc-by-4.0",
    "The samples are from OPFData (arXiv 2406.07234), Copyright 2024 DeepMind Technologies Limited, "
    "under Creative Commons Attribution 4.0 International. They were converted to another layout.",
)


def read_opfdata(sources: Sequence[Path], new_spool: Callable[[], Spool], progress: bool) -> Recovered:
    spool, label = new_spool(), str(sources[0])
    survey, name, seeds, stated = None, None, array("q"), array("b")
    for entry in _entries(sources, progress):
        text = decode_text(entry.content, entry.label)
        try:
            example = parse_example(parse_json(text))
            survey, name = survey or Survey(example, entry.label), name or entry.case
            spool.add(len(seeds), _record(example, survey.add(example)))
            seeds.append(_seed(example, len(seeds) if entry.number is None else entry.number))
        except PGLearnError as error:
            raise PGLearnError(f"{entry.label}: {error}") from None
        split = example.ours.get("split")
        stated.append(LABELLED_SPLITS.index(split) if split in LABELLED_SPLITS else -1)
    if not survey:
        raise PGLearnError(f"{label}: holds no example_<number>.json, so it is neither OPFData nor a PGLearn dataset.")
    splits, notes = _splits(np.asarray(seeds), np.asarray(stated), label), list[str]()
    case, ours = survey.case(name, label, notes), survey.first.ours
    provenance = Provenance.parse(ours, OPFDATA) if ours else _DEEPMIND
    read = _Samples(spool, np.asarray(seeds), case, survey).read
    return Recovered(case, provenance, splits, read, record=ours, notes=notes)


def _entries(sources: Sequence[Path], progress: bool) -> Iterator[Entry]:
    files, first = source_files(sources), None
    with progress_bar("Reading files", len(files), progress) as advance:
        for file in files:
            for entry in entries(file):
                first = first or (entry._replace(content=b"") if entry.case else None)
                if first and entry.case and (entry.release, entry.case) != (first.release, first.case):
                    raise PGLearnError(
                        f"{entry.label}: is of {entry.release}/{entry.case}, but {first.label} is of "
                        f"{first.release}/{first.case}. Convert each on its own."
                    )
                yield entry
            advance(1)


def _seed(example: Example, usual: int) -> int:
    seed = number(example.ours.get("seed", usual), "its seed", whole=True)
    if abs(seed) > 2**53:
        raise PGLearnError("its seed is out of range.")
    return int(seed)


def _splits(seeds: np.ndarray, stated: np.ndarray, label: str) -> dict[str, np.ndarray]:
    order = seeds.argsort()
    if len(twice := seeds[order][1:][np.diff(seeds[order]) == 0]):
        raise PGLearnError(f"{label}: has example {twice[0]} more than once. Give each once, and of one dataset only.")
    if (stated < 0).any() and (stated >= 0).any():
        raise PGLearnError(f"{label}: only some of its examples were written by pglearn convert. Convert them apart.")
    split = (split_of(seeds) if stated[0] < 0 else stated)[order]
    return {name: order[split == at] for at, name in enumerate(LABELLED_SPLITS)}


def _record(example: Example, listed: dict[str, list[int]]) -> np.ndarray:
    pieces: list[ArrayLike] = [[example.objective], example.demand.ravel(), example.voltage.ravel()]
    for kind, numbers in listed.items():
        pieces += [[len(numbers)], numbers, example.labels[kind].ravel()]
    return np.concatenate(pieces)


class _Samples:
    """What `_record` wrote, in the columns of the whole grid."""

    def __init__(self, spool: Spool, seeds: np.ndarray, case: Case, survey: Survey) -> None:
        self._spool, self._seeds, self._case, self._places = spool, seeds, case, places(fields_of(case))
        self._finders = {kind: Finder(parts.whole) for kind, parts in survey.parts.items()}

    def read(self, keys: np.ndarray) -> Batch:
        case, count = self._case, len(keys)
        fixed = np.empty((count, 1 + 2 * case.L + 2 * case.N))
        gens, branches = np.zeros((count, case.G, 3)), np.zeros((count, case.E, 5))  # the labels, then the status
        for row, key in enumerate(keys):
            fixed[row], rest = np.split(self._spool.get(key), [fixed.shape[1]])
            for kind, names in LABELS.items():
                size = int(rest[0])
                numbers, labels, rest = np.split(rest[1:], [size, size * (1 + len(names))])
                at = self._places[kind][self._finders[kind].places(numbers.astype(int).tolist())]
                target = gens if kind == "generator" else branches
                target[row, at, :-1], target[row, at, -1] = labels.reshape(size, len(names)), 1
        objective, demand, voltage = np.split(fixed, [1, 1 + 2 * case.L], axis=1)
        arrays = {"pd": demand[:, ::2], "qd": demand[:, 1::2], "va": voltage[:, ::2], "vm": voltage[:, 1::2]}
        for kind, axis, values in (("generator", "gen", gens), ("ac_line", "branch", branches)):
            arrays |= {name: values[..., at] for at, name in enumerate(LABELS[kind])}
            arrays[f"{axis}_status"] = values[..., -1] == 1
        return arrays | {"seed": self._seeds[keys], "primal_objective_value": objective[:, 0]}
