"""What a newcomer types, and what all commands do alike."""

import json
import logging
import re
import shutil
import sys

import pytest

from pglearn_datasets import evaluate, load_dataset, save_predictions
from pglearn_datasets.cli import app, starting
from pglearn_datasets.cli.programs import described


@pytest.fixture
def typed(monkeypatch, capsys, tmp_path):
    """Run a line in this process, and return its exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(starting.gc, "freeze", lambda: None)
    logger = logging.getLogger("pglearn_datasets")
    for name in ("handlers", "propagate", "level"):  # which the command sets
        monkeypatch.setattr(logger, name, getattr(logger, name))

    def run(line):
        monkeypatch.setattr(sys, "argv", line.split())
        with pytest.raises(SystemExit) as ending:
            app.main_eval() if line.startswith("pglearn-eval") else app.main()
        return ending.value.code, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("line", "code", "text"),
    [
        ("pglearn -h", 0, "pglearn-eval runs/mlp"),
        ("pglearn help", 0, "Making data:"),
        ("pglearn help convert", 0, "Usage: pglearn convert SOURCE... --out DIR --layout"),
        ("pglearn generate -h", 0, "Random demand:"),
        ("pglearn-eval --version", 0, "pglearn-datasets 0."),
        ("pglearn eval p.h5 --json", 2, "Run: pglearn-eval p.h5 --json"),
        ("pglearn train . --model mpl --out run", 2, "Did you mean 'mlp'?"),
        ("pglearn predict run . --out p.h5", 2, "run: there is no such folder"),
        ("pglearn merge . --workers 0", 2, "for the workers; got 0"),
    ],
)
def test_asking_for_help_and_ordinary_slips(typed, line, code, text):
    found, out, err = typed(line)
    assert (found, text in (err if code else out)) == (code, True), out + err


@pytest.mark.parametrize(
    "words",
    [
        "{} --formulation ACOPF --formulation DCOPF --split test",
        "{} --formulations acopf,dcopf --split test",
        "--split test --formulation ACOPF DCOPF {}",
        "--formulation ACOPF, DCOPF --split=test {}",
        "--split test {} --formulation ACOPF DCOPF",
    ],
)
def test_a_list_may_be_written_in_any_way(typed, small, words):
    checks = json.loads(typed(f"pglearn verify {words.format(small)} --json")[1])["checks"]
    assert [(check["formulation"], check["split"]) for check in checks] == [("ACOPF", "test"), ("DCOPF", "test")]


def test_a_runs_folder_stands_for_its_predictions(typed, small, tmp_path):
    (tmp_path / "run").mkdir()
    shutil.copy(small / "test/DCOPF/primal.h5", tmp_path / "run/predictions.h5")
    flags = f"--dataset {small} --formulation dcopf --json"
    assert json.loads(typed(f"pglearn-eval run {flags}")[1])["formulation"] == "DCOPF"
    assert len(json.loads(typed(f"pglearn leaderboard run {flags}")[1])["boards"]) == 1


def test_the_choices_that_are_checked_early_are_the_librarys():
    pytest.importorskip("torch")
    from pglearn_datasets.builders.exporting.conversion import LAYOUTS
    from pglearn_datasets.learn.models import options

    train = {"model": options.RECIPES, "optimizer": options.OPTIMIZERS, "activation": options.ACTIVATIONS}
    for command, flags in {"train": train | {"loss": options.ERRORS}, "convert": {"layout": LAYOUTS}}.items():
        for part in (part for part in described(command).params if part.name in flags):
            with pytest.raises(ValueError, match="Choose from") as refusal:
                part.callback(None, part, "?")
            assert set(re.findall(r"\w+", str(refusal.value).partition("from:")[2])) == set(flags[part.name])


def test_a_step_that_is_run_twice_says_what_happens(typed, tmp_path):
    line = "pglearn generate 14_ieee --samples 1 --range 0.8 0.9 --formulations DCOPF --workers 1 --out data"
    first, again = typed(line), typed(line)
    assert "1 sample: " in first[1]
    assert ["nothing is solved again" in run[2] for run in (first, again)] == [False, True]
    (tmp_path / "run").mkdir()
    (tmp_path / "run/predictions.h5").touch()
    assert "holds a finished run" in typed("pglearn train data --model mlp --out run")[2]


def test_a_report_ends_with_its_two_main_figures(typed, small):
    last = typed(f"pglearn-eval {small}/test/DCOPF/primal.h5")[1].splitlines()[-1]
    assert re.fullmatch(r"In short: the mean optimality gap is \S+%, and 100% of the answers are feasible.", last)


def test_a_formulation_may_be_in_any_letter_case(small, tmp_path):
    rows = load_dataset(small, formulation="edsoftthermal", parts="primal", split="test").with_format("numpy")[:]
    assert evaluate(rows, small, formulation="EDSOFTTHERMAL")["formulation"] == "EDSoftThermal"
    saved = save_predictions(tmp_path / "p.h5", rows, dataset=small, formulation="edsoftthermal")
    assert evaluate(saved)["formulation"] == "EDSoftThermal"
