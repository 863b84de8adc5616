"""However a run ends, nothing is overwritten and the same command works again."""

import errno
import logging
import os
import shutil
import signal
import sys

import h5py
import pytest

from pglearn_datasets import PGLearnError
from pglearn_datasets.cli.app import main
from pglearn_datasets.learn import load_model, train
from pglearn_datasets.learn.models import run
from pglearn_datasets.learn.models.task import ProxyTask
from pglearn_datasets.metrics.scoring import input_record

QUICK = {"epochs": 1, "width": 16, "depth": 2, "progress": False}
FILES = ["model.pt", "predictions.h5", "training.json"]


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def during_training(monkeypatch, action):
    step = ProxyTask.training_step
    monkeypatch.setattr(ProxyTask, "training_step", lambda *arguments: (action(), step(*arguments[:2]))[1])


@pytest.mark.parametrize("name", ["model.pt", "training.json", "notes.txt"])
def test_a_users_file_is_never_overwritten(small, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(PGLearnError, match="nothing is overwritten"):
        train(small, "mlp", tmp_path, **QUICK)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_live_run_keeps_its_folder_and_a_killed_one_does_not(small, tmp_path, monkeypatch):
    live, killed = tmp_path / "live", tmp_path / "killed"

    def meanwhile():
        with pytest.raises(PGLearnError, match="another process"):
            train(small, "mlp", live, **QUICK)
        shutil.copytree(live, killed)  # what a kill leaves: the files without the lock
        (live / "log.txt").write_text("mine")

    with monkeypatch.context() as patch:
        during_training(patch, meanwhile)
        train(small, "mlp", live, **QUICK)
    assert names(live) == ["log.txt", *FILES]
    (killed / "training.json").touch()  # and what a kill of version 0.1.0 left
    train(small, "mlp", killed, **QUICK)
    assert names(killed) == FILES
    with pytest.raises(PGLearnError, match="nothing is overwritten"):
        train(small, "mlp", killed, **QUICK)


def test_a_finished_run_waits_for_a_file_that_took_its_name(small, tmp_path, monkeypatch):
    mine = tmp_path / "model.pt"
    during_training(monkeypatch, lambda: mine.write_text("mine"))
    with pytest.raises(PGLearnError, match="The run is in"):
        train(small, "mlp", tmp_path, **QUICK)
    assert mine.read_text() == "mine"
    mine.unlink()
    with pytest.raises(PGLearnError, match="is not empty"):
        train(small, "mlp", tmp_path, **QUICK)
    assert names(tmp_path) == FILES


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_command_with_its_code(small, tmp_path, monkeypatch, capsys, number):
    during_training(monkeypatch, lambda: signal.raise_signal(number))
    monkeypatch.setattr(sys, "argv", ["pglearn", "train", str(small), "--model", "mlp", "--out", str(tmp_path)])
    logger = logging.getLogger("pglearn_datasets")
    for name in ("handlers", "propagate", "level"):  # which the command sets
        monkeypatch.setattr(logger, name, getattr(logger, name))
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == 128 + number
    assert capsys.readouterr().err.count("Stopped") == 1
    assert not names(tmp_path)


def test_a_caller_keeps_its_signal_handlers(small, tmp_path, monkeypatch):
    def handlers():
        return [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]

    def interrupt():
        seen.append(handlers())
        raise KeyboardInterrupt

    before, seen = handlers(), []
    during_training(monkeypatch, interrupt)
    with pytest.raises(KeyboardInterrupt):
        train(small, "mlp", tmp_path, **QUICK)
    assert [*seen, handlers()] == [before, before]
    assert not names(tmp_path)


@pytest.mark.parametrize("full_after", ["_first_guess", "save_model"])
def test_a_full_disk_is_named_and_a_saved_model_is_kept(small, tmp_path, monkeypatch, full_after):
    resource = pytest.importorskip("resource")
    limits, step = resource.getrlimit(resource.RLIMIT_FSIZE), getattr(run, full_after)

    def filling(*args, **kwargs):
        result = step(*args, **kwargs)
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, limits[1]))
        return result

    monkeypatch.setattr(run, full_after, filling)
    with pytest.raises(PGLearnError, match=f"cannot be written .{os.strerror(errno.EFBIG)}"):
        try:
            train(small, "mlp", tmp_path, **QUICK)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [load_model(path).settings["width"] for path in tmp_path.rglob("model.pt")] == [16] * (
        full_after != "_first_guess"
    )
    monkeypatch.undo()
    train(small, "mlp", tmp_path, **QUICK)
    assert names(tmp_path) == FILES


def test_predictions_are_bound_to_the_inputs_that_were_loaded(small, small_n1, tmp_path, monkeypatch):
    def regenerate(source):
        shutil.rmtree(data, ignore_errors=True)
        shutil.copytree(source, data)

    data = tmp_path / "data"
    regenerate(small)
    predictions = train(data, "mlp", tmp_path / "before", **QUICK)
    with h5py.File(predictions) as file:
        assert input_record.ENTRY in {*file, *file.attrs}
    during_training(monkeypatch, lambda: regenerate(small_n1))
    with pytest.raises(PGLearnError, match="written anew during training"):
        train(data, "mlp", tmp_path / "during", **QUICK)


def test_a_disk_without_room_for_the_model_is_refused_before_training(small, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=100))
    with pytest.raises(PGLearnError, match="the model alone needs"):
        train(small, "mlp", tmp_path, **QUICK)
