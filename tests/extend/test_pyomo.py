"""The Pyomo models are a second statement of the paper's; labels must be optimal in them too."""

from dataclasses import replace

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import read_split, sampled
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_ad
from unusual import shifted, unusual_case

from pglearn_datasets import PGLearnError, load_case, solve, to_pyomo
from pglearn_datasets.extend import solve_pyomo
from pglearn_datasets.formulations import get_formulation
from pglearn_datasets.formulations.columns import take, under
from pglearn_datasets.formulations.kkt import kkt_errors, passes, price_scale
from pglearn_datasets.solvers import BatchSolver, ModelSpec

CASE = load_case("24_ieee_rts")  # quadratic costs, taps, a shunt and parallel lines
INPUTS = sampled(CASE, 4, n_minus_1=True, low_high=(0.8, 0.9))


def model_at(case, name, sample, x):
    model = to_pyomo(case, name, sample)
    for key, values in x.items():
        for index, variable in getattr(model, key).items():
            variable.set_value(float(values[index]), skip_validation=True)
    for k in getattr(model, "kinks", ()):
        model.beyond[k].set_value(max(float(x["pg"][case.kink_gen[k]] - case.kink_pg[k]), 0))
    return model


def worst_violation(model):
    rows = [min(row.lslack(), row.uslack()) for row in model.component_data_objects(pyo.Constraint)]
    variables = list(model.component_data_objects(pyo.Var))
    rows += [v.value - v.lb for v in variables if v.has_lb()] + [v.ub - v.value for v in variables if v.has_ub()]
    return -min(rows)


@pytest.mark.parametrize("name", ["ACOPF", "SOCOPF", "DCOPF", "EDSoftThermal"])
def test_labels_are_feasible_and_stationary_in_the_pyomo_model(name):
    formulation = get_formulation(name)
    labels = BatchSolver(CASE, [ModelSpec("F", formulation)], "fast").solve(INPUTS)
    assert not INPUTS["gen_status"].all()
    assert not INPUTS["branch_status"].all()
    for row in range(4):
        x, y, meta = (take(under(labels, f"F/{part}"), row) for part in ("primal", "dual", "meta"))
        model = model_at(CASE, name, take(INPUTS, row), x)
        assert worst_violation(model) < 1e-6
        assert pyo.value(model.cost) == pytest.approx(meta["primal_objective_value"], rel=1e-9)

        if name == "SOCOPF":  # the duals of the cones, as those of the quadratic inequalities
            y |= {key: -y[key][:, 0] / (2 * CASE.smax) for key in ("sm_fr", "sm_to")}
            y["jabr"] = -y["jabr"][:, 0] / (np.sqrt(2) * x["w"][CASE.bus_to])
        y |= {f"{key}_lb": value.clip(min=0) for key, value in y.items()} | {
            f"{key}_ub": value.clip(max=0) for key, value in y.items()
        }
        priced = [
            y[rows.name][() if k is None else k] * rows[k].body
            for rows in model.component_objects(pyo.Constraint)
            for k in rows
        ]
        gradient = reverse_ad(model.cost.expr - sum(priced))
        for key in x:
            found = [gradient.get(variable, 0) for variable in getattr(model, key).values()]
            in_service = INPUTS["gen_status" if key in ("pg", "qg", "r") else "branch_status"][row]
            rows = slice(None) if key in ("vm", "va", "w") else in_service
            expected = y[key] if key in formulation.bounded else np.zeros(len(found))
            np.testing.assert_allclose(
                np.array(found)[rows], expected[rows], atol=1e-4 * price_scale(CASE), err_msg=key
            )


@pytest.mark.parametrize("name", ["ACOPF", "SOCOPF", "DCOPF", "ED"])
def test_a_published_row_is_feasible_in_its_model(published, name):
    row = take(read_split(published, "test"), 0)
    model = model_at(published, name, row, under(row, f"{name}/primal"))
    assert worst_violation(model) < 1e-3  # float32 on a stiff branch
    assert pyo.value(model.cost) == pytest.approx(row[f"{name}/meta/primal_objective_value"], rel=1e-6)


@pytest.mark.parametrize("name", ["ACOPF", "SOCOPF", "DCOPF", "ED"])
def test_labels_of_an_unusual_grid_are_feasible_in_its_model_at_their_cost(name):
    case = shifted(replace(unusual_case(name != "ED"), dc_model="matpower"), [2], 3)
    around_shift = np.isin(np.arange(case.E), [7, 0])
    case = replace(case, dvamin=np.where(around_shift, case.shift - 0.3, -np.inf), dvamax=case.shift + 0.3)
    row = take(solve(case, {}, formulation=name), 0)
    model = model_at(case, name, row, under(row, f"{name}/primal"))
    assert worst_violation(model) < 1e-6
    assert pyo.value(model.cost) == pytest.approx(row[f"{name}/meta/primal_objective_value"], rel=1e-9)


@pytest.mark.parametrize("name", ["DCOPF", "ED"])
def test_solving_an_unusual_grid_through_pyomo_gives_a_valid_label(name):
    case, formulation = unusual_case(name != "ED"), get_formulation(name)
    inputs = sampled(case, 1, low_high=(0.7, 0.7))
    outcome = solve_pyomo(to_pyomo(case, name, take(inputs, 0)), formulation, case, take(inputs, 0))
    assert np.isclose(outcome.primal["pg"][case.kink_gen], case.kink_pg).any()
    assert passes(kkt_errors(formulation, case, inputs, take(outcome.primal, None), take(outcome.dual, None))).all()


@pytest.mark.parametrize("case", [load_case("14_ieee__sad"), unusual_case()])
def test_the_soc_bounds_are_those_of_the_formulation(case):
    model = to_pyomo(case, "SOCOPF")
    for key, limits in get_formulation("SOCOPF").bounds(case, {}).items():
        np.testing.assert_allclose([variable.bounds for variable in getattr(model, key).values()], np.transpose(limits))


@pytest.mark.parametrize("name", ["DCOPF", "ED", "EDSoftThermal"])
def test_solving_through_pyomo_gives_a_valid_label(name):
    case, formulation = load_case("30_ieee"), get_formulation(name)
    inputs = sampled(case, 1, low_high=(0.95, 0.95))
    outcome = solve_pyomo(to_pyomo(case, name, take(inputs, 0)), formulation, case, take(inputs, 0))
    assert passes(kkt_errors(formulation, case, inputs, take(outcome.primal, None), take(outcome.dual, None))).all()
    too_much = take(inputs, 0) | {"pd": 9 * case.pd}
    assert solve_pyomo(to_pyomo(case, name, too_much), formulation, case, too_much).termination_status.startswith(
        "INFEASIBLE"
    )


def test_a_sample_of_another_grid_is_refused():
    with pytest.raises(PGLearnError, match=r"pd has shape \(3,\)"):
        to_pyomo("14_ieee", "DCOPF", {"pd": [1, 2, 3]})


def test_our_highs_still_runs_after_another_started_its_threads():
    highspy.Highs.resetGlobalScheduler(True)
    pyo.SolverFactory("highs").solve(to_pyomo("14_ieee", "DCOPF"), options={"threads": 2})
    case = load_case("14_ieee")
    labels = BatchSolver(case, [ModelSpec("F", get_formulation("DCOPF"))], "reference").solve(sampled(case, 1))
    assert labels["F/meta/termination_status"][0] == "OPTIMAL"
