"""The table that --per-instance writes."""

import numpy as np
import pandas as pd
import pytest

from pglearn_datasets import PGLearnError, evaluate
from pglearn_datasets.metrics.scoring import instance_table, paired_rows

READERS = {"csv": lambda path: pd.read_csv(path, float_precision="round_trip"), "PARQUET": pd.read_parquet}


@pytest.mark.parametrize("ending", READERS)
def test_each_row_has_the_scores_of_its_seed(small, labels, noisy, tmp_path, monkeypatch, ending):
    monkeypatch.setattr(paired_rows, "_CHUNK_BYTES", 3000)
    monkeypatch.setattr(instance_table, "_GROUP_ROWS", 4)
    data, rows, path = labels(small, "DCOPF"), np.array([9, 2, 7, 0, 11, 4, 5, 8, 1]), tmp_path / "new" / f"é.{ending}"
    pg, times = noisy(data.x, 0.01)["pg"][rows], np.arange(9).astype(">f2")
    given = {"pg": pg, "dual/kcl_p": data.y["kcl_p"][rows], "seed": data.seed[rows], "inference_time": times}
    options = {"formulation": "DCOPF", "partial": True, "workers": 1}
    report = evaluate(given, small, project=4, per_instance=path, **options)

    table = READERS[ending](path)
    assert list(table["seed"]) == list(data.seed[np.sort(rows)]) == list(data.seed[rows][table["row"]])
    assert list(table["inference_time"]) == list(table["row"]) and table["feasible"].dtype == bool
    np.testing.assert_allclose(table["cost"], (pg @ data.case.c1 + data.case.c0.sum())[table["row"]], rtol=1e-12)
    assert table["violations/kcl_p/max"].max() == report["violations"]["kcl_p"]["max"]["max"]
    assert table["bound_gap"].max() == report["duals"]["bound_gap"]["max"]

    projected = table.dropna(subset="projection/distance")
    assert len(projected) == 4
    for row, distance in zip(projected["row"], projected["projection/distance"], strict=True):
        alone = evaluate({name: values[[row]] for name, values in given.items()}, small, project=1, **options)
        assert distance == pytest.approx(alone["distance_to_feasible"]["mean"])

    evaluate(given, small, per_instance=path, **options)
    assert "projection/distance" not in READERS[ending](path) and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("demand.csv", "is not overwritten"),
        ("data.parquet", "is not overwritten"),
        ("text.parquet", "is not overwritten"),
        ("scores.xlsx", "neither .csv nor .parquet"),
        ("", "is a folder"),
        ("demand.csv/scores.csv", "is a file"),
        ("scores.csv", "must be finite"),
    ],
)
def test_a_refusal_leaves_the_folder_as_it_was(two_bus, tmp_path, name, message):
    for text in ("demand.csv", "text.parquet"):
        (tmp_path / text).write_text("seed,row\n1,2\n")
    pd.DataFrame({"seed": [1]}).to_parquet(tmp_path / "data.parquet")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(PGLearnError, match=message):
        evaluate({"pg": [[1, np.nan]] * 3}, two_bus, formulation="DCOPF", per_instance=tmp_path / name)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
