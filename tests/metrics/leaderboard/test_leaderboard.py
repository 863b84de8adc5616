"""What `pglearn leaderboard` ranks, prints and refuses."""

import csv
import gzip
import io
import json

import numpy as np
import pytest
from pages import NAME, Page

from pglearn_datasets import PGLearnError, evaluate, save_predictions
from pglearn_datasets.metrics.leaderboard import formats
from pglearn_datasets.metrics.leaderboard.ranking import rank
from pglearn_datasets.storage import open_store


@pytest.fixture
def saved(two_bus, tmp_path):
    """Write the report of a DC model that gives this dispatch."""

    def write(name, pg, *, rows=3, model=None, times=None, **options):
        seeds = {"seed": open_seeds(two_bus)[:rows], "model": model} | (times or {})
        report = evaluate({"pg": [pg] * rows} | seeds, two_bus, formulation="DCOPF", partial=True, **options)
        (tmp_path / f"{name}.json").write_text(json.dumps(report, indent=2))
        return tmp_path / f"{name}.json"

    def open_seeds(dataset):
        with open_store(dataset).open("test", ["input"]) as table:
            return table.read()["input/seed"]

    return write


def test_the_rank_is_never_by_gap_alone(saved):
    dispatches = {"no gap": [1.3, 0.4], "nearly": [1.1, 0.4], "dear": [0.5, 1], "twin": [0.5, 1], "best": [0.9, 0.6]}
    paths = [saved(name, pg) for name, pg in dispatches.items()]
    (board,) = rank([*paths, paths[0]])
    assert [(entry["rank"], entry["model"], entry["pareto"]) for entry in board["entries"]] == [
        (1, "best", True),
        (2, "dear", False),
        (2, "twin", False),
        (4, "nearly", False),
        (5, "no gap", True),
    ]


def test_predictions_are_ranked_with_reports(saved, two_bus, cli, tmp_path):
    def given(pg):
        return {"pg": np.array([pg] * 3)}

    about = {"dataset": str(two_bus), "formulation": "DCOPF"}
    plain = save_predictions(tmp_path / "plain.h5", given([0.9, 0.6]), **about)
    packed = save_predictions(tmp_path / "p.h5", given([0.5, 1]), **about)
    (tmp_path / "packed.h5.gz").write_bytes(gzip.compress(packed.read_bytes()))
    np.savez(tmp_path / "zeros.npz", **given([0, 0]), **about)
    report = saved("report", [0.9, 0.6])
    paths = [tmp_path / "zeros.npz", tmp_path / "packed.h5.gz", report, plain, packed.rename(tmp_path / "bare")]
    (board,) = json.loads(cli("pglearn", "leaderboard", *paths, "--json").stdout)["boards"]
    found = {entry.pop("model"): entry | {"report": None} for entry in board["entries"]}
    assert [(name, entry["rank"]) for name, entry in found.items()] == [
        ("plain", 1), ("report", 1), ("bare", 3), ("packed", 3), ("zeros", 5)
    ]  # fmt: skip
    assert found["plain"] == found["report"]

    np.savez(unnamed := tmp_path / "report.npz", **given([1, 0.5]))
    with pytest.raises(PGLearnError, match=r"report\.npz: does not say which dataset"):
        rank([report, unnamed])
    (board,) = rank([report, unnamed], **about)
    assert [row[1] for row in formats.board_table(board).rows] == [f"report ({unnamed})", f"report ({report})"]
    with pytest.raises(PGLearnError, match="--tolerance is for scoring files of predictions"):
        rank([report], tolerance=0.1)


def test_a_model_that_is_slower_than_solving_is_told_so(saved):
    def standing(*paths):
        (board,) = rank(paths)
        table = formats.board_table(board)
        assert "bound gap" not in table.headings
        return {row[1]: ("slower than solving" in row[3], row[-1]) for row in table.rows}

    times = {"batched": {"throughput": 50, "inference_time": 0.1}, "single": {"inference_time": 0.1}, "untimed": {}}
    paths = [saved(name, [1, 0.5], times=own) for name, own in times.items()]
    solver = saved("solver", [1, 0.5], times={"throughput": 100, "inference_time": 0.3})
    expected = {"batched": (True, "0.5"), "single": (False, "3"), "untimed": (False, "-"), "solver": (False, "1")}
    assert standing(*paths, solver) == expected

    stored = json.loads(solver.read_text())["timing"]["solver_time"]["mean"]
    paths = [saved(name, [1, 0.5], times={"throughput": ratio / stored}) for name, ratio in (("a", 0.25), ("b", 4))]
    assert standing(*paths) == {"a": (True, "0.25"), "b": (False, "4")}


