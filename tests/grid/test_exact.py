"""Grids that are solved as they are written. The small ones' optima can be worked out on paper."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.io import savemat

from pglearn_datasets import PGLearnError, solve
from pglearn_datasets.grid.matpower import read_tables, tables_from_fields
from pglearn_datasets.grid.network import build_case
from pglearn_datasets.grid.piecewise import convex_curve


def bus(number, kind=1, pd=0, qd=0, v=(1.1, 0.9)):
    return [number, kind, pd, qd, 0, 0, 1, 1, 0, 110, 1, *v]


def gen(at, most=200, q=100):
    return [at, 0, 0, q, -q, 1, 100, 1, most, 0]


def line(fr=1, to=2, r=0, x=0.1, rating=250, tap=0, shift=0):
    return [fr, to, r, x, 0, rating, 0, 0, tap, shift, 1, -360, 360]


def dc_line(fr=1, to=2, least=0, most=90, loss=(0, 0), status=1):
    return [fr, to, status, 0, 0, 0, 0, 1, 1, least, most, -50, 50, -50, 50, *loss]


def prices(*slopes):
    return [[2, 0, 0, 2, slope, 0] for slope in slopes]


def built(fields, network="exact", dc_model="powermodels"):
    case, changes = build_case(tables_from_fields({"baseMVA": 100, **fields}, "mine"), "mine", network, dc_model)
    return case, "; ".join(changes)


def optimum(case, kind="ACOPF", solver="fast"):
    return solve(case, {}, formulation=kind, solver=solver)[f"{kind}/meta/primal_objective_value"][0]


FEEDER = {"bus": [bus(1, 3, v=(1, 1)), bus(2, 1, 10, 2)], "gen": [gen(1)], "branch": [line()], "gencost": prices(20)}
PAIR = {"bus": [bus(1, 3), bus(2, 2, 100)], "gen": [gen(1), gen(2)], "branch": [line()], "gencost": prices(10, 50)}
WEAK = PAIR | {
    "bus": [bus(1, 3), bus(2, 2, 120)],
    "gen": [gen(1, q=300), gen(2, q=300)],
    "branch": [line(x=1, rating=0)],
}
ISLANDS = {
    "bus": [bus(1, 3), bus(2, 1, 10, 2), bus(3, 3), bus(4, 1, 20, 4)],
    "gen": [gen(1), gen(3)],
    "branch": [line(), line(3, 4)],
    "gencost": prices(10, 10),
}
RING = {
    "bus": [bus(1, 3), bus(2, 0), bus(3, 1, 100, 20)],
    "gen": [gen(1, 60), gen(2)],
    "branch": [line(1, 2, 0.01), line(2, 3, 0.01), line(1, 3, 0.01)],
    "gencost": [[2, 0, 0, 3, 0.01, 10, 5], [2, 0, 0, 3, 0.02, 30, 7]],
}
PIECEWISE = {
    "bus": [bus(1, 3), bus(2, 1, 50, 10)],
    "gen": [gen(1, 100), gen(1, 100)],
    "branch": [line()],
    "gencost": [[1, 0, 0, 3, 0, 0, 50, 500, 100, 5000], [1, 0, 0, 2, 0, 0, 100, 3000, 0, 0]],
}
SHIFTER = PAIR | {"branch": [line(rating=30), line(rating=200, tap=1, shift=-3)]}
LINKED = PAIR | {"branch": [line(rating=10)], "dcline": [dc_line()]}
FED = FEEDER | {"bus": [*FEEDER["bus"], bus(3, 1, 47)], "dcline": [dc_line(1, 3, loss=(2, 0.02))]}
WORKED = {
    "shift of 150°": (FEEDER | {"branch": [line(x=0.2, tap=1, shift=150)]}, "ACOPF", 200, "ignore 1 phase shift"),
    "shift of 330°": (FEEDER | {"branch": [line(x=0.2, tap=1, shift=330)]}, "SOCOPF", 200, "ignore 1 phase shift"),
    "no angle limit": (WEAK, "ACOPF", 1200, "derived a rating"),
    "DC flow at 9 radians": (WEAK | {"branch": [line(x=7.5, rating=0)]}, "DCOPF", 1200, "derived a rating"),
    "piecewise": (PIECEWISE, "ACOPF", 500, ""),
    "islands": (ISLANDS, "ACOPF", 300, ""),
    "lone bus": (
        ISLANDS | {"bus": [*ISLANDS["bus"][:2], bus(3, 2, 5)], "branch": [line()]},
        "ACOPF",
        150,
        "made bus 3",
    ),
    "dead island": (ISLANDS | {"gen": [gen(1)], "gencost": prices(10)}, "ACOPF", 100, "20 MW of load (bus 3 and 4)"),
    "DC line": (LINKED, "DCOPF", 1000, ""),
    "fed by a DC line": (FED, "ACOPF", 20 * (10 + 49 / 0.98), "made bus 3 the reference"),
    # The line costs 5 $/MWh up to 30 MW, and then more than the 40 that it saves.
    "cost of a DC line": (LINKED | {"dclinecost": [[1, 0, 0, 3, 0, 0, 30, 150, 90, 3150]]}, "DCOPF", 3550, ""),
    # 49 MW may enter at the to bus, of which 1 + 0.02·PF is lost.
    "reversed DC line": (
        LINKED | {"dcline": [dc_line(2, 1, -49, 0, (1, 0.02))]},
        "DCOPF",
        590 + 50 * (90 - 48 / 0.98),
        "gain",
    ),
    "iron losses": (
        FEEDER | {"bus": [bus(1, 3, v=(1, 1)), bus(2, 1, 2)], "branch_g": [0.001]},
        "ACOPF",
        42,
        "iron losses",
    ),
    "shift in DC": (SHIFTER, "DCOPF", 2600, "DC flows ignore 1 phase shift, unless you give --dc-model matpower"),
    "x = 0": (FEEDER | {"branch": [line(r=0.01, x=0)]}, "DCOPF", 200, "take r as the reactance of 1 branch"),
    "current limit": (PAIR | {"branch_currents": [40]}, "ACOPF", 1000, "mpc.branch_currents"),
    "bus type 0": (RING, "ACOPF", 1894.125, "1 bus of a type other than 1 to 4"),
}


@pytest.mark.parametrize("solver", ["fast", "reference"])
@pytest.mark.parametrize("name", WORKED)
def test_optima(name, solver):
    fields, kind, expected, report = WORKED[name]
    case, warning = built(fields)
    assert optimum(case, kind, solver) == pytest.approx(expected, rel=1e-5)
    assert report in warning if report else not warning


@pytest.mark.parametrize("solver", ["fast", "reference"])
def test_matpowers_dc_model_has_the_shift(solver):
    case, warning = built(SHIFTER, dc_model="matpower")
    assert (optimum(case, "DCOPF", solver), warning) == (pytest.approx(1000), "")


@pytest.mark.parametrize("solver", ["fast", "reference"])
def test_a_script_with_repmat(load, solver):
    tables = "".join(f"mpc.{name} = {RING[name]};\n".replace("], [", "]; [") for name in ("bus", "gen", "branch"))
    case, _ = load(f"clc;\nmpc.baseMVA = 100;\n{tables}mpc.gencost = repmat([2 0 0 2 20 0], size(mpc.gen,1), 1);")
    assert optimum(case, "DCOPF", solver) == pytest.approx(2000)


@pytest.mark.parametrize(("kind", "expected"), [("ACOPF", 5835.07), ("DCOPF", 5732.80)])
def test_case30pwl(read, matpower_data, kind, expected):
    assert optimum(read(matpower_data / "case30pwl.m")[0], kind) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("kind", "expected"), [("ACOPF", 5366.033), ("DCOPF", 5398.630)])
def test_dc_lines_against_pypower(matpower_data, kind, expected):
    """The values are from PYPOWER's OPF, given the generators and the constraint that `toggle_dcline.m` adds."""
    tables = read_tables(matpower_data.parent / "lib/t/t_case9_dcline.m")
    fields = {name: getattr(tables, name).values for name in ("bus", "gen", "branch", "dcline", "dclinecost")}
    fields["gen"][0, 9], fields["branch"][4, 5] = 10, 100
    fields["gencost"] = [[2, 0, 0, 3, 0.11, 5, 150], [2, 0, 0, 3, 0.085, 1.2, 600], [2, 0, 0, 3, 0.1225, 1, 335]]
    case, _ = built(fields, dc_model="matpower")
    assert optimum(case, kind) == pytest.approx(expected, abs=2e-3)
    assert {len(case.extras[name]) for name in ("mbase", "pg0", "qg0", "vg")} == {case.G} == {3 + 2 * 3}


