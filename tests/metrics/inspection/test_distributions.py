import shutil

import h5py
import numpy as np
import pytest

from pglearn_datasets.metrics.inspection.distributions import distributions
from pglearn_datasets.metrics.inspection.histogram import Histogram
from pglearn_datasets.storage import open_store


def test_distributions(two_bus):
    found = distributions(open_store(two_bus))
    dc = found.solutions["DCOPF"]
    assert (found.demand["feasible"].values.tolist(), found.demand["feasible"].total) == ([150], 15)
    assert (dc.cost.quantile(0.5), dc.price.values.tolist(), dc.solve_time.total) == (2500, [10, 30], 15)
    binding = {name: counts.tolist() for name, counts in dc.binding.items()}
    assert binding == {"va_diff": [0], "pg": [0, 0], "pf": [15]}


def test_a_failed_solver_is_told_from_an_infeasible_sample(small_n1, tmp_path):
    dataset = shutil.copytree(small_n1, tmp_path / "data", ignore=shutil.ignore_patterns("SOCOPF", "EDSoftThermal"))
    rows = open_store(dataset).rows("infeasible")
    first_three = {"ACOPF": ["TIME_LIMIT", "NUMERICAL_ERROR", "OPTIMAL"], "DCOPF": ["INFEASIBLE", "OPTIMAL", "OPTIMAL"]}
    for name, statuses in first_three.items():
        with h5py.File(dataset / f"infeasible/{name}/meta.h5", "a") as file:
            file["termination_status"][:, 0] = statuses + ["LOCALLY_INFEASIBLE"] * (rows - 3)
            file["primal_status"][:] = file["dual_status"][:] = "FEASIBLE_POINT"
        with h5py.File(dataset / f"infeasible/{name}/primal.h5", "a") as file:
            for values in file.values():
                values[:] = 0  # a row of NaN is no label, whatever its status
    found = {outcome: part.total for outcome, part in distributions(open_store(dataset)).demand.items()}
    assert found == {"feasible": 60 - rows, "infeasible": rows - 2, "solver failed": 1, "cause not stored": 1}

    # PGLearn.jl can leave all samples in one set of files.
    shutil.copy(dataset / "case.json", dataset / "infeasible")
    unsplit = distributions(open_store((dataset / "infeasible").rename(tmp_path / "unsplit")))
    assert [part.total for part in unsplit.demand.values()] == [1, rows - 2, 1, 0]
    assert [solutions.labels for solutions in unsplit.solutions.values()] == [1, 2]


def test_a_histogram_stays_small_and_close():
    values, histogram = np.random.default_rng(0).uniform(-3, -1, 500_000), Histogram()
    for block in np.split(values, 10):
        histogram.add(np.r_[block, np.nan, np.inf])
    assert histogram.total == len(values) and len(histogram.values) < 13_000
    assert histogram.quantile(0.3) == pytest.approx(np.quantile(values, 0.3), rel=1e-4)