def test_duals_are_listed_with_their_bound(two_bus, saved, tmp_path):
    prices = {"dual/kcl_p": [[1000.0, 1000.0]] * 3}
    (board,) = rank(
        [saved("r", [1, 0.5]), save_predictions(tmp_path / "y.h5", prices, dataset=two_bus, formulation="DCOPF")]
    )
    table = formats.board_table(board)
    assert [row[table.headings.index("bound gap")] for row in table.rows] == ["-", "40%"]


def test_what_rounding_does_to_the_labels_costs_no_model_anything(saved):
    def on_stiff_branches(path, violation):
        report = json.loads(path.read_text())
        report["labels"]["max_violation"]["mean"], report["max_violation"]["mean"] = 0.01234, violation
        path.write_text(json.dumps(report))
        return path

    models = {"exact, but dearer": ([0.99, 0.51], 0), "labels": ([1, 0.5], 0.01234), "worse": ([1, 0.5], 0.015)}
    paths = [on_stiff_branches(saved(name, pg), violation) for name, (pg, violation) in models.items()]
    stiff, float64 = rank([*paths, saved("on a copy in float64", [1, 0.5])])
    scores = {entry["model"]: entry["score"] for entry in stiff["entries"]}
    assert scores == pytest.approx({"labels": 0, "exact, but dearer": 0.008, "worse": 0.02}, abs=1e-7)
    assert "labels' violation 0.013" in formats.board_table(stiff).title and float64["allowance"] == 0.001


def test_unlike_reports_are_not_ranked_together(saved, small, tmp_path):
    (other := tmp_path / "other.json").write_text(json.dumps(evaluate(small / "test/DCOPF/primal.h5")))
    paths = [saved("easy rows", [1, 0.5], rows=2), saved("all", [0.5, 1]), saved("lax", [1.2, 0.3], tolerance=1), other]
    assert [
        [(entry["model"], entry["rank"], entry["note"]) for entry in board["entries"]] for board in rank(paths)
    ] == [
        [("all", 1, None), ("easy rows", None, "partial coverage")],
        [("lax", 1, None)],
        [("labels", 1, None)],
    ]


def test_a_name_stays_text_in_every_leaderboard(saved, cli, tmp_path):
    pytest.importorskip("matplotlib")
    paths = [saved("a", [1, 0.5], model=NAME), saved("b", [0.5, 1], model=" -2+3")]
    table = cli("pglearn", "leaderboard", *paths, "--html", tmp_path / "l.html").stdout
    assert "\x1b" not in table and "<script>" in table
    assert NAME in Page(tmp_path / "l.html").text
    rows = list(csv.DictReader(io.StringIO(cli("pglearn", "leaderboard", *paths, "--format", "csv").stdout)))
    assert [row["model"][:6] for row in rows] == ["'=HYPE", "' -2+3"]
    assert float(rows[1]["optimality_gap"]) == pytest.approx(0.4)
    lines = [line for line in formats.as_markdown(rank(paths)).splitlines() if line.startswith("|")]
    assert len(lines) == 4 and len({line.replace("\\|", "").count("|") for line in lines}) == 1
    assert not any(markup in lines[2] for markup in ("<script", "](", " $x"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_report_redirected_on_windows(saved, encoding):
    path = saved("r", [1, 0.5])
    expected = rank([path])
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert rank([path]) == expected
    path.write_text(path.read_text(encoding).replace('"model": null', '"model": "Сеть"'), "cp1251")
    with pytest.raises(PGLearnError, match="line 4 is not UTF-8"):
        rank([path])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 2', "newer"),
        ('"format_version": 1,', "", "not a report"),
        ('"coverage": 1.0,', "", "no value for 'coverage'"),
        ('"coverage": 1.0,', '"coverage": 0.5, "coverage": 1,', "'coverage' twice"),
        ('\n  "feasible_share": 1.0', '"feasible_share": 7', "from 0 to 1"),
        ('\n  "feasible_share": 1.0', '"feasible_share": NaN', "from 0 to 1"),
        pytest.param('"samples": 3,', f'"samples": {"9" * 5000},', "'samples' is 'inf'", id="5,000 digits"),
        ('"model": null', '"model": [1]', "not text"),
        ('"samples": 3,', '"samples": 3,,', "not JSON at line"),
    ],
)
def test_bad_reports(saved, old, new, message):
    path = saved("r", [1, 0.5])
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(PGLearnError, match=f"r.json: .*{message}"):
        rank([path])
