"""Zeroed blocks, as a crash or a failing disk leaves them."""

import faulthandler
import json
import shutil
import warnings

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading import assert_equal

from pglearn_datasets import PGLearnError
from pglearn_datasets.storage import open_store
from pglearn_datasets.storage.contents import ChangedWarning
from pglearn_datasets.storage.conventions.hdf5_files import open_hdf5


@pytest.fixture(autouse=True)
def _ends_if_hung():
    """Nothing but the end of the process stops a loop inside HDF5."""
    faulthandler.dump_traceback_later(600, exit=True, file=2)
    yield
    faulthandler.cancel_dump_traceback_later()


def _read(store):
    with warnings.catch_warnings(action="error", category=ChangedWarning), store.open("train", ["DCOPF/meta"]) as table:
        return table.read()


def test_a_zeroed_block_is_reported_or_changes_nothing(forty, tmp_path):
    copy = shutil.copytree(forty, tmp_path / "copy")
    store, path = open_store(copy), copy / "train/DCOPF/meta.h5"
    sound, expected, reported = path.read_bytes(), _read(store), 0
    for start in range(0, len(sound), 512):
        path.write_bytes(sound[:start] + bytes(len(sound[start : start + 512])) + sound[start + 512 :])
        try:
            assert_equal(_read(store), expected)
        except (PGLearnError, ChangedWarning):
            reported += 1
    assert reported > 10


def test_zeroed_statuses_show_without_a_record(forty, tmp_path):
    copy = shutil.copytree(forty, tmp_path / "copy")
    document = json.loads((copy / "case.json").read_text())
    del document["pglearn"]["contents"]
    (copy / "case.json").write_text(json.dumps(document))
    with h5py.File(path := copy / "train/DCOPF/meta.h5") as file:
        start = file["termination_status"].id.get_offset()
    with path.open("rb+") as file:
        file.seek(start)
        file.write(bytes(64))
    with pytest.raises(ChangedWarning, match="'DCOPF/meta/termination_status' is empty"):
        _read(open_store(copy))


@given(st.lists(st.integers(0, 80) | st.integers(4000, 9000), min_size=1, max_size=200))
def test_the_guard_passes_every_heap_that_hdf5_writes(tmp_path_factory, lengths):
    path, texts = tmp_path_factory.getbasetemp() / "texts.h5", [b"x" * length for length in lengths]
    with h5py.File(path, "w") as file:
        file.create_dataset("texts", data=texts, dtype=h5py.string_dtype())
        file["texts"][::3] = texts[::3] = [b"again"] * len(texts[::3])  # leaves freed entries
    with open_hdf5([path], "texts") as file:
        assert file["texts"][:].tolist() == texts


def test_an_edit_that_is_not_on_disk_yet_is_read(three, tmp_path):
    copy = shutil.copytree(three, tmp_path / "copy")
    with h5py.File(copy / "test/input.h5", "r+") as file:
        (demand := file["data/pd"])[0, 0] = 7
        with open_store(copy).open("test", ["input"]) as table:
            np.testing.assert_array_equal(table.read()["input/pd"], demand)
