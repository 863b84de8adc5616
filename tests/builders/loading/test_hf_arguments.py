"""Programs that were written for `datasets.load_dataset`."""

import io
import subprocess
import sys

import datasets
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading import assert_rows, stored

from pglearn_datasets import PGLearnError, load_dataset
from pglearn_datasets.builders import download
from pglearn_datasets.formulations.columns import take

ID, SEED = "PGLearn/PGLearn-Small-89_pegase", "input/seed"


@pytest.mark.parametrize("streaming", [False, True])
@pytest.mark.parametrize("source", [ID, f"{ID}@script"])
def test_columns_come_alone_and_in_their_order(pglearn, published, source, streaming):
    columns, everything = ["SOCOPF/dual/jabr", "input/pd", "ACOPF/primal/pg"], stored(published, "test")
    for asked in (columns, columns[:1]):
        rows = load_dataset(source, split="test", columns=asked, streaming=streaming)
        assert_rows(rows, {name: everything[name] for name in asked})
    assert not any("DCOPF" in path or "meta" in path for path, _, _ in pglearn.sent)


def test_data_files_choose_shards_as_they_do_in_datasets(pglearn, published):
    train = stored(published, "train", ["input"])
    loaded = load_dataset(ID, data_files="89_pegase/train-00001-*.parquet", parts=[])
    assert list(loaded) == ["train"]
    assert_rows(loaded["train"], take(train, slice(37, None)))
    files = {"validation": ["train-00001*", "train-00000*"], "test": "**/test-*"}
    rows = load_dataset(ID, "default", "89_pegase", files, "validation[37:39]", parts=[])
    assert_rows(rows, take(train, np.array([74, 0])))


def test_download_modes_and_parallel_requests(pglearn, published):
    options, expected = (
        {"split": "train[20:]", "parts": []},
        take(stored(published, "train", ["input"]), slice(20, None)),
    )
    assert_rows(load_dataset(ID, num_proc=4, **options), expected)
    first = sorted(pglearn.sent)
    assert len(set(first)) == len(first)
    for mode, again in (("reuse_cache_if_exists", []), (datasets.DownloadMode.FORCE_REDOWNLOAD, first)):
        pglearn.forget()
        assert_rows(load_dataset(ID, download_mode=mode, **options), expected)
        assert sorted(pglearn.sent) == again


def test_arguments_that_have_nothing_to_do_are_accepted(small):
    options = {"trust_remote_code": True, "verification_mode": "no_checks", "keep_in_memory": None, "num_proc": 2}
    options |= {"download_config": datasets.DownloadConfig(max_retries=3), "storage_options": None, "batch_size": 10}
    assert_rows(load_dataset(small, split="test", **options), stored(small, "test"))


@pytest.mark.parametrize("streaming", [False, True])
def test_features_choose_and_cast(small, streaming):
    features = datasets.Features({"input/pd": datasets.List(datasets.Value("float64"))})
    rows = load_dataset(small, split="test", features=features, streaming=streaming)
    assert rows.features == features
    assert_rows(rows, {"input/pd": stored(small, "test")["input/pd"].astype(float)})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"colums": []}, "Did you mean 'columns'"),
        ({"formulations": "DCOPF"}, "Did you mean 'formulation'"),
        ({"columns": ["input/pdd"]}, "Did you mean 'input/pd'"),
        ({"columns": ["ACOFP/primal/pg"]}, "Did you mean 'ACOPF/primal'"),
        ({"columns": ["ACOPF/primal/pg"], "formulation": "DCOPF"}, "among those asked for"),
        ({"columns": ["case/json"]}, "load_case"),
        ({"filters": [(SEED, "<", 5)]}, r"\.filter\(\)"),
        ({"download_mode": "force"}, "force_redownload"),
        ({"download_config": datasets.DownloadConfig(local_files_only=True)}, "HF_HUB_OFFLINE"),
        ({"num_proc": "4"}, "whole number"),
        ({"data_files": "valid-*"}, "no Parquet file matches.*data/"),
        ({"data_files": {"train": 5}}, "takes paths or patterns"),
        ({"data_dir": "elsewhere"}, "Unknown case"),
        ({"features": datasets.Features({"input/pd": datasets.Value("int8")})}, "cannot be cast"),
        ({"path": "parquet", "data_files": "a.parquet"}, "is a loader of `datasets`"),
    ],
)
def test_the_others_get_one_clear_error(small_parquet, options, message):
    with pytest.raises(PGLearnError, match=message):
        load_dataset(**{"path": small_parquet, "split": "test"} | options)


