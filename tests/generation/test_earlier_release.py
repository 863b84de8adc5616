"""Data of release 0.1.0 keeps its outage rule.

That release made `release-0.1.0/whole` with `OPTIONS` and 8 samples, and `half` as shard 1/2 of the same.
"""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import read_all

from pglearn_datasets import PGLearnError, PGLearnWarning, generate
from pglearn_datasets.builders import convert
from pglearn_datasets.generation import merge
from pglearn_datasets.storage import open_store
from pglearn_datasets.storage.conventions.hdf5_files import open_hdf5

RELEASE = Path(__file__).with_name("release-0.1.0")
QUIET = {"workers": 1, "progress": False}
LAYOUT = {"layout": "published", "compress": True, **QUIET}
OPTIONS = {"formulations": "DCOPF", "n_minus_1": True, "solver": "reference", **LAYOUT}
LEGACY = [21, 4, 4, 20, 19, 7, 21, 24, 21, 9, 8, 16]  # what it drew for seeds 1 to 12: 20 branches, then generators


def outages(folder):
    rows = read_all(folder)
    return np.hstack([rows["input/branch_status"], rows["input/gen_status"]]).argmin(1).tolist()


def copy(name, tmp_path):
    return shutil.copytree(RELEASE / name, tmp_path / name)


@pytest.mark.parametrize("name", ["whole", "half"])
def test_the_same_command_grows_or_continues_it(tmp_path, name):
    assert outages(RELEASE / "whole") == LEGACY[:8]
    out = generate("14_ieee", 12, copy(name, tmp_path), **OPTIONS)
    assert outages(out) == LEGACY
    assert open_store(out).header.config == open_store(RELEASE / "whole").header.config
    with open_hdf5([out / "train/input.h5.gz"], "") as file:
        assert isinstance(file["rmax"], h5py.Dataset)
        assert file["rmax"][:].tolist() == [[0] * 5] * len(file["seed"])


def test_its_shards_merge_with_new_ones(tmp_path):
    assert outages(merge(generate("14_ieee", 8, copy("half", tmp_path), shard="2/2", **OPTIONS))) == LEGACY[:8]


@pytest.mark.parametrize("form", ["folder", "case file", "parquet"])
def test_as_a_config_it_keeps_its_rule(tmp_path, form):
    source = RELEASE / "whole" / ("case.json.gz" if form == "case file" else "")
    if form == "parquet":
        source = convert(source, tmp_path / "parquet", "parquet", progress=False)
    out = generate(source, 12, tmp_path / "out", n_minus_1=form == "folder" or None, **QUIET)
    assert outages(out) == LEGACY
    assert open_store(out).header.config == open_store(RELEASE / "whole").header.config


def test_new_data_names_its_rule_and_never_joins_the_old(tmp_path):
    new = generate("14_ieee", 8, tmp_path / "new", **OPTIONS)
    assert open_store(new).header.config["sampler"]["status"] == {"type": "Nminus1", "rule": "PGLearn.jl"}
    assert outages(new) != LEGACY[:8]
    for source, out in ((new, copy("whole", tmp_path)), (RELEASE / "whole", new)):
        with pytest.raises(PGLearnError, match=r"sampler\.status\.rule is"):
            generate(source, 12, out, **LAYOUT)


def test_a_published_id_says_that_an_old_folder_keeps_its_outages(tmp_path):
    with pytest.warns(PGLearnWarning, match="not PGLearn.jl's"):
        out = generate("PGLearn/PGLearn-Small-14_ieee-nminus1", 8, copy("whole", tmp_path), range=(0.7, 1.1), **OPTIONS)
    assert outages(out) == LEGACY[:8]