def test_soc_beyond_the_fast_solvers_half_plane_goes_to_clarabel():
    """Bus 2 must give 150 Mvar to a line with x = 1, which takes that much only where wr is negative."""
    case, _ = built(WEAK | {"bus": [bus(1, 3), bus(2, 2, 20, -50)], "gen": [gen(1, q=300), gen(2, q=0)]})
    labels = solve(case, {"pd": case.pd, "qd": [[-0.5], [-1.5]]}, formulation="SOCOPF", solver="fast")
    assert labels["SOCOPF/meta/solver"].tolist() == ["fast", "Clarabel"]
    assert_allclose(labels["SOCOPF/meta/primal_objective_value"], 200, rtol=1e-5)


def test_pandapowers_additions_to_a_branch():
    added = {"g": 0.02, "g_asym": 0.01, "b_asym": 0.03, "r_asym": 0.004, "x_asym": 0.02}
    fields = FEEDER | {"branch": [line(r=0.01, tap=0.95, shift=30)]} | {f"branch_{k}": [v] for k, v in added.items()}
    case, ratio = built(fields)[0], 0.95 * np.exp(1j * np.pi / 6)
    forward, back = 1 / (0.01 + 0.1j), 1 / (0.014 + 0.12j)
    expected = [(forward + 0.01) / 0.95**2, -forward / ratio.conjugate(), -back / ratio, back + 0.015 + 0.015j]
    found = [getattr(case, f"g{ends}")[0] + 1j * getattr(case, f"b{ends}")[0] for ends in ("ff", "ft", "tf", "tt")]
    assert_allclose(found, expected, rtol=1e-14)
    for kind in ("ACOPF", "SOCOPF"):
        assert optimum(case, kind) == pytest.approx(optimum(case, kind, "reference"), rel=1e-5)
    basic, warning = built(fields, "basic")
    assert basic.gtt == basic.g and "ignored mpc.branch_g, mpc.branch_r_asym" in warning


