"""Counts and checksums, and what `verify` makes of a dataset that is damaged or only a part."""

import contextlib
import json
import re
import shutil
import warnings

import h5py
import numpy as np
import pyarrow.parquet as pq
import pytest
import typer
import xxhash
from huggingface_hub import utils
from hypothesis import given
from hypothesis import strategies as st
from reading import assert_equal, stored

from pglearn_datasets import PGLearnError, PGLearnWarning, generate, load_dataset
from pglearn_datasets.builders import convert, download
from pglearn_datasets.cli.commands.verify import command
from pglearn_datasets.metrics.inspection.verify import verify
from pglearn_datasets.storage import open_store
from pglearn_datasets.storage.contents import Audit, ChangedWarning, Checksums, Contents
from pglearn_datasets.storage.hub import client
from pglearn_datasets.storage.parquet import writer


@pytest.fixture
def copy(forty, tmp_path, caches):
    return shutil.copytree(forty, tmp_path / "copy")


def forget_record(folder):
    """As the first release wrote it."""
    document = json.loads((folder / "case.json").read_text())
    del document["pglearn"]["contents"]
    (folder / "case.json").write_text(json.dumps(document))


@pytest.fixture
def said(capsys):
    def run(folder, code, **options):
        with pytest.raises(typer.Exit) as stop:
            command(str(folder), **options)
        text = capsys.readouterr().out
        assert stop.value.exit_code == code, text
        return text

    return run


def test_a_checksum_is_xxh3_of_the_stored_values(forty):
    record = json.loads((forty / "case.json").read_text())["pglearn"]["contents"]
    with h5py.File(forty / "train/input.h5") as file:
        assert record["rows"]["train"] == len(file["data/pd"])
        assert record["xxh3"]["train"]["input/data/pd"] == xxhash.xxh3_64_hexdigest(file["data/pd"][:].tobytes())
    assert not open_store(forty).header.contents  # or it would go on into plans and checkpoints


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 10)), max_size=8), st.none() | st.integers(0, 9))
def test_any_order_of_reading_finds_a_change_and_invents_none(reads, changed):
    values, checksums, audit = np.arange(20.0).reshape(10, 2), Checksums(), Audit("x")
    checksums.add("input/pd", values)
    audit.expect(Contents("paper", {"test": 10}, {"test": checksums.all()}), "test", 10, ["input"], ["input/pd"])
    if changed is not None:
        values[changed, 1] += 1
    for start, stop in [*reads, (0, 10)]:
        audit.see("input/pd", start, values[start:stop])
    assert bool(audit.changes) == (changed is not None)


@pytest.mark.parametrize(("layout", "compress"), [("published", True), ("parquet", False)])
def test_a_copy_has_its_own_record_and_passes(forty, tmp_path, said, layout, compress):
    out = convert(forty, tmp_path / "out", layout, compress=compress, progress=False)
    assert open_store(out).contents.rows == {split: open_store(forty).rows(split) for split in open_store(forty).splits}
    text = said(out, 0)
    assert "Every label passes" in text
    assert "Not checked" not in text


def test_a_grown_dataset_has_its_own_record(three, tmp_path):
    copy = shutil.copytree(three, tmp_path / "copy")
    generate("14_ieee", 5, copy, formulations="DCOPF", workers=1, progress=False)
    assert sum(open_store(copy).contents.rows.values()) == 5
    assert verify(copy)["passed"]


def _train_as_test(folder):
    shutil.rmtree(folder / "test")
    shutil.copytree(folder / "train", folder / "test")


def _edit(path, change):
    with h5py.File(path, "r+") as file:
        change(file)


def _drop_first_row(folder):
    for path in (folder / "train").rglob("*.h5"):
        with h5py.File(path, "r+") as file:
            keys = []
            file.visit(keys.append)
            for key in (key for key in keys if getattr(file[key], "ndim", 0)):
                file[key] = file.pop(key)[1:]


def _repeat_a_seed(folder):
    for path in ("input.h5", "DCOPF/meta.h5", "EDSoftThermal/meta.h5"):
        with h5py.File(folder / "train" / path, "r+") as file:
            seeds = file.get("meta/seed") or file["seed"]
            seeds[1] = seeds[0]


@pytest.mark.parametrize("has_record", [True, False])
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: shutil.rmtree(folder / "test"), "the split test is missing"),
        (_train_as_test, "train and test share"),
        (lambda folder: [shutil.rmtree(path) for path in list(folder.glob("*/DCOPF"))], "DCOPF is missing"),
        (_drop_first_row, "Incomplete: (train has|1 seed)"),
        (_repeat_a_seed, "train has 1 seed.s. more than once"),
    ],
)
def test_verify_tells_what_is_wrong_with_the_whole(copy, said, damage, message, has_record):
    if not has_record:
        forget_record(copy)
    damage(copy)
    text = said(copy, 1)
    assert re.search(message, text)
    assert "pass" not in text.splitlines()[-1]
    assert ("since none were recorded" in text) != has_record
    assert stored(copy, "train")  # it can still be read


