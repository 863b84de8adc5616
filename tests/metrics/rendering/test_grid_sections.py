"""What the drawings of the grid show, against figures that are worked out another way."""

import gzip
import io
import re
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

from pglearn_datasets import PGLearnWarning, evaluate
from pglearn_datasets.grid import read_case
from pglearn_datasets.metrics.inspection.distributions import Solutions, distributions
from pglearn_datasets.metrics.rendering import grid_drawing, pages
from pglearn_datasets.metrics.rendering.colour_scales import PLAIN, price_scale
from pglearn_datasets.metrics.rendering.grid_sections import congestion_section, violation_section
from pglearn_datasets.metrics.scoring import per_instance
from pglearn_datasets.storage import open_store


def views(case, solutions):
    return {view.name: view for view in congestion_section(case, solutions).cards[0].views}


def colours(view, kind):
    """By the first line of each part's tip."""
    return {it.tip.split("\n")[0]: it.colour for it in view.drawing.strokes if it.kind in kind and it.tip}


@pytest.fixture
def where(monkeypatch, tmp_path):
    """The section of a report, without the time that its plots take."""

    def page(report, _, places):
        found.append(violation_section(places, report))
        return pages.Page("", [], {}, found[-1:])

    def score(given, dataset, name):
        evaluate(given, dataset, formulation=name, split="train", html=tmp_path / "r.html")
        return found[-1].cards[0]

    found = []
    monkeypatch.setattr("pglearn_datasets.metrics.rendering.report_page.report_page", page)
    return score


def test_prices_and_congestion_follow_the_published_duals(published):
    def duals(name, *keys):
        packed = [(published / split / name / "dual.h5.gz").read_bytes() for split in ("train", "test")]
        files = [h5py.File(io.BytesIO(gzip.decompress(data))) for data in packed]
        return [np.concatenate([file[key][:] for file in files]).astype(float) for key in keys]

    store = open_store(published)
    found = distributions(store).solutions
    for name, ratings in {"ACOPF": ("sm_fr", "sm_to"), "DCOPF": ("pf",)}.items():
        prices, *of_ratings = duals(name, "kcl_p", *ratings)
        assert found[name].price_sum / found[name].priced == pytest.approx(prices.mean(0) / 100)
        # Ipopt leaves duals of up to 0.003 on slack ratings.
        assert found[name].congested.tolist() == np.any(np.abs(of_ratings) > 0.01, axis=0).sum(0).tolist()
    # Economic dispatch has DC-OPF's flows, in other rows.
    assert np.flatnonzero(found["ED"].congested).tolist() == np.flatnonzero(found["DCOPF"].congested).tolist()
    prices = duals("ACOPF", "kcl_p")[0].mean(0) / 100
    view = views(store.case, {"ACOPF": found["ACOPF"]})["ACOPF"]
    assert view.table.rows[0] == ("34 (35–50)", "rating", "25.5%", "33")
    assert f"bus {prices.argmax() + 1}: ${prices.max():.2f}" in [label.text for label in view.drawing.labels]
    assert sum(colour != PLAIN for colour in colours(view, ["line"]).values()) == 3


def test_a_branch_that_is_out_does_not_bind(small_n1, labels):
    found = distributions(open_store(small_n1)).solutions
    parts = [labels(small_n1, "DCOPF", split) for split in ("train", "test")]
    flows, status = (
        np.concatenate(it) for it in zip(*((p.x["pf"], p.inputs["branch_status"]) for p in parts), strict=True)
    )
    assert not status.all()
    assert found["DCOPF"].congested.tolist() == (np.abs(flows) > parts[0].case.smax - 1e-4).sum(0).tolist()


def test_a_label_with_nan_does_not_lower_a_share(two_bus, tmp_path):
    dataset = shutil.copytree(two_bus, tmp_path / "data")
    whole = distributions(open_store(two_bus)).solutions["DCOPF"].labels
    with h5py.File(dataset / "train/DCOPF/primal.h5", "a") as file:
        file["pf"][0] = np.nan
    with pytest.warns(PGLearnWarning, match="pf"):
        found = distributions(open_store(dataset)).solutions["DCOPF"]
    assert (found.labels, found.congested.tolist()) == (whole - 1, [whole - 1])


