"""Data that a release stored must keep opening. Never make these folders again; add one for each new version."""

import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from helpers import assert_same_columns, read_all

from pglearn_datasets import evaluate, generate, load_case, load_dataset
from pglearn_datasets.formulations.columns import under
from pglearn_datasets.metrics.inspection.verify import verify

VERSION_1, VERSION_2, VERSION_3 = (Path(__file__).parent / f"format-{number}" for number in (1, 2, 3))


@pytest.mark.parametrize("layout", ["paper", "parquet"])
def test_a_dataset_of_version_1_opens_whole(layout):
    splits = load_dataset(VERSION_1 / layout)
    assert {name: len(rows) for name, rows in splits.items()} == {"train": 4, "test": 1}
    stored = pq.read_table(VERSION_1 / "parquet/data/train-00000-of-00001.parquet")
    for name in stored.column_names:
        np.testing.assert_equal(splits["train"].data[name].to_pylist(), stored[name].to_pylist(), name)
    assert verify(VERSION_1 / layout)["passed"]


def test_a_dataset_of_version_1_can_grow(tmp_path):
    copy = shutil.copytree(VERSION_1 / "paper", tmp_path / "copy")
    rows = read_all(generate(copy, 7, copy, compress=True, workers=1, progress=False))
    np.testing.assert_array_equal(rows["ACOPF/primal/pg"][:5], read_all(VERSION_1 / "paper")["ACOPF/primal/pg"])
    assert rows["input/seed"].tolist() == [1, 2, 3, 4, 5, 6, 7]


def test_predictions_of_version_1_score_the_same():
    report = evaluate(VERSION_1 / "predictions.h5", VERSION_1 / "paper")
    # The model adds 1% to each generator of 3_lmbd, which has these costs.
    pg = np.array(load_dataset(VERSION_1 / "paper", split="test")[0]["DCOPF/primal/pg"])
    costs = [np.dot([1100, 850, 0], p**2) + np.dot([500, 120, 0], p) for p in (pg, 1.01 * pg)]
    assert report["model"] == "1% more"
    assert report["signed_gap"]["mean"] == pytest.approx(costs[1] / costs[0] - 1, abs=1e-6)


@pytest.mark.parametrize("layout", ["paper", "published", "parquet"])
def test_a_dataset_of_version_2_opens_whole(layout):
    stored = pq.read_table(VERSION_2 / "parquet/data/train-00000-of-00001.parquet")
    rows = load_dataset(VERSION_2 / layout, split="train").data
    assert {f"input/{name}" for name in ("c1", "smax", "pgmax", "r", "x", "vmin", "vmax")} < set(stored.column_names)
    for name in stored.column_names:
        np.testing.assert_equal(rows[name].to_pylist(), stored[name].to_pylist(), name)
    assert verify(VERSION_2 / layout)["passed"]


def test_a_config_of_version_2_draws_the_same_samples(tmp_path):
    stored = read_all(VERSION_2 / "paper")
    again = read_all(generate(VERSION_2 / "paper", len(stored["split"]), tmp_path, workers=1, progress=False))
    assert_same_columns(under(again, "input"), under(stored, "input"))
    assert again["split"].tolist() == stored["split"].tolist()


@pytest.mark.parametrize("layout", ["paper", "published", "parquet"])
def test_a_dataset_of_version_3_opens_whole(layout):
    case = load_case(VERSION_3 / layout)
    assert (case.kink_gen.tolist(), case.kink_pg.tolist(), case.kink_slope.tolist()) == ([1], [0.4], [2500])
    assert (case.dcline_from.tolist(), case.dcline_to.tolist(), case.dcline_loss.tolist()) == ([3], [4], [0.02])
    assert (case.ref_buses.tolist(), case.has_angle_limit.sum(), case.dc_model) == ([0, 2], 1, "matpower")
    stored = pq.read_table(VERSION_3 / "parquet/data/train-00000-of-00001.parquet")
    rows = load_dataset(VERSION_3 / layout, split="train").data
    assert "input/kink_slope" in stored.column_names
    for name in stored.column_names:
        np.testing.assert_equal(rows[name].to_pylist(), stored[name].to_pylist(), name)
    assert verify(VERSION_3 / layout)["passed"]


def test_predictions_for_version_3_score_the_same():
    # The model adds 1% to each output, which takes the second generator past its kink at 0.4.
    row = load_dataset(VERSION_3 / "paper", split="test")[0]
    pg, c1, (slope,) = np.array(row["DCOPF/primal/pg"]), row["input/c1"], row["input/kink_slope"]
    costs = [p @ c1 + p**2 @ row["input/c2"] + (slope - c1[1]) * max(p[1] - 0.4, 0) for p in (pg, 1.01 * pg)]
    assert evaluate(VERSION_3 / "predictions.h5")["signed_gap"]["mean"] == pytest.approx(
        costs[1] / costs[0] - 1, abs=1e-6
    )


def test_converted_data_of_version_3_opens_whole():
    """It is that of version 1, by way of OPFData's format."""
    converted = Path(__file__).parent / "format-3/converted"
    assert {name: len(rows) for name, rows in load_dataset(converted).items()} == {
        "train": 3,
        "validation": 1,
        "test": 1,
    }
    np.testing.assert_array_equal(*(read_all(data)["ACOPF/primal/pg"] for data in (converted, VERSION_1 / "paper")))
    assert verify(converted)["passed"]
