"""Any dataset survives any chain of layouts."""

import tempfile
from pathlib import Path

import datasets
import numpy as np
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from reading import assert_equal, assert_rows

from pglearn_datasets import Case, load_dataset
from pglearn_datasets.builders import convert
from pglearn_datasets.formulations.columns import prefixed, take
from pglearn_datasets.grid.case import INDICES, PUBLISHED_ARRAYS
from pglearn_datasets.storage import SPLITS, Header, open_store
from pglearn_datasets.storage.conventions.case_json import dump_header
from pglearn_datasets.storage.hdf5.writer import HDF5Writer

HDF5 = [(layout, compress) for layout in ("paper", "published") for compress in (False, True)]
PARQUET = ("parquet", False)
KINDS = {"ACOPF": "ACOPF", "DCOPF": "DCOPF", "ED": "EconomicDispatch", "Mine": "Unheard", "SOC128": "SOCOPF"}


def _case(rng, sizes):
    arrays = {name: rng.normal(size=sizes[axis]) for axis, names in PUBLISHED_ARRAYS.items() for name in names}
    arrays |= {name: rng.integers(sizes["bus"], size=len(arrays[name])) for name in INDICES if name in arrays}
    arrays["qgmax"][0] = np.inf
    return Case(case="grid δ", network="exact", base_mva=100.0, ref_bus=sizes["bus"] - 1, **arrays)


def _batch(rng, header, rows, dtype, timestamps):
    """In the order in which a store gives its columns."""

    def numbers(*shape):
        special = rng.choice([np.nan, np.inf, -np.inf, 0, np.finfo(dtype).smallest_subnormal], (rows, *shape))
        return np.where(rng.random((rows, *shape)) < 0.2, special, rng.normal(size=(rows, *shape))).astype(dtype)

    case = header.case
    inputs = {"pd": numbers(case.L), "qd": numbers(case.L), "gen_status": numbers(case.G) > 0}
    inputs |= {"branch_status": numbers(case.E) > 0, "seed": rng.integers(2**62, size=rows)}
    if timestamps:
        inputs["timestamp"] = rng.integers(-(10**9), 10**10, rows).astype("datetime64[s]")
    batch = prefixed("input", inputs | {"weather": numbers(2)})
    for name in header.config["OPF"]:
        for part in ("primal", "dual"):
            if formulation := header.formulation(name):
                arrays = {key: numbers(*kind.shape(case)) for key, kind in getattr(formulation, part).items()}
            else:
                arrays = {"cone": numbers(3, case.E), "cube": numbers(2, 1, 2), "on": numbers(2) > 0, "x": numbers(1)}
            batch |= prefixed(f"{name}/{part}", arrays)
        statuses = rng.choice(np.array(["OPTIMAL", "", "δ 'x'\n"], object), rows)
        batch |= prefixed(f"{name}/meta", {"solve_time": numbers(), "termination_status": statuses})
    return batch


def _with_reserves(batch, case):
    """The `published` layout adds them, as zeros."""
    names, demand = list(batch), batch["input/pd"]
    shapes = {"input/reserve_requirement": (), "input/rmin": (case.G,), "input/rmax": (case.G,)}
    zeros = {name: np.zeros((len(demand), *shape), demand.dtype) for name, shape in shapes.items()}
    return {name: batch[name] for name in names[: names.index("input/weather")]} | zeros | batch


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    sizes=st.tuples(st.integers(2, 4), st.integers(0, 3), st.integers(1, 3), st.integers(1, 5)),
    rows=st.tuples(*[st.integers(0, 4)] * 3).filter(any),
    names=st.sets(st.sampled_from(list(KINDS)), max_size=2),
    dtype=st.sampled_from(["float32", "float64"]),
    timestamps=st.booleans(),
    first=st.sampled_from(HDF5),
    chain=st.lists(st.sampled_from([*HDF5, PARQUET, PARQUET]), min_size=1, max_size=3),
)
# With 3 or 4 branches, a conic dual's shape does not tell its nesting. One generator or row looks like a scalar.
@example((3, 1, 1, 3), (3, 1, 0), {"SOC128", "Mine"}, "float64", True, HDF5[3], [PARQUET, HDF5[0], HDF5[2], PARQUET])
@example((4, 2, 1, 4), (0, 4, 0), {"SOC128", "ED"}, "float32", True, HDF5[1], [PARQUET, HDF5[2], HDF5[0]])
def test_round_trips(sizes, rows, names, dtype, timestamps, first, chain):
    rng = np.random.default_rng([*sizes, *rows])
    config = {"OPF": {name: {"type": KINDS[name]} for name in sorted(names)}}
    header = Header(_case(rng, dict(zip(PUBLISHED_ARRAYS, sizes, strict=True))), config)
    splits = {split: _batch(rng, header, n, dtype, timestamps) for split, n in zip(SPLITS, rows, strict=True)}
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary, "first")
        with HDF5Writer(folder, header, dict(zip(SPLITS, rows, strict=True)), *first) as writer:
            for split, batch in splits.items():
                writer.append(split, take(batch, slice(1)))
                writer.append(split, take(batch, slice(1, None)))
        for step, (layout, compress) in enumerate(chain):
            folder = convert(folder, Path(temporary, str(step)), layout, compress=compress, progress=False)
            store = open_store(folder)
            assert (store.layout, store.splits) == (layout, SPLITS)
            assert dump_header(store.header, "paper") == dump_header(header, "paper")
            if "published" in (first[0], layout):
                splits = {split: _with_reserves(batch, header.case) for split, batch in splits.items()}
            for split, batch in splits.items():
                with store.open(split) as table:
                    assert_equal(table.read(), batch)
        loaders = [load_dataset, datasets.load_dataset] if chain[-1] == PARQUET else [load_dataset]
        for loaded in (load(str(folder)) for load in loaders):
            assert list(loaded) == [split for split, count in zip(SPLITS, rows, strict=True) if count]
            for split, found in loaded.items():
                assert_rows(found, splits[split])