def test_a_formulation_of_another_run_is_noticed_without_a_record(copy):
    forget_record(copy)
    _edit(copy / "test/DCOPF/meta.h5", lambda file: file["seed"].write_direct(file["seed"][:] + 100))
    with pytest.warns(ChangedWarning, match="'DCOPF/meta/seed' differs from 'input/seed'"):
        load_dataset(copy, split="test")


def test_an_edit_that_no_label_shows_is_found_and_a_copy_accepts_it(copy, tmp_path, said):
    _edit(copy / "test/DCOPF/meta.h5", lambda file: file["solve_time"].write_direct(file["solve_time"][:] + 1))
    _edit(copy / "test/EDSoftThermal/meta.h5", lambda file: file.pop("build_time"))
    text = said(copy, 1)
    assert "'DCOPF/meta/solve_time' has changed" in text
    assert "has lost 'EDSoftThermal/meta/build_time'" in text
    with pytest.warns(ChangedWarning):
        out = convert(copy, tmp_path / "out", "paper", progress=False)
    assert "Every label passes" in said(out, 0)


def test_an_added_array_loads_without_a_word(copy):
    _edit(copy / "test/input.h5", lambda file: file.copy("data/pd", "data/price"))
    with warnings.catch_warnings(action="error", category=PGLearnWarning):
        assert "input/price" in load_dataset(copy, split="test").column_names
    report = verify(copy)
    assert report["passed"]
    assert "input/data/price" in report["unchecked"][0]


def test_an_empty_split_of_parquet_needs_no_checksums(three, tmp_path):
    assert verify(convert(three, tmp_path / "out", "parquet", progress=False))["unchecked"] == []


def test_parquet_that_is_rewritten_or_lacks_a_shard(forty, tmp_path, monkeypatch, caches, said):
    monkeypatch.setattr(writer, "SHARD_BYTES", 15_000)
    out = convert(forty, tmp_path / "out", "parquet", progress=False)
    first, second, *_ = sorted(out.glob("data/train-*"))
    pq.write_table(pq.read_table(first), first, row_group_size=3)
    assert verify(out)["passed"]
    pq.write_table((table := pq.read_table(first)).take(list(reversed(range(len(table))))), first)
    with pytest.warns(ChangedWarning, match="has changed"):
        load_dataset(out, split="train")
    second.unlink()
    assert "only a part" in said(out, 1)
    assert "only a part" in said(convert(out, tmp_path / "part", "paper", progress=False), 0)


@pytest.mark.parametrize("has_record", [True, False])
@pytest.mark.parametrize("asked", [{"split": "train"}, {"split": "train[:5]"}, {"formulation": "DCOPF"}])
def test_a_downloaded_part_passes_as_a_part(copy, tmp_path, said, asked, has_record):
    if not has_record:
        forget_record(copy)
    part = download(copy, tmp_path / "part", progress=False, **asked)
    assert said(part, 0).endswith("This is only a part of a dataset. The labels that it has pass.\n")
    if has_record:
        shutil.rmtree(part / "train/DCOPF")
        with pytest.raises(PGLearnError, match="is missing") if "formulation" in asked else contextlib.nullcontext():
            assert verify(part)["missing"] == ["DCOPF is missing"]


@pytest.mark.parametrize("asked", [{"parts": []}, {"parts": "primal"}])
def test_no_labels_is_no_pass(forty, tmp_path, said, asked):
    assert "There is no label to check" in said(download(forty, tmp_path / "part", progress=False, **asked), 1)


def test_what_is_not_asked_for_is_not_missed(copy):
    shutil.rmtree(copy / "test")
    assert verify(copy, splits=["train"])["passed"]


def test_unsplit_data_opens_as_train(forty, tmp_path):
    flat = shutil.copytree(forty / "infeasible", tmp_path / "flat")
    with pytest.raises(PGLearnError, match="If it is a split, give the folder above"):
        open_store(flat)
    shutil.copy(forty / "case.json", flat)
    document = json.loads((flat / "case.json").read_text())
    del document["pglearn"]["contents"], document["config"]["first_seed"]
    (flat / "case.json").write_text(json.dumps(document))
    with pytest.warns(PGLearnWarning, match="is not split, so train holds every sample"):
        assert_equal(stored(flat, "train"), stored(forty, "infeasible"))
    report = verify(flat)
    assert not report["missing"]
    assert not any(check["failed"] for check in report["checks"])
    assert {path.name for path in convert(flat, tmp_path / "out", "paper", progress=False).iterdir()} == {
        "case.json",
        "train",
    }


@pytest.mark.parametrize("progress", [False, True])
def test_verify_silences_the_bars_of_the_hub(hub, three, monkeypatch, progress):
    hub.serve("me/three", three)
    fetch, silenced = client.hub.hf_hub_download, set()

    def watched(*arguments, **options):
        silenced.add(utils.are_progress_bars_disabled())
        return fetch(*arguments, **options)

    monkeypatch.setattr(client.hub, "hf_hub_download", watched)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    utils.enable_progress_bars()
    verify("me/three", progress=progress)
    assert silenced == {not progress}