def test_what_a_dataset_lacks_is_said(two_bus, tmp_path):
    def shown(*lacking):
        store = open_store(shutil.copytree(two_bus, tmp_path / lacking[0], ignore=shutil.ignore_patterns(*lacking)))
        return views(store.case, distributions(store).solutions)

    no_duals, no_primals = shown("dual.h5"), shown("primal.h5")["DCOPF"]
    assert list(no_duals) == ["ACOPF", "DCOPF", "SOCOPF"]
    assert "no prices" in no_duals["DCOPF"].notes[0] and no_duals["DCOPF"].table.rows == [
        ("1 (1–2)", "rating", "100%", "0")
    ]
    assert "not known" in no_primals.notes[0] and list(colours(no_primals, ["gen"])) == [
        "bus 1: $10.00/MWh",
        "bus 2: $30.00/MWh",
    ]
    assert shown("*OPF")[""].notes == ["There are no labels to colour the grid by."]


@pytest.mark.parametrize("price", [0, -40, 25])
def test_noise_is_not_a_difference_in_price(price):
    case = read_case("14_ieee")
    noisy = price + np.random.default_rng(0).normal(0, 1e-5, case.N)
    view = views(case, {"DC": Solutions(labels=3, congested=np.zeros(case.E), priced=1, price_sum=noisy)})["DC"]
    assert len(set(colours(view, ["bus", "gen"]).values())) == 1 and not view.drawing.labels
    assert view.notes[0].startswith("No branch binds") and view.notes[1].startswith("Every bus has the same")


def test_the_colour_bar_says_what_a_colour_means():
    random = np.random.default_rng(0)
    for _ in range(50):
        prices = 30 + random.standard_cauchy(random.integers(1, 200)) * 10.0 ** random.integers(-6, 3)
        scale = price_scale("", prices)
        ticks = np.array([float(re.sub("[≤≥ ,]", "", tick).replace("−", "-")) for tick in scale.ticks])
        assert scale.place(ticks) == pytest.approx(np.linspace(0, 1, 5), abs=0.05)


def test_a_large_grid_shares_its_paths(monkeypatch):
    monkeypatch.setattr(grid_drawing, "_MOST_WITH_TIPS", 0)
    case = read_case("14_ieee")
    lines = [it for it in grid_drawing.Canvas(case).draw({}, {}).strokes if it.kind == "line"]
    assert [it.path.count("M") for it in lines] == [case.E]


@pytest.mark.parametrize("compiled", [False, True])
def test_a_broken_generator_and_branch_are_named(small, labels, where, monkeypatch, compiled):
    if compiled:
        monkeypatch.setattr(per_instance, "COMPILED_FROM", (0, 0))
        monkeypatch.setattr(per_instance, "REPLAY_FROM", 0)
    monkeypatch.setattr(per_instance, "_BLOCK_VALUES", 1)
    x = labels(small, "DCOPF", "train").x
    count = len(x["pg"])
    x["pg"][:, 3] = 0.25  # a synchronous condenser at bus 6
    x["pf"][-3:, 16] += 0.01  # from bus 9 to bus 14
    much, often = where(x, small, "DCOPF").views
    rare = (f"{300 / count:.3g}%", f"{0.03 / count:.2e}", "0.01")
    assert set(much.table.rows) == {
        ("generator 4 at bus 6", "pg", "100%", "0.25", "0.25", "3"),
        ("bus 6", "kcl_p", "100%", "0.25", "0.25", "5"),
        ("branch 17 (9–14)", "ohm_pf", *rare, "16"),
        ("bus 9", "kcl_p", *rare, "8"),
        ("bus 14", "kcl_p", *rare, "13"),
    }
    coloured = [tip for tip, colour in colours(often, ["bus", "line"]).items() if colour != PLAIN]
    assert sorted(tip.split(":")[0] for tip in coloured) == ["branch 17 (9–14)", "bus 14", "bus 6", "bus 9"]


def test_a_violation_without_a_place(small, labels, where):
    x = labels(small, "DCOPF", "train").x
    sentence = where(x | {"va": x["va"] + 0.1}, small, "DCOPF")
    assert sentence.startswith("No constraint of a bus") and sentence.endswith("slack_bus.")


def test_parts_go_by_the_numbers_of_their_file():
    case = read_case("14_ieee")
    case = replace(case, extras={**case.extras, "bus_id": np.arange(case.N) + 101, "branch_row": np.arange(case.E) + 5})
    congested, by_angle = np.eye(case.E)[1] * 2, np.eye(case.E)[1] * 2
    view = views(case, {"AC": Solutions(labels=4, congested=congested, binding={"va_diff": by_angle})})["AC"]
    assert view.table.rows == [("6 (101–105)", "angle", "50%", "1")]
