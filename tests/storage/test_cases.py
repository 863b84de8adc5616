"""Whatever a user gives as a case."""

import gzip
import io
import os
import shutil
from dataclasses import replace
from pathlib import Path

import datasets
import numpy as np
import pytest
from scipy.io import savemat

from pglearn_datasets import PGLearnError, PGLearnWarning, generate, load_case
from pglearn_datasets.generation.origin import find_origin
from pglearn_datasets.grid import read_case
from pglearn_datasets.grid.matpower import limits
from pglearn_datasets.grid.matpower.script import evaluate_script
from pglearn_datasets.grid.pglib import pglib_files
from pglearn_datasets.grid.reader import Choices
from pglearn_datasets.storage.conventions.case_json import dump_header
from pglearn_datasets.storage.header import Header

STORED = Path(__file__).parent / "format-1" / "paper"
posix = pytest.mark.skipif(os.name != "posix", reason="needs /dev")


@pytest.mark.parametrize("function", [load_case, read_case, lambda case: generate(case, 1, "out")])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("", "is an empty text"),
        (" ", "is an empty text"),
        ("grids\new.m", "has a control character"),
        ("a\0.m", "has a control character"),
        ("\ud800.m", "a character that no path can have"),
        ("~nobody-at-all/a.m", "there is no user"),
        ("a" * 300, "longer than a path may be"),
        pytest.param(r"C:\grids\a.m", "is a path on Windows", marks=posix),
        pytest.param(r"grids\a.m", "forward slashes", marks=posix),
        ({"pd": []}, "not as a dict"),
        (datasets.Dataset.from_dict({"pd": [1]}), "not as a Dataset"),
        (None, "not as a NoneType"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_what_is_no_case_is_refused_inside_a_dataset_too(monkeypatch, tmp_path, function, given, message):
    shutil.copy(STORED / "case.json.gz", tmp_path)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(PGLearnError, match=message):
        function(given)
    assert [path.name for path in tmp_path.iterdir()] == ["case.json.gz"]


def test_a_name_is_no_file_and_may_end_with_a_line_feed(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "3_lmbd").write_text("a log")
    assert load_case("3_lmbd").N == load_case("3_lmbd\n").N == 3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('case_file = ""', "case_file is empty"),
        ('pglib_case = ""', "pglib_case is empty"),
        ('case_file = 14\npglib_case = "3_lmbd"', "case_file must be a text"),
        ('case_file = "config.toml/"', "names .* as its grid"),
        ('case_file = "~nobody-at-all/a.m"', "there is no user"),
    ],
)
def test_a_config_that_names_no_usable_grid(tmp_path, line, message):
    (tmp_path / "config.toml").write_text(line)
    with pytest.raises(PGLearnError, match=message):
        load_case(tmp_path / "config.toml")


def test_a_case_from_python_is_checked_before_a_run(tmp_path):
    case = load_case("3_lmbd")
    with pytest.raises(PGLearnError, match="generator 1 has 'pgmin' 21"):
        generate(replace(case, pgmin=case.pgmax + 1), 1, tmp_path / "out")
    with pytest.raises(PGLearnError, match="has one bus as 'bus_fr' and 'bus_to'"):
        generate(replace(case, bus_to=case.bus_fr), 1, tmp_path / "out")
    with pytest.raises(PGLearnError, match="is not a bus of the grid at gen 1"):
        replace(case, gen_bus=[0.5, 1, 2])
    with pytest.warns(PGLearnWarning, match="ignoring the extras 'area'"):
        assert not load_case(replace(case, extras={"area": [1]})).extras


@pytest.fixture
def piped():
    """The path of a pipe that holds some bytes, as a shell's `<(...)` gives it."""
    ends = []

    def piped(data):
        out, into = os.pipe()
        ends.append(out)
        os.write(into, data)
        os.close(into)
        return f"/dev/fd/{out}"

    yield piped
    for end in ends:
        os.close(end)


def _mat_file(text):
    values = evaluate_script(text).values
    savemat(file := io.BytesIO(), {"mpc": {name.removeprefix("mpc."): value for name, value in values.items()}})
    return file.getvalue()


@posix
@pytest.mark.parametrize("kind", ["m", "m in UTF-16", "mat", "json", "json.gz", "toml"])
def test_a_pipe_is_told_by_its_content(piped, kind):
    expected, text = load_case("14_ieee"), pglib_files()["14_ieee"].read_text(encoding="utf-8")
    stored = dump_header(Header(expected, {"export_dir": "out", "sampler": {}}), "paper").encode()
    data = {
        "m": text.encode(),
        "m in UTF-16": text.encode("utf-16"),
        "mat": _mat_file(text),
        "json": stored,
        "json.gz": gzip.compress(stored),
        "toml": b'# mpc.bus = []\npglib_case = "14_ieee"\nexport_dir = "out"',
    }[kind]
    origin = find_origin(piped(data), Choices())
    np.testing.assert_array_equal(origin.case.bff, expected.bff)
    named = ("unnamed", "exact") if kind == "mat" else (expected.case, "basic")
    assert (origin.case.case, origin.case.network) == named
    # Only a user's own config may say where to write.
    assert ("export_dir" in origin.config) == (kind == "toml")


@posix
@pytest.mark.parametrize(("data", "message"), [(b"", "is empty"), (b"a,b\n1,2\n", "is no MATPOWER case, case.json")])
def test_a_pipe_with_something_else(piped, data, message):
    with pytest.raises(PGLearnError, match=message):
        load_case(piped(data))


@posix
@pytest.mark.parametrize("name", ["endless", "endless.m", "endless.mat", "endless.toml"])
def test_endless_input_is_cut_off(tmp_path, monkeypatch, name):
    monkeypatch.setattr(limits, "FILE_BYTES", 2**20)
    (tmp_path / name).symlink_to("/dev/zero")
    with pytest.raises(PGLearnError, match=r"is larger than \d+ MiB"):
        load_case(tmp_path / name)
