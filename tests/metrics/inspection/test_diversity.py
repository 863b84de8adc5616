import itertools
import json
import math
import shutil
from typing import ClassVar

import h5py
import numpy as np
import pytest
from helpers import flat, read_split
from hypothesis import given
from hypothesis import strategies as st

from pglearn_datasets import PGLearnError, solve
from pglearn_datasets.builders import convert
from pglearn_datasets.cli.commands import info
from pglearn_datasets.formulations import ACOPF, DCOPF, SOCOPF, Key
from pglearn_datasets.formulations.columns import concatenate, take, under
from pglearn_datasets.formulations.constraints import Between
from pglearn_datasets.metrics.inspection import measured_rows
from pglearn_datasets.metrics.inspection.active_sets import ActiveSets, Limits, limits
from pglearn_datasets.metrics.inspection.diversity import diversities
from pglearn_datasets.metrics.inspection.entropy import Entropies
from pglearn_datasets.metrics.inspection.measured_rows import Labelled
from pglearn_datasets.metrics.inspection.regression import Ridge
from pglearn_datasets.metrics.inspection.relaxation_gaps import gap_figures, relaxation_gaps
from pglearn_datasets.metrics.inspection.summary import summarize
from pglearn_datasets.storage import open_store
from pglearn_datasets.storage.hdf5.writer import HDF5Writer


def diversity(source, *arguments):
    return diversities([open_store(source)], *arguments)[0]


@pytest.fixture
def by_hand(two_bus, tmp_path):
    """DC labels on two buses: a cheap unit behind a line of 1 per unit, a dear one at the load, each of 2 per unit."""

    def measure(demand, first_unit, samples=None, **inputs):
        pd, pf = np.array(demand, np.float32)[:, None], np.array(first_unit, np.float32)[:, None]
        batch = {"input/pd": pd, "input/qd": 0 * pd, "input/seed": np.arange(len(pd))}
        batch |= {f"input/{key}": np.array(values) for key, values in inputs.items()}
        x = {"pg": np.hstack([pf, pd - pf]), "va": np.hstack([0 * pf, -0.1 * pf]), "pf": pf}
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        folder.mkdir()
        with HDF5Writer(folder, open_store(two_bus).header, {"train": len(pd)}, "paper", False) as writer:
            writer.append("train", batch | {f"DCOPF/primal/{key}": values for key, values in x.items()})
        return diversity(folder, None, samples)["formulations"]["DCOPF"]

    return measure


def entropy(*shares):
    return -sum(share * math.log(share) for share in shares) / math.log(21)


def test_three_regimes(by_hand):
    """The dear unit is off twice, the line is full once, and once the dear unit is at its most as well."""
    found = by_hand([0.5, 0.8, 1.5, 3], [0.5, 0.8, 1, 1])
    assert found["active_sets"].pop("distinct_among") == pytest.approx({"1": 1, "2": 11 / 6, "4": 3})
    assert found["active_sets"] == {"distinct": 3, "seen_once": 0.5, "mean_difference": (0 + 2 + 3 + 2 + 3 + 1) / 6}
    assert found["limits"]["groups"] == {
        "va_diff": {"always": 0, "sometimes": 0, "never": 2},
        "pg": {"always": 0, "sometimes": 2, "never": 2},
        "pf": {"always": 0, "sometimes": 1, "never": 1},
    }
    assert found["limits"]["sometimes_share"] == 3 / 8
    assert found["entropy"] == {"dispatch": pytest.approx(entropy(0.5, 0.25, 0.25)), "voltage": None}
    assert found["regression"] is None


def test_limits_are_each_samples_own(by_hand):
    """The line is always full, and both units are always at half of what they can give."""
    rating = np.linspace(0.3, 0.9, 40)
    found = by_hand([1.5] * 40, rating, smax=rating[:, None], pgmax=2 * np.c_[rating, 1.5 - rating])
    assert (found["active_sets"]["distinct"], found["entropy"]["dispatch"]) == (1, 0)
    assert (found["limits"]["always"], found["limits"]["sometimes"]) == (1, 0)
    assert [found["regression"][key] for key in ("features", "fitted", "held_out")] == [3, 32, 8]
    assert found["regression"]["max_gap"] < 1e-6


