"""Piecewise costs, islands, DC lines, large phase shifts and absent angle limits, in both solvers."""

from dataclasses import replace

import numpy as np
import pytest
from unusual import KINKS, shifted, twice, unlimited, unusual_case

from pglearn_datasets import PGLearnError, solve
from pglearn_datasets.formulations import get_formulation
from pglearn_datasets.formulations.columns import solved, take, under
from pglearn_datasets.formulations.duality import lower_bound
from pglearn_datasets.formulations.kkt import kkt_errors, passes
from pglearn_datasets.grid import read_case

KINDS = ("ACOPF", "SOCOPF", "DCOPF")


@pytest.fixture(scope="module")
def plain():
    return read_case("14_ieee", network="exact")


def labelled(case, kind, inputs=None, solver="fast"):
    columns = solve(case, inputs or {}, formulation=kind, solver=solver)
    meta = under(columns, f"{kind}/meta")
    assert solved(meta).all(), meta["termination_status"]
    return under(columns, "input"), under(columns, f"{kind}/primal"), under(columns, f"{kind}/dual"), meta


def cost(case, kind, solver="fast"):
    return labelled(case, kind, solver=solver)[3]["primal_objective_value"][0]


def drawn(case, kind, count=6):
    """Demand on both sides of the kinks, an outage, and varied limits, slopes and reactances."""
    random, levels = np.random.default_rng(0), np.linspace(0.3, 1.0, count)[:, None]
    inputs = {"pd": levels * case.pd, "qd": levels * case.qd, "branch_status": np.ones((count, case.E))}
    inputs["branch_status"][2, 5] = 0
    inputs["pgmax"] = np.tile(case.pgmax, (count, 1))
    inputs["pgmax"][0, 0], inputs["pgmax"][1, 1] = 1.0, 0.1  # below a kink
    inputs["kink_slope"] = case.kink_slope * random.uniform(1, 1.1, (count, 1))
    inputs["x"] = -case.b / (case.g**2 + case.b**2) * random.uniform(0.95, 1.05, (count, case.E))
    if kind == "EconomicDispatch":
        inputs |= {"rmax": 0.6 * inputs["pgmax"].clip(min=0), "reserve_requirement": np.linspace(0.2, 1.35, count)}
    return inputs


@pytest.mark.parametrize(
    ("kind", "dc_model"),
    [
        *((kind, "powermodels") for kind in (*KINDS, "EconomicDispatch")),
        ("DCOPF", "matpower"),
        ("EconomicDispatch", "matpower"),
    ],
)
def test_both_solvers_agree_and_the_duals_prove_the_cost(kind, dc_model):
    case, formulation = replace(unusual_case(kind != "EconomicDispatch"), dc_model=dc_model), get_formulation(kind)
    inputs, x, y, meta = labelled(case, kind, drawn(case, kind))
    value, other = meta["primal_objective_value"], labelled(case, kind, drawn(case, kind), "reference")[3]
    np.testing.assert_allclose(value, other["primal_objective_value"], rtol=1e-5)
    assert passes(kkt_errors(formulation, case, inputs, x, y, value, meta["dual_objective_value"])).all()
    assert kind == "EconomicDispatch" or set(meta["solver"]) == {"fast"}
    if formulation.linear:
        np.testing.assert_allclose(lower_bound(formulation, case, inputs, y), value, rtol=1e-5)


def test_dispatch_with_kinks_by_the_simplex(plain):
    case, kind = replace(plain, **KINKS), "EconomicDispatch"
    fast, other = (labelled(case, kind, drawn(case, kind), solver)[3] for solver in ("fast", "reference"))
    assert set(fast["solver"]) == {"fast"}
    np.testing.assert_allclose(fast["primal_objective_value"], other["primal_objective_value"], rtol=1e-8)


def test_a_piecewise_cost_is_filled_in_merit_order(plain):
    # 2.59 of demand: 1.6 of the first unit, all 0.59 of the second, and the rest at the first's steepest slope.
    first = 0.5 * plain.c1[0] + 1.1 * 1500 + 0.4 * 3000
    assert cost(replace(plain, **KINKS), "DCOPF") == pytest.approx(first + 0.2 * plain.c1[1] + 0.39 * 2600)


