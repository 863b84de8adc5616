import re
import runpy
import sys
from pathlib import Path

import pytest

from pglearn_datasets.metrics.leaderboard.ranking import SOLVER, rank

ROOT = Path(__file__).parents[2]


@pytest.fixture
def script(monkeypatch, capsys):
    """Run a script in this process, which has torch imported already, and return what it prints."""

    def run(path, *arguments):
        monkeypatch.setattr(sys, "argv", [path, *map(str, arguments)])
        monkeypatch.syspath_prepend((ROOT / path).parent)
        runpy.run_path(str(ROOT / path), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("name", ["train_and_score", "own_model", "graph_network"])
def test_an_example_ends_with_a_score(script, small, tmp_path, name):
    printed = script(f"examples/{name}.py", small, *[tmp_path / "run"] * (name == "train_and_score"))
    assert float(re.search(r"mean gap ([\d.]+)%", printed)[1]) < 25


def test_the_leaderboard_has_every_model(script, small, tmp_path):
    printed = script("benchmarks/leaderboard.py", "models", "--data", small, "--out", tmp_path, "--epochs", 1)
    assert printed.strip() == (tmp_path / "models.md").read_text().strip()
    assert {"linear", "mlp", "penalty", "ldf", "gnn", "feasible", "e2elr", SOLVER} <= set(
        re.findall(r"^\| (.+?) \|", printed, re.M)
    )
    assert sorted(len(board["entries"]) for board in rank(tmp_path.glob("[AE]*/*.json"))) == [4, 7]