def test_the_regression_is_clamped_and_priced_by_sample_and_never_sees_its_held_out_runs(by_hand):
    """Only the held-out samples differ, so the regression can but repeat (1, 0.5), which their capacity cuts to 0.8."""
    held_out = np.isin(np.arange(40) // 2, [2, 7, 12, 17])
    c1, pgmax = np.where(held_out[:, None], [4000.0, 1000], [1000, 3000]), np.where(held_out[:, None], [0.8, 2], 2)
    found = by_hand([1.5] * 40, np.where(held_out, 0, 1), c1=c1, pgmax=pgmax)["regression"]
    assert found["features"] == 0
    assert found["mean_gap"] == pytest.approx((0.8 * 4000 + 0.5 * 1000 - 1500) / 1500)
    assert found["dispatch_error"] == pytest.approx((0.8 + 1) / 1.5)


def test_the_rows_span_the_split_and_the_regression_has_a_cap(by_hand, monkeypatch):
    monkeypatch.setattr(f"{diversities.__module__}.usual_samples", lambda case: 40)
    demand = np.linspace(0.5, 1.5, 1000)  # as in a time series: the line is full only in the second half
    for samples in (None, 1000):
        found = by_hand(demand, demand.clip(max=1), samples)
        count = samples or 40
        assert found["active_sets"]["mean_difference"] == pytest.approx(count / (count - 1))
        assert (found["regression"]["fitted"], found["regression"]["held_out"]) == (32, 8)


@given(st.integers(1, 500), st.integers(0, 500))
def test_no_row_is_measured_twice(samples, others):
    rows = np.concatenate(Labelled(None, "train", [], samples + others, None).runs(samples))
    assert len(rows) == samples and (np.diff(rows) > 0).all() and rows[0] >= 0 and rows[-1] == samples + others - 1


@given(st.lists(st.integers(0, 7), min_size=3, max_size=9))
def test_the_figures_of_active_sets_are_those_of_counting(codes):
    binds, sets = np.unpackbits(np.array(codes, np.uint8)[:, None, None], axis=-1).astype(bool), ActiveSets()
    for part in np.array_split(binds, 2):
        sets.add({"pg": Limits(part | True, part)}, len(part))
    found = sets.figures()["active_sets"]
    for size, mean in found["distinct_among"].items():
        assert mean == pytest.approx(np.mean([len(set(some)) for some in itertools.combinations(codes, int(size))]))
    differences = [(a ^ b).bit_count() for a, b in itertools.combinations(codes, 2)]
    assert found["mean_difference"] == pytest.approx(np.mean(differences))


def test_what_binds(two_bus):
    case = open_store(two_bus).case
    rows = [  # pgmin, pg, pgmax and status of a unit, and whether its lower and upper limits apply, and bind
        ((0, 1 - 9e-5, 1, 1), [1, 1], [0, 1]),
        ((0, 1 - 2e-4, 1, 1), [1, 1], [0, 0]),
        ((0, -0.1, np.inf, 1), [1, 0], [1, 0]),
        ((0, np.float32(9000.1), 9000.1, 1), [1, 1], [0, 1]),  # rounded down by 4e-4
        ((1, 1, 1, 1), [0, 0], [0, 0]),
        ((0, 0, 1, 0), [0, 0], [0, 0]),
    ]
    pgmin, pg, pgmax, status = np.array([row[0] for row in rows]).T[..., None].repeat(2, -1)
    inputs = {"pd": pg[:, :1], "pgmin": pgmin, "pgmax": pgmax, "gen_status": status}
    found = limits(DCOPF(), case, inputs, {"pg": pg, "va": 0 * pg, "pf": pg[:, :1]})["pg"]
    assert found.applies[..., 0].tolist() == [row[1] for row in rows]
    assert found.binds[..., 0].tolist() == [row[2] for row in rows]


@pytest.mark.parametrize("formulation", [ACOPF(), SOCOPF()], ids=lambda model: model.kind)
def test_a_branch_that_is_out_changes_nothing_by_a_limit_that_always_binds(two_bus, labels, formulation):
    data, sets = labels(two_bus, formulation.kind), ActiveSets()
    status = np.array([[1], [1], [0]])
    x = {key: values * status if formulation.primal[key].axis == "branch" else values for key, values in data.x.items()}
    sets.add(limits(formulation, data.case, data.inputs | {"branch_status": status}, x), 3)
    assert (sets.figures()["active_sets"]["distinct"], sets.figures()["active_sets"]["mean_difference"]) == (1, 0)
    found = sets.figures()["limits"]
    assert found["groups"]["sm_fr"] == {"always": 1, "sometimes": 0, "never": 0} and found["sometimes"] == 0


def test_a_plug_ins_own_limit_counts(two_bus, labels):
    class Capped(DCOPF):
        rows: ClassVar = {**DCOPF.rows, "cap": Key(None)}

        def constraints(self, case, inputs, x):
            return super().constraints(case, inputs, x) | {"cap": Between(-np.inf, x["pg"].sum(-1), 1.5)}

    data, sets = labels(two_bus, "DCOPF"), ActiveSets()
    sets.add(limits(Capped(), data.case, data.inputs, data.x | {"pg": data.x["pg"] * [[1], [1], [0.5]]}), 3)
    assert sets.figures()["limits"]["groups"]["cap"] == {"always": 0, "sometimes": 1, "never": 0}


def test_voltages_have_one_entropy_as_vm_and_as_w():
    """The first bus is once at each level, the second stays in the middle, and the others have no range."""
    vm = np.c_[np.linspace(0.9, 1.1, 21), 1 + 1e-7 * (-1) ** np.arange(21), np.ones((21, 2))]
    lower, upper = np.array([0.9, 0.9, 1, 0.9]), np.array([1.1, 1.1, 1, np.inf])
    for key, power in (("vm", 1), ("w", 2)):
        entropies = Entropies()
        entropies.add({key: vm**power}, {key: (lower**power, upper**power)})
        assert entropies.figures() == {"dispatch": None, "voltage": pytest.approx((1 + 0) / 2)}


@pytest.mark.parametrize("features", [3, 40])
def test_the_ridge_is_the_one_that_refitting_without_each_row_would_choose(features):
    random, held_out = np.random.default_rng(features), np.arange(30) >= 24
    x = random.normal(size=(30, 1)) + random.normal(size=(30, features))
    y = x[:, :2] + x.mean(1, keepdims=True) + random.normal(size=(30, 2)) + 5
    z = np.c_[np.ones(30), x.sum(1), (x - x[:24].mean(0)) / x[:24].std(0)]

    def weights(rows, penalty):
        return np.linalg.solve(z[rows].T @ z[rows] + np.diag([0, 0] + [penalty] * features), z[rows].T @ y[rows])

    def error(penalty):
        return sum(np.sum((z[i] @ weights(np.delete(np.arange(24), i), penalty) - y[i]) ** 2) for i in range(24))

    expected = z[24:] @ weights(np.arange(24), min(features * 10.0 ** np.arange(-6, 4), key=error))
    useless = np.c_[np.full(30, 0.1), np.full(30, np.inf)]
    np.testing.assert_allclose(Ridge(x.sum(1), [x, useless], held_out).predict(y), expected, rtol=1e-6)


def test_every_layout_gives_the_same_figures_with_or_without_duals(small, small_parquet, tmp_path):
    expected = diversity(small)
    assert list(expected["formulations"]) == ["ACOPF", "DCOPF", "ED", "EDSoftThermal", "SOCOPF"]
    packed = convert(small, tmp_path / "packed", "published", compress=True, progress=False)
    for file in [*packed.glob("*/*/dual.h5.gz"), *packed.glob("*/*/meta.h5.gz")]:
        file.unlink()
    for source in (small_parquet, packed):
        assert flat(diversity(source)) == pytest.approx(flat(expected))


def test_published_labels_bind_where_their_duals_are_largest_and_where_ours_do(published, labels):
    data = labels(published, "ACOPF", "train")
    theirs = limits(data.formulation, data.case, data.inputs, data.x)
    for name in ("pg", "qg", "vm", "sm_fr", "sm_to"):
        binds, price = theirs[name].binds.any(1), np.abs(data.y[name])
        assert price[binds].min() > price[theirs[name].applies.any(1) & ~binds].max(), name
    solved = solve(data.case, {key: data.inputs[key] for key in ("pd", "qd")}, formulation="ACOPF")
    ours = limits(data.formulation, data.case, data.inputs, under(solved, "ACOPF/primal"))
    assert all(np.array_equal(ours[name].binds, theirs[name].binds) for name in theirs)


def test_the_soc_gap_is_that_of_each_sample(published):
    rows = concatenate(read_split(published, split) for split in ("train", "test"))
    ac, soc = (rows[f"{name}/meta/primal_objective_value"].astype(float) for name in ("ACOPF", "SOCOPF"))
    gaps, found = 1 - soc / ac, gap_figures(relaxation_gaps(open_store(published)))["soc_gap"]
    assert (found["samples"], found["mean"]) == (94, pytest.approx(gaps.mean()))
    assert [found["quantiles"][end] for end in ("least", "most")] == pytest.approx([gaps.min(), gaps.max()], rel=1e-3)
    assert [row["seed"] for row in found["widest"]] == rows["input/seed"][np.argsort(-gaps)[:5]].tolist()


def test_unsplit_data_is_measured_on_what_was_solved(small_n1, tmp_path):
    header, parts = open_store(small_n1).header, [read_split(small_n1, split) for split in ("infeasible", "train")]
    rows = concatenate(parts)
    rows = take(rows, np.argsort(rows["input/seed"]))
    with HDF5Writer(tmp_path, header, {"train": len(rows["input/seed"])}, "paper", False) as writer:
        writer.append("train", rows)
    case = json.loads((tmp_path / "case.json").read_text())
    (tmp_path / "train/case.json").write_text(json.dumps({key: case[key] for key in case if key != "contents"}))
    with pytest.warns(match="not split"):
        assert flat(diversity(tmp_path / "train")) == pytest.approx(flat(diversity(small_n1)))


def test_what_cannot_be_measured_is_named(small, tmp_path, monkeypatch):
    copy = shutil.copytree(small, tmp_path / "data", ignore=shutil.ignore_patterns("ED*"))
    for file in copy.glob("*/SOCOPF/primal.h5"):
        file.unlink()
    assert diversity(copy)["not_measured"] == {"SOCOPF": "it has no primal."}
    with h5py.File(copy / "train/DCOPF/primal.h5", "a") as file:
        file["pg"][3] = np.nan
    assert "pglearn verify" in diversity(copy)["not_measured"]["all"]
    assert list(diversity(copy, "test")["formulations"]) == ["ACOPF", "DCOPF"]
    with pytest.raises(PGLearnError, match="Choose from: train, test"):
        diversity(copy, "infeasible")

    monkeypatch.setattr(measured_rows, "_UNASKED_BYTES", 100)
    packed = convert(small, tmp_path / "packed", "paper", compress=True, progress=False)
    assert "would unpack" in diversity(packed)["not_measured"]["all"]
    assert (diversity(packed, None, 5)["samples"], diversity(small, None, 0)["samples"]) == (5, 0)


def test_two_datasets_are_compared_on_equally_many_samples(small, two_bus, capsys):
    info.command(str(small), str(two_bus), json=True)
    first, second = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["datasets"]
    assert first["diversity"] == diversity(small, None, 12) and second["diversity"]["samples"] == 12
    assert second["soc_gap"]["mean"] == pytest.approx(0, abs=1e-5)  # the relaxation is exact on a tree
    info.command(str(small), str(two_bus))
    text = capsys.readouterr().out
    assert all(words in text for words in ("ACOPF A  ACOPF B", "12 of the 12 train samples of B", "The grids differ"))


@pytest.mark.parametrize("source", ["PGLearn/PGLearn-Small/89_pegase", "PGLearn/PGLearn-Small-89_pegase"])
def test_labels_on_the_hub_are_fetched_only_when_asked_for(pglearn, published, source, capsys):
    summarize(source)
    fetched = list(pglearn.sent)
    info.command(source)
    text = capsys.readouterr().out
    assert pglearn.sent == fetched and "add --samples 2000" in text and "between AC and a relaxation" in text
    assert flat(diversity(source, None, 30)) == pytest.approx(flat(diversity(published, None, 30)))
    assert not any("dual" in path or "test" in path for path, _, _ in pglearn.sent[len(fetched) :])