def test_iron_losses_in_a_mat_file_that_lacks_the_branches_out_of_service(load):
    fields, file = FEEDER | {"baseMVA": 100, "branch_g": [0.5, 0.002]}, io.BytesIO()
    savemat(file, {"mpc": fields | {"internal": {"branch_is": np.array([False, True])}}})
    assert load(file.getvalue(), name="mine.mat")[0].gtt == 0.001
    with pytest.raises(PGLearnError, match=r"mpc\.branch_g needs one number for each of the 1 rows"):
        built(fields)


def test_only_branches_that_dc_flows_need_are_shorts():
    branches = [line(), line(r=0.01, x=0), line(2, 3, r=0.01, x=0), line(2, 3, r=0.02, x=0)]
    case, warning = built(RING | {"branch": branches})
    assert case.dc_shorts.tolist() == [2, 3]
    assert "DC flows avoid 1 branch with x = 0" in warning
    assert not len(built(RING | {"branch": branches}, "basic")[0].dc_shorts)


def test_each_island_has_its_reference_and_the_largest_comes_first():
    fields = ISLANDS | {"bus": [*ISLANDS["bus"], bus(5), bus(6, 2)], "branch": [line(), line(3, 4), line(4, 5)]}
    case, warning = built(fields | {"gen": [gen(1), gen(3), [*gen(6)[:9], 30]], "gencost": prices(1, 2, 3)})
    assert case.extras["bus_id"][case.ref_buses].tolist() == [3, 1, 6]
    assert "outside its generators' range in the island of bus 6 (0 MW against 30 to 200)" in warning


def test_fields_in_memory_may_be_of_any_kind():
    others = {"A": sparse.eye_array(3), "version": 2, "bus_name": ["a", "b"], "order": {"ext": {"bus": {}}}, "x": None}
    others |= {"mine": [[1, 2], [3]], "note": "text", "none": [], 7: 1, "gen": np.array([gen(1)], object)}
    assert built(FEEDER | others)[1] == (
        "dropped 3 user constraints; ignored mpc.mine and 'mpc.7', which no formulation models"
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dcline": [dc_line()[:9]]}, "mpc.dcline has 9 columns"),
        ({"dcline": [dc_line(1, 7)]}, "row 1 of mpc.dcline names bus 7"),
        ({"dcline": [dc_line(1, 1)]}, "joins bus 1 to itself"),
        ({"dcline": [dc_line(least=95)]}, "PMIN 95 and PMAX 90"),
        ({"dcline": [dc_line(loss=(0, 2))]}, "LOSS1 2"),
        ({"dclinecost": prices(1, 2)}, "2 rows for 1 DC lines"),
        ({"dclinecost": [[3, 0, 0, 0]]}, "row 1 of mpc.dclinecost has cost model 3"),
    ],
)
def test_a_bad_dc_line_is_refused_unless_it_is_dropped(change, message):
    with pytest.raises(PGLearnError, match=message):
        built(LINKED | change)
    assert "dropped 1 DC line" in built(LINKED | change, "basic")[1]


@given(
    st.lists(st.tuples(st.integers(0, 9), st.integers(-20, 20)), min_size=2, max_size=7, unique_by=lambda xy: xy[0]),
    st.integers(-3, 12),
    st.integers(0, 12),
)
def test_a_curve_is_convex_and_lies_below_the_given_one_by_its_error(points, least, width):
    x, y = np.array(sorted(points), float).T
    starts, slopes, first_cost, error = convex_curve(x, y, least, least + width)
    at = np.arange(least, least + width + 1)
    segment = (np.searchsorted(x, at) - 1).clip(0, len(x) - 2)
    given = y[segment] + (at - x[segment]) * (np.diff(y) / np.diff(x))[segment]
    ours = first_cost + slopes[0] * (at - starts[0]) + (at[:, None] - starts[1:]).clip(min=0) @ np.diff(slopes)
    assert (np.diff(slopes) > 0).all()
    assert_allclose([(given - ours).min(), (given - ours).max()], [0, error], atol=1e-9)
