import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from unusual import unusual_case

from pglearn_datasets import PGLearnWarning, evaluate, solve
from pglearn_datasets.formulations import get_formulation
from pglearn_datasets.formulations.columns import Termination, take, under
from pglearn_datasets.metrics.scoring import projections
from pglearn_datasets.solvers.outcome import Outcome
from pglearn_datasets.solvers.projection import project, project_batch


def distance(x, z):
    return np.sqrt(sum(((x[name] - z[name]) ** 2).sum() for name in x))


@pytest.mark.parametrize("size", [1e-3, 0.1])
def test_a_projected_point_is_feasible_and_no_farther_than_the_optimum(model, labels, noisy, size):
    """The solver's own point, without the optimum as a fallback."""
    data = labels(*model)
    inputs = {name: array if array.dtype == bool else array.astype(float) for name, array in data.inputs.items()}
    for row in range(2):
        x, instance = take(noisy(data.x, size), row), take(inputs, row)
        point = project(data.formulation, data.case, instance, x).primal
        assert max(np.max(v) for v in data.formulation.violations(data.case, instance, point).values()) < 1e-6
        # The nearest point can be the optimum itself, which the solver reaches to 1e-10 in the squared distance.
        assert 0 < distance(x, point) ** 2 <= distance(x, take(data.x, row)) ** 2 + 1e-10
    assert distance(point, project(data.formulation, data.case, instance, point).primal) < 1e-4


@pytest.mark.parametrize("name", ["ACOPF", "SOCOPF", "DCOPF"])
def test_a_model_that_predicts_zeros_is_projected(small, labels, name):
    zeros = {key: 0 * array for key, array in labels(small, name).x.items()}
    report = evaluate(zeros, small, project="all", workers=1)
    assert report["projection"]["failed"] == 0 and report["projection"]["max_violation"]["max"] < 1e-5
    assert 1 < report["distance_to_feasible"]["mean"] < report["distance_to_optimal"]["mean"]


@pytest.mark.parametrize("cause", ["TIME_LIMIT", "INFEASIBLE_POINT", "MemoryError"])
def test_failed_projections_are_counted_at_the_distance_to_the_optimum(small, labels, noisy, monkeypatch, cause):
    def failing(formulation, case, inputs, x, *_):
        if cause == "MemoryError":
            raise MemoryError
        return Outcome("none", Termination.TIME_LIMIT, primal=x if cause == "INFEASIBLE_POINT" else {})

    monkeypatch.setattr(projections, "project", failing)
    monkeypatch.setattr(projections, "project_batch", lambda _, __, inputs, x: (x, np.zeros(len(inputs["pd"]), bool)))
    with pytest.warns(PGLearnWarning, match=f"projections failed .*{cause}"):
        report = evaluate(noisy(labels(small, "DCOPF").x, 0.1), small, project="all", workers=1)
    assert report["projection"]["failures"] == {cause: report["samples"]}
    assert report["projection"]["optimality_gap"] is None
    assert report["distance_to_feasible"] == pytest.approx(report["distance_to_optimal"])


def test_workers_need_no_main_guard_and_pick_the_same_subset(small, labels, tmp_path):
    np.savez(tmp_path / "p.npz", pg=1.1 * labels(small, "DCOPF", "train").x["pg"])
    options = {"dataset": str(small), "formulation": "DCOPF", "split": "train", "project": 25}
    (tmp_path / "script.py").write_text(
        "import json\nfrom pglearn_datasets import evaluate\n"
        f"print(json.dumps(evaluate('p.npz', workers=2, progress=True, **{options!r})))\n"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and "25/25" in done.stderr, done.stderr
    assert json.loads(done.stdout) == evaluate(tmp_path / "p.npz", workers=1, **options)


@pytest.mark.parametrize("kind", ["ACOPF", "SOCOPF", "DCOPF"])
def test_the_kernels_project_as_the_reference_solvers_do(kind):
    case, formulation = replace(unusual_case(), dc_model="matpower"), get_formulation(kind)
    inputs = {"pd": 0.8 * case.pd, "qd": 0.8 * case.qd, "branch_status": np.arange(case.E) != 5}
    columns, random = solve(case, inputs, formulation=kind), np.random.default_rng(0)
    inputs = under(columns, "input")
    x = {
        name: values + random.normal(0, 0.05, values.shape) for name, values in under(columns, f"{kind}/primal").items()
    }
    nearest, converged = project_batch(formulation, case, inputs, x)
    assert converged.all()
    for name, values in project(formulation, case, take(inputs, 0), take(x, 0)).primal.items():
        np.testing.assert_allclose(nearest[name][0], values, atol=1e-4, err_msg=name)
