"""What `pglearn-eval` and `pglearn info --html` print and write."""

import errno
import json
import os
import shutil

import h5py
import pytest
from pages import NAME, Page

from pglearn_datasets import PGLearnError, evaluate, save_predictions
from pglearn_datasets.cli.commands import evaluate as evaluate_command
from pglearn_datasets.cli.commands import info, leaderboard
from pglearn_datasets.metrics.rendering import pages


def test_the_three_forms_of_a_report(small, labels, noisy, cli, tmp_path):
    data = labels(small, "DCOPF")
    path = save_predictions(
        tmp_path / "p.h5", noisy({"DCOPF/primal/pg": data.x["pg"]}, 0.01), dual=data.y, dataset=small, model=NAME
    )
    done = cli("pglearn-eval", path, "--json", "--project", 3, "--html", tmp_path / "r.html")
    assert json.loads(done.stdout, parse_constant=pytest.fail) == evaluate(path, project=3)
    page = Page(tmp_path / "r.html")
    assert page.ids == ["grid", "cost", "constraints", "worst", "duals"]
    assert NAME in page.text and "Largest gaps" in page.text
    assert {"Signed gap against total demand", "Violations by group"} < {image["alt"] for image in page.images}
    text = cli("pglearn-eval", path).stdout
    assert "\x1b" not in text and "<script>" in text
    for words in ("Completed: va (DC power flow)", "tolerance of 0.001", "kcl_p", "certified lower bound", "missing"):
        assert words in text


def test_a_page_of_perfect_or_dual_only_predictions(two_bus, labels, tmp_path):
    data = labels(two_bus, "DCOPF")
    for given, title in (
        (data.x, "Every instance is feasible at a tolerance of 0.001."),
        ({"dual/kcl_p": data.y["kcl_p"]}, "Duals"),
    ):
        evaluate(given, two_bus, formulation="DCOPF", html=tmp_path / "r.html")
        page = Page(tmp_path / "r.html")
        assert title in page.text and "svg" not in page.tags


def test_a_page_replaces_nothing_but_a_page(two_bus, cli, tmp_path):
    dataset = shutil.copytree(two_bus, tmp_path / "data")
    path = shutil.copy(dataset / "test/DCOPF/primal.h5", tmp_path / "p.html")
    for target in (path, dataset / "case.json", dataset):
        with pytest.raises(PGLearnError, match=r"not overwritten|is a folder"):
            evaluate(path, dataset, html=target)
    done = cli("pglearn", "info", dataset, "--html", dataset / "case.json", code=2)
    assert done.stdout == "" and done.stderr.count("\n") == 1
    assert (dataset / "case.json").read_bytes() == (two_bus / "case.json").read_bytes()


@pytest.mark.parametrize(
    ("html", "cause"), [("", "empty text"), ("~data/x.html", "no user"), ("a/x.html", "a is a file")]
)
def test_a_page_that_cannot_be_made_is_refused_first(tmp_path, monkeypatch, html, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a").touch()
    for module, absent in ((evaluate_command, "p.h5"), (info, "data"), (leaderboard, ["r.json"])):
        with pytest.raises(PGLearnError, match=cause):
            module.command(absent, html=html)


def test_a_full_disk_keeps_the_old_page(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "")

    (tmp_path / "r.html").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(PGLearnError, match=r"r\.html: cannot be written \(No space left"):
        pages.write_page(tmp_path / "r.html", pages.Page("new", [], {}, []))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_page_of_a_dataset(small_n1, cli, tmp_path):
    dataset = shutil.copytree(small_n1, tmp_path / "data", ignore=shutil.ignore_patterns("SOCOPF", "ACOPF"))
    for meta in dataset.glob("infeasible/*/meta.h5"):
        with h5py.File(meta, "a") as file:
            file["termination_status"][:] = "INFEASIBLE"
            file["termination_status"][0] = "TIME_LIMIT"
    summary = json.loads(cli("pglearn", "info", dataset, "--json", "--html", tmp_path / "i.html").stdout)
    page = Page(tmp_path / "i.html")
    assert page.ids == ["grid", "samples", "diversity", "formulation-DCOPF", "formulation-EDSoftThermal"]
    titles = ["Total demand", "Distinct active sets against samples"]
    titles += ["Cost", "Nodal price", "Solve time", "Binding constraints"] * 2
    assert [image["alt"] for image in page.images] == titles
    assert f"Infeasible share{100 * (summary['splits']['infeasible'] - 1) / 60:.3g}%" in page.text
    assert "Solver failed1.67%" in page.text and "The solver failed on 1 of the samples" in page.text


def test_the_page_that_compares_two_datasets(two_bus, tmp_path):
    other, name = shutil.copytree(two_bus, tmp_path / "<script>"), r"$\bad{$"
    for folder in other.glob("*/DCOPF"):
        folder.rename(folder.with_name(name))
    (other / "case.json").write_text((other / "case.json").read_text().replace('"DCOPF":', json.dumps(name) + ":"))
    info.command(str(two_bus), str(other), html=str(tmp_path / "c.html"))
    page = Page(tmp_path / "c.html")
    assert "ACOPF AACOPF B" in page.text and f"B: {other}" in page.text and f"{name} B" in page.text
    assert [image["alt"] for image in page.images][1:] == [f"Gap between AC and SOCOPF in {letter}" for letter in "AB"]
