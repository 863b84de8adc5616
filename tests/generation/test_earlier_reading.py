"""Data from a file that the `exact` network has since come to read more fully.

Release 0.1.0 made `release-0.1.0-exact/whole` from `grid.m` with `OPTIONS` and 6 samples, and `half` as shard 1/2.
"""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import read_all

from pglearn_datasets import PGLearnError, PGLearnWarning, generate, load_case
from pglearn_datasets.generation.earlier_reading import continued_case
from pglearn_datasets.storage import Header, open_store

RELEASE = Path(__file__).with_name("release-0.1.0-exact")
OPTIONS = {"formulations": "DCOPF", "solver": "reference", "layout": "published", "compress": True}
OPTIONS |= {"workers": 1, "progress": False}


@pytest.mark.parametrize(("name", "samples"), [("half", 6), ("whole", 8)])
def test_the_same_command_goes_on_with_the_stored_grid(tmp_path, name, samples):
    out = shutil.copytree(RELEASE / name, tmp_path / name)
    with pytest.warns(PGLearnWarning, match="±60°, derived ratings .*, chords .*, only the largest island and no DC"):
        generate(RELEASE / "grid.m", samples, out, **OPTIONS)
    ours, theirs = read_all(out), read_all(RELEASE / "whole")
    assert len(ours["input/seed"]) == samples
    np.testing.assert_allclose(ours["DCOPF/primal/pg"][:6], theirs["DCOPF/primal/pg"], atol=1e-6)
    assert open_store(out).header.version == 1


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("20 1 50", "20 1 51"),  # a load
        ("120 2400", "120 2500"),  # the end of the piecewise cost
        ("0.02 0  0 0", "0.02 90 0 0"),  # a rating where there was none
        ("0    60 0", "0    0  0"),  # and the reverse
        ("0 1 -360 360;\n    20", "0 1 -50 50;\n    20"),  # angle limits
        ("-30  30", "0 0"),
        ("0.98 2", "0.98 3"),  # a phase shift
        ("25 40 0.01", "20 40 0.01"),  # another island
    ],
)
def test_a_file_that_has_changed_is_refused(tmp_path, old, new):
    text = (RELEASE / "grid.m").read_text()
    assert text.count(old) == 1
    (tmp_path / "grid.m").write_text(text.replace(old, new))
    with pytest.raises(PGLearnError, match="another config"):
        generate(tmp_path / "grid.m", 6, shutil.copytree(RELEASE / "half", tmp_path / "half"), **OPTIONS)


def test_only_an_earlier_release_and_its_dc_model_count():
    case, stored = load_case(RELEASE / "grid.m"), load_case(RELEASE / "whole")
    assert continued_case(case, Header(stored)) is stored
    assert continued_case(case, Header(replace(stored, extras={"branch_row": [1, 2, 3]}))) is case
    assert continued_case(other := replace(case, dc_model="matpower"), Header(stored)) is other
