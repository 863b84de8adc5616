"""Writing the folder `raw` as gridfm-datakit does, with partitioned tables."""

import contextlib
import itertools
import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pglearn_datasets.formulations.arrays import at_buses
from pglearn_datasets.formulations.columns import Batch, take
from pglearn_datasets.grid import Case
from pglearn_datasets.storage.foreign.exported import Exported
from pglearn_datasets.storage.foreign.grids import REF, admittances, fields_of
from pglearn_datasets.storage.foreign.imported import LABELLED_SPLITS
from pglearn_datasets.storage.gridfm import files
from pglearn_datasets.storage.gridfm.columns import LOAD_SCENARIO, PARTITION, SCENARIO, TABLES, unit

PARTITION_SIZE = 200
_WHOLE_NUMBERS = (SCENARIO, "bus", "from_bus", "to_bus", "index1", "index2", "seed")


def write_gridfm(data: Exported, folder: Path, advance: Callable[[int], None]) -> str:
    """Fill an empty folder, and return the code that loads it. Scenarios count from 0, in the order of the seeds."""
    case, raw, fields = data.case, folder / files.RAW, fields_of(data.case)
    notes = ["wrote an absent angle limit as ±360°"] * (not np.isfinite([case.dvamin, case.dvamax]).all())
    notes += ["summed the loads that share a bus"] * (len(set(case.load_bus)) < case.L)
    data.warn_of_losses(notes)

    order = np.concatenate(list(data.seeds.values())).argsort(kind="stable")
    splits = np.concatenate([np.full(len(rows), LABELLED_SPLITS.index(split)) for split, rows in data.rows.items()])
    batches = _numbered(data.batches(splits[order], np.concatenate(list(data.rows.values()))[order]), splits[order])
    for partition, pieces in itertools.groupby(batches, lambda batch: batch[SCENARIO][0] // PARTITION_SIZE):
        with contextlib.ExitStack() as stack:
            writers = {}
            for batch in pieces:
                for name, table in _tables(case, fields, batch).items():
                    if name not in writers:
                        (place := files.table_path(raw, name) / f"{PARTITION}={partition}").mkdir(parents=True)
                        writers[name] = stack.enter_context(pq.ParquetWriter(place / "part-0.parquet", table.schema))
                    writers[name].write_table(table)
                advance(len(batch[SCENARIO]))

    record = data.record | {"case": case.case}
    modes = "".join(
        f"settings:\n  mode: {mode}\n" for mode, labels in files.MODES.items() if labels == record["labels"]
    )
    texts = {files.COUNT: str(len(order)), files.RECORD: json.dumps(record, indent=1), files.ARGUMENTS: modes}
    for name, text in texts.items():
        if text:
            (raw / name).write_text(text, encoding="utf-8")
    return f'pandas.read_parquet(FOLDER + "/{files.RAW}/bus_data.parquet")'


def _numbered(batches: Iterator[Batch], splits: np.ndarray) -> Iterator[Batch]:
    """With their scenarios and splits, and cut where a partition ends."""
    done = 0
    for batch in batches:
        numbers = done + np.arange(len(batch["seed"]))
        batch |= {SCENARIO: numbers, "split": splits[numbers]}
        for partition in np.unique(numbers // PARTITION_SIZE):
            yield take(batch, numbers // PARTITION_SIZE == partition)
        done += len(numbers)


def _tables(case: Case, fields: Mapping[str, np.ndarray], batch: Batch) -> dict[str, pa.Table]:
    ours = {**fields, **batch, "is_ref": fields["bus_type"] == REF}
    ours |= {name: at_buses(case, batch[name], case.load_bus) for name in ("pd", "qd")}
    ours["is_pv"] = (at_buses(case, batch["gen_status"].astype(float), case.gen_bus) > 0) & ~ours["is_ref"]
    y = admittances(ours)
    ours |= {f"g{ends}": y[ends].real for ends in y} | {f"b{ends}": y[ends].imag for ends in y}
    derived = {
        "bus": {"bus": np.arange(case.N), "PQ": ~(ours["is_pv"] | ours["is_ref"])},
        "gen": {"idx": np.arange(case.G), "is_slack_gen": ours["is_ref"][case.gen_bus]},
        "branch": {"idx": np.arange(case.E)},
    }
    for column, name in (("Pg", "pg"), ("Qg", "qg")):
        derived["bus"][column] = at_buses(case, batch[name] * batch["gen_status"], case.gen_bus) * case.base_mva

    keys = {SCENARIO: batch[SCENARIO][:, None], LOAD_SCENARIO: batch.get("load_scenario", batch["seed"])[:, None]}
    tables = {}
    for table, names in TABLES.items():
        columns = {
            column: ours[name] * unit(name, case.base_mva) if name else derived[table][column]
            for column, name in names.items()
        }
        tables[table] = _table(keys | columns)
    entries = _bus_admittances(case, y)
    tables["y_bus"] = _table(keys | entries, (entries["G"] != 0) | (entries["B"] != 0))
    if "solve_time" in batch:
        tables["runtime"] = _table(keys | {"ac": batch["solve_time"][:, None]})
    marks = {split: batch["split"][:, None] == at for at, split in enumerate(LABELLED_SPLITS)}
    return tables | {"split": _table(keys | {"seed": batch["seed"][:, None]} | marks)}


def _bus_admittances(case: Case, y: Mapping[str, np.ndarray]) -> Batch:
    """Each entry of the bus admittance matrix that the intact grid has, row by row."""
    ends, buses = {"f": case.bus_fr, "t": case.bus_to}, np.arange(case.N)
    cells = np.concatenate([*(ends[pair[0]] * case.N + ends[pair[1]] for pair in y), buses * case.N + buses])
    shunts = np.broadcast_to(case.gs + 1j * case.bs, (len(y["ff"]), case.N))
    order = cells.argsort(kind="stable")
    distinct, starts = np.unique(cells[order], return_index=True)
    sums = np.add.reduceat(np.hstack([*y.values(), shunts])[:, order], starts, axis=1)
    return {"index1": distinct // case.N, "index2": distinct % case.N, "G": sums.real, "B": sums.imag}


def _table(columns: Mapping[str, np.ndarray], kept: np.ndarray | slice = slice(None)) -> pa.Table:
    """Arrays by scenario and part, as a row for each pair. Like the original, it has even its flags in float64."""
    arrays = zip(columns, np.broadcast_arrays(*columns.values()), strict=True)
    return pa.table(
        {name: values[kept].astype(np.int64 if name in _WHOLE_NUMBERS else float).ravel() for name, values in arrays}
    )