def test_the_check_refuses_an_optimum_of_other_kinks(plain):
    case, kind = replace(plain, **KINKS), get_formulation("DCOPF")
    inputs, x, y, _ = labelled(case, "DCOPF", drawn(case, "DCOPF"))
    inputs, x, y = (take(part, [-1]) for part in (inputs, x, y))
    assert not passes(kkt_errors(kind, replace(case, kink_pg=[0.5, 2.5, 0.2]), inputs, x, y)).any()


@pytest.mark.parametrize("kind", KINDS)
def test_islands_add_up(plain, kind):
    assert cost(twice(plain), kind) == pytest.approx(2.5 * cost(plain, kind), rel=1e-6)


def test_a_dc_line_delivers_what_is_sent_less_its_losses():
    case = replace(unusual_case(), kink_gen=[], kink_pg=[], kink_slope=[])
    pg, demand = labelled(case, "DCOPF")[1]["pg"][0], case.pd.sum() / 2
    np.testing.assert_allclose([pg[:5].sum(), pg[5:10].sum()], [demand + 0.3, demand - 0.3 * 0.98 + 0.01], atol=1e-6)


@pytest.mark.parametrize("solver", ["fast", "reference"])
@pytest.mark.parametrize("kind", ["ACOPF", "SOCOPF"])
def test_shifts_that_only_turn_a_part_of_the_grid_change_no_cost(plain, kind, solver):
    # The two ways round a loop differ by a whole turn, and a branch has limits around its shift.
    turned = shifted(shifted(shifted(unlimited(plain), [7, 8, 9], 150), [14, 13], 180), [7], 180)
    turned = shifted(turned, [13], 150)
    low, high = turned.dvamin.copy(), turned.dvamax.copy()
    low[9], high[9] = np.deg2rad([120, 180])
    assert cost(replace(turned, dvamin=low, dvamax=high), kind, solver) == pytest.approx(cost(plain, kind), rel=2e-6)


@pytest.mark.parametrize("kind", ["ACOPF", "SOCOPF"])
def test_limits_around_a_large_shift_bind(plain, kind):
    def limited(case, centre):
        low, high = case.dvamin.copy(), case.dvamax.copy()
        low[0], high[0] = np.deg2rad([centre - 5, centre + 5])
        return replace(case, dvamin=low, dvamax=high)

    expected, turned = cost(limited(unlimited(plain), 0), kind), limited(shifted(unlimited(plain), [0, 1], 330), 330)
    assert expected > cost(plain, kind) * (1 + 1e-5)
    for solver in ("fast", "reference"):
        assert cost(turned, kind, solver) == pytest.approx(expected, rel=2e-6)


def test_dispatch_refuses_islands(plain):
    with pytest.raises(PGLearnError, match="2 islands"):
        solve(twice(plain), {}, formulation="ED")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({**KINKS, "kink_slope": [1500, 1000, 2600]}, "not convex"),
        ({**KINKS, "kink_pg": [1.6, 0.5, 0.2]}, "not sorted"),
        ({**KINKS, "c2": np.ones(5)}, "both kinks and"),
        ({"other_refs": [3]}, "two reference buses"),
        ({"dcline_from": [0], "dcline_to": [0], "dcline_loss": [0]}, "more than once"),
    ],
)
def test_parts_that_mean_nothing_are_refused(plain, change, message):
    with pytest.raises(PGLearnError, match=message):
        replace(plain, **change)


@pytest.mark.parametrize("kind", ["ACOPF", "SOCOPF"])
def test_reactive_costs(plain, kind):
    case = replace(plain, **KINKS, qcost_gen=[1, 3], qcost_0=[5, 0], qcost_1=[100, -50], qcost_2=[0, 900])
    inputs, x, y, meta = labelled(case, kind, drawn(case, kind))
    value, other = meta["primal_objective_value"], labelled(case, kind, drawn(case, kind), "reference")[3]
    np.testing.assert_allclose(value, other["primal_objective_value"], rtol=1e-5)
    reactive = 5 + 100 * x["qg"][:, 1] + (900 * x["qg"][:, 3] - 50) * x["qg"][:, 3]
    np.testing.assert_allclose(value, get_formulation("DCOPF").objective(case, inputs, x) + reactive)
    assert set(meta["solver"]) == {"fast"}
    if kind == "SOCOPF":
        np.testing.assert_allclose(lower_bound(get_formulation(kind), case, inputs, y), value, rtol=1e-5)
