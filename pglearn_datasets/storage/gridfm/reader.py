"""Reading gridfm-datakit's output."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations import get_formulation
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.formulations.instance import check_fields
from pglearn_datasets.grid import Case
from pglearn_datasets.progress import progress_bar
from pglearn_datasets.storage.completeness import some
from pglearn_datasets.storage.foreign.imported import LABELLED_SPLITS, NAME, Recovered
from pglearn_datasets.storage.foreign.spool import Spool
from pglearn_datasets.storage.gridfm import files
from pglearn_datasets.storage.gridfm.columns import LOAD_SCENARIO, PARTITION, SCENARIO, TABLES, unit
from pglearn_datasets.storage.gridfm.survey import COLUMN, Survey, base_mva, check_scenarios, unwrapped
from pglearn_datasets.storage.gridfm.tables import Scenarios
from pglearn_datasets.storage.header import GRIDFM, Provenance

_CREDIT = "The samples were made with gridfm-datakit (https://github.com/gridfm/gridfm-datakit)."
_TRAIN_SHARE = 0.8
_PARTS_AT_ONCE = 2**15
_OPTIONAL_TABLES = {"runtime": ("ac",), "split": ("seed", *LABELLED_SPLITS)}


def read_gridfm(sources: Sequence[Path], new_spool: Callable[[], Spool], progress: bool) -> Recovered:
    folders = list(dict.fromkeys(folder for source in sources for folder in files.table_folders(source)))
    if len(folders) > 1:
        raise PGLearnError(f"{sources[0]}: there are several runs ({some(list(map(str, folders)))}). Give one.")
    folder, notes = folders[0], list[str]()
    tables, record = _Tables(folder, new_spool, progress), files.our_record(folder)
    survey, loads = tables.surveyed(progress)
    name = record.get("case") or (place.parent if (place := folder.resolve()).name == files.RAW else place).name
    case = survey.case(tables.base, str(name), notes)
    notes += tables.losses()

    provenance = Provenance.parse(record, GRIDFM) if record else Provenance(GRIDFM, credit=_CREDIT)
    provenance = replace(provenance, labels=files.stated_labels(folder))
    if provenance.labels == "unknown":
        notes.append(f"no {files.ARGUMENTS} states one mode, opf or pf, so the labels do not count as optima")
    if not (splits := tables.stored_splits()):
        splits = _drawn_splits(tables.numbers, loads)
        notes.append(f"it has no splits, so {_TRAIN_SHARE:.0%} of its load scenarios were drawn as train")

    def read(scenarios: np.ndarray) -> Batch:
        return _samples(tables, survey, case, scenarios)

    return Recovered(case, provenance, splits, read, survey.fields, record, notes)


class _Tables:
    """The tables of one run, by our names and in our units."""

    def __init__(self, folder: Path, new_spool: Callable[[], Spool], progress: bool) -> None:
        self._folder, self.label, self.base = folder, str(folder), 1.0
        self._tables: dict[str, Scenarios] = {}
        with progress_bar("Reading tables", len(TABLES), progress) as advance:
            for table, columns in TABLES.items():
                needed, optional = [column for column in columns if columns[column]], [LOAD_SCENARIO] * (table == "bus")
                path = files.table_path(folder, table)
                self._tables[table] = Scenarios(path, next(iter(columns)), needed, optional, new_spool())
                advance(1)
        for table, names in _OPTIONAL_TABLES.items():
            if (path := files.table_path(folder, table)).exists():
                self._tables[table] = Scenarios(path, None, names, (), new_spool())
        self.numbers = self._tables["bus"].numbers
        for other in self._tables.values():
            if len(odd := np.setxor1d(other.numbers, self.numbers)):
                raise PGLearnError(
                    f"{other.path}: has other scenarios than the bus table, such as {odd[0]}. A file of one is missing."
                )

    def _steps(self) -> Iterator[np.ndarray]:
        step = max(1, _PARTS_AT_ONCE // sum(table.size for table in self._tables.values()))
        return (self.numbers[start : start + step] for start in range(0, len(self.numbers), step))

    def read(self, scenarios: np.ndarray) -> Batch:
        stored = {table: rows.read(scenarios) for table, rows in self._tables.items()}
        arrays = {name: stored[table][column] / unit(name, self.base) for name, (table, column) in COLUMN.items()}
        load = stored["bus"][LOAD_SCENARIO][:, 0] if LOAD_SCENARIO in stored["bus"] else scenarios
        seed = stored["split"]["seed"][:, 0] if "split" in stored else scenarios
        for name, values in (("load_scenario", load), ("seed", seed)):
            if not (np.abs(values) <= 2**53).all():
                raise PGLearnError(f"{self.label}: a {name.replace('_', ' ')} is missing or out of range.")
            arrays[name] = values.astype(np.int64)
        return arrays | ({"solve_time": stored["runtime"]["ac"][:, 0]} if "runtime" in stored else {})

    def surveyed(self, progress: bool) -> tuple[Survey, np.ndarray]:
        """With the load scenario of each scenario. This also finds the base MVA."""
        first = next(self._steps())
        check_scenarios(unscaled := self.read(first), first, self.label)
        self.base = base_mva(unscaled, self.label)
        survey, loads = Survey(self.read(first[:1]), self.label), []
        with progress_bar("Checking", len(self.numbers), progress) as advance:
            for scenarios in self._steps():
                check_scenarios(arrays := self.read(scenarios), scenarios, self.label)
                survey.add(arrays, scenarios)
                loads.append(arrays["load_scenario"])
                advance(len(scenarios))
        return survey, np.concatenate(loads)

    def stored_splits(self) -> dict[str, np.ndarray]:
        if not (table := self._tables.get("split")):
            return {}
        marks = table.read(self.numbers)
        if (np.count_nonzero([marks[split] for split in LABELLED_SPLITS], axis=0) != 1).any():
            raise PGLearnError(f"{table.path}: must put each scenario into one split.")
        return {split: self.numbers[marks[split][:, 0] != 0] for split in LABELLED_SPLITS}

    def losses(self) -> list[str]:
        notes, unread = [], list[str]()
        for name, table in self._tables.items():
            known = {SCENARIO, LOAD_SCENARIO, PARTITION, *table.names, *TABLES.get(name, ())}
            unread += [column for column in table.stored if column not in known and not column.startswith("__")]
        if unread:
            notes.append(f"left out the column(s) {some(unread, 12)}")
        if (stated := files.stated_count(self._folder)) not in (None, len(self.numbers)):
            notes.append(f"it has {len(self.numbers):,} scenarios, but {files.COUNT} counts {stated:,}")
        return notes


def _drawn_splits(scenarios: np.ndarray, loads: np.ndarray) -> dict[str, np.ndarray]:
    """Scenarios that share their demand stay together, or the test split would repeat what was trained on."""
    distinct = np.random.RandomState(42).permutation(np.unique(loads))  # NumPy never changes this stream
    is_train = np.isin(loads, distinct[: max(1, int(_TRAIN_SHARE * len(distinct)))])
    return {"train": scenarios[is_train], "test": scenarios[~is_train]}


def _samples(tables: _Tables, survey: Survey, case: Case, scenarios: np.ndarray) -> Batch:
    stored, formulation = tables.read(scenarios), get_formulation(NAME)
    arrays = {
        name: survey.kept(name, stored[name]) for name in (*formulation.inputs, *survey.fields, *formulation.primal)
    }
    arrays |= {name: stored[name] for name in stored if name not in COLUMN}
    arrays |= {name: arrays[name] != 0 for name in ("gen_status", "branch_status")}
    if "smax" in arrays:
        arrays["smax"] = np.where((arrays["smax"] == 0) | np.isinf(arrays["smax"]), case.smax, arrays["smax"])
    try:
        check_fields(case, arrays)
    except PGLearnError as error:
        raise PGLearnError(f"{tables.label}: {error}") from None
    arrays["va"] = unwrapped(case, arrays["va"], arrays["branch_status"])
    return arrays | {"primal_objective_value": formulation.objective(case, arrays, arrays)}
