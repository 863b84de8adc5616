import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import read_all

from pglearn_datasets import PGLearnError, generate, solve, to_pyomo
from pglearn_datasets.extend import register_formulation, solve_pyomo
from pglearn_datasets.formulations import DCOPF, registry
from pglearn_datasets.solvers.reference import dispatch

EXAMPLES = Path(__file__).parents[2] / "examples"


def run_example(name, out):
    subprocess.run([sys.executable, EXAMPLES / name, out], check=True, capture_output=True)
    return read_all(out)


def test_a_plugged_in_formulation_generates_verifies_and_scores(tmp_path, cli):
    rows = run_example("custom_formulation.py", tmp_path / "data")
    good = rows["split"] != "infeasible"
    assert (rows["CappedDCOPF/primal/pg"][good] @ [1, 0.4, 0, 0, 0]).max() == pytest.approx(2)
    assert "Not checked" in cli("pglearn", "verify", tmp_path / "data").stderr

    # As an installed package would announce it.
    site = tmp_path / "site" / "capped-1.dist-info"
    site.mkdir(parents=True)
    shutil.copy(EXAMPLES / "custom_formulation.py", site.parent / "capped.py")
    (site / "METADATA").write_text("Name: capped\nVersion: 1\n")
    (site / "entry_points.txt").write_text("[pglearn_datasets.plugins]\ncapped = capped\n")
    env = os.environ | {"PYTHONPATH": str(site.parent)}
    checks = json.loads(cli("pglearn", "verify", tmp_path / "data", "--json", env=env).stdout)["checks"]
    assert sum(check["labels"] for check in checks if check["formulation"] == "CappedDCOPF") == good.sum()
    scored = cli(
        "pglearn-eval", tmp_path / "data/test/DCOPF/primal.h5", "--formulation", "CappedDCOPF", "--json", env=env
    )
    assert json.loads(scored.stdout)["violations"]["emissions"]["max"]["max"] > 0


def test_a_plugged_in_sampler_changes_the_papers_samples(tmp_path):
    rows = run_example("custom_sampler.py", tmp_path / "hot")
    plain = read_all(generate("14_ieee", 20, tmp_path / "plain", range=(0.6, 0.8), formulations="DCOPF", workers=1))
    assert np.sort(rows["input/pd"] / plain["input/pd"]).tolist() == [[1] * 10 + [2]] * 20
    with pytest.raises(PGLearnError, match="hot_spot"):
        generate(tmp_path / "hot", 5, tmp_path / "again")


def test_a_built_in_kind_cannot_be_replaced():
    with pytest.raises(PGLearnError, match="`kind` of its own"):
        register_formulation(type("Mine", (DCOPF,), {}), print)


@pytest.mark.parametrize("kind", ["SDPOPF", "SOCOPFQuad"])
def test_a_plug_in_keeps_a_name_that_the_first_release_left_free(monkeypatch, kind):
    monkeypatch.setattr(registry, "_kinds", dict(registry._kinds))
    monkeypatch.setattr(dispatch, "_PLUGINS", {})
    register_formulation(
        type("Mine", (DCOPF,), {"kind": kind}),
        lambda model, case, sample: solve_pyomo(to_pyomo(case, model, sample), model, case, sample),
    )
    labels, plain = (solve("14_ieee", {}, formulation=name) for name in (kind, "DCOPF"))
    np.testing.assert_allclose(labels[f"{kind}/primal/va"], plain["DCOPF/primal/va"], atol=1e-7)