_ENDS = st.one_of(st.none(), st.integers(-60, 60))


@settings(max_examples=15)
@given(st.lists(st.tuples(_ENDS, _ENDS), min_size=1, max_size=3))
def test_slices_are_pythons(small_parquet, tmp_path_factory, slices):
    seeds = stored(small_parquet, "train", ["input"])[SEED].tolist()
    text = "+".join(f"train[{start}:{stop}]".replace("None", "") for start, stop in slices)
    rows = load_dataset(small_parquet, split=text, columns=[SEED], cache_dir=tmp_path_factory.mktemp("cache"))
    assert list(rows[SEED]) == [seed for start, stop in slices for seed in seeds[start:stop]]


def test_the_folds_of_a_cross_validation_are_stored_once(small, caches):
    folds = load_dataset(small, parts=[], split=[f"train[:{k}%]+train[{k + 25}%:]" for k in range(0, 100, 25)])
    assert sum(map(len, folds)) == 3 * len(stored(small, "train", ["input"])[SEED])
    load_dataset(small, parts=[], split="train[3:7]")
    assert len(list(caches.rglob("*.arrow"))) == 1


def test_pandas_indexes_rows_with_conic_duals(small, small_parquet):
    jabr = stored(small, "test")["SOCOPF/dual/jabr"]
    frame = load_dataset(small, split="test").to_pandas()
    for row in (frame.iloc[1], pd.concat([frame, frame]).iloc[1], frame.iloc[[1, 0]].iloc[0]):
        np.testing.assert_array_equal(row["SOCOPF/dual/jabr"], jabr[1])
    code = (
        "import sys, datasets, pandas; print(pandas.read_parquet(sys.argv[1]).iloc[1]['SOCOPF/dual/jabr'][2].tolist())"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, *small_parquet.glob("data/test-*")], capture_output=True, text=True
    )
    assert done.stdout == f"{jabr[1, 2].tolist()}\n", done.stderr


@pytest.mark.parametrize(("terminal", "progress"), [(True, True), (True, False), (False, True)])
def test_bars_need_a_terminal_and_consent(pglearn, monkeypatch, tmp_path, terminal, progress):
    stderr = io.StringIO()
    stderr.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stderr)
    datasets.enable_progress_bars()
    try:
        load_dataset(f"{ID}@script", parts=[], split="test", progress=progress)
        download(f"{ID}@script", tmp_path / "copy", parts=[], split="train", progress=False)
        assert not datasets.are_progress_bars_disabled()
    finally:
        datasets.disable_progress_bars()
    assert ("Generating" in stderr.getvalue(), bool(stderr.getvalue())) == (terminal and progress,) * 2


def test_only_a_large_local_split_gets_a_bar(small, monkeypatch, tmp_path):
    stderr = io.StringIO()
    stderr.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", stderr)
    datasets.enable_progress_bars()
    try:
        load_dataset(small, parts=[], split="test", cache_dir=tmp_path)
        assert not stderr.getvalue()
        monkeypatch.setattr("pglearn_datasets.builders.loading.preparing.QUICK_BYTES", 1000)
        load_dataset(small, parts=[], split="train", cache_dir=tmp_path)
    finally:
        datasets.disable_progress_bars()
    assert "train split" in stderr.getvalue()
