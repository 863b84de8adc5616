"""The rules that turn MATPOWER's tables into a case."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pglearn_datasets.errors import PGLearnError

DC_NOTE = "mine (exact network): DC flows ignore 1 phase shift and 1 tap, unless you give --dc-model matpower."


def test_order_units_and_extras(edited, numbers):
    case, warning = edited("")
    expected = {
        "bus_id": [10, 20, 30, 40],
        "bus_type": [3, 2, 1, 1],
        "area": [1, 1, 2, 2],
        "zone": [1, 1, 3, 3],
        "vnom": [230, 230, 230, 115],
        "vmax": [1.05, 1.1, 1.1, 1.1],
        "gs": [0, 0, 0.04, 0],
        "bs": [0, 0, 0.1, 0],
        "ref_bus": 0,
        "load_bus": [2, 1, 3],
        "pd": [0.81, 0, 0.5],
        "qd": [0.2, -0.08, 0],
        "gen_bus": [0, 1],
        "pgmin": [0.2, 0],
        "pgmax": [1.6, 2],
        "qgmin": [-0.8, -0.4],
        "qgmax": [0.8, 1.2],
        "c0": [100, 0],
        "c1": [1000, 1500],
        "c2": [50, 0],
        "mbase": [100, 120],
        "pg0": [0.6, 0.7],
        "qg0": [0.1, 0],
        "vg": [1.02, 1.01],
        "bus_fr": [0, 1, 2, 2],
        "bus_to": [1, 2, 0, 3],
        "smax": [2, 1.5, 1.5, 1.2],
        "rate_b": [2.2, 0, 0, 0],
        "rate_c": [2.4, 0, 0, 0],
        "r": [0.03, 0.01, 0.02, 0.01],
        "x": [0.04, 0.1, 0.2, 0.25],
        "b_fr": [0.01, 0, 0.02, 0.03],
        "b_to": [0.01, 0, 0.02, 0.03],
        "tap": [1, 1, 1, 0.95],
        "shift": [0, 0, 0, np.pi / 18],
        "transformer": [False, False, False, True],
    }
    assert {name: numbers(case)[name] for name in expected} == expected
    assert (case.case, case.network, warning) == ("mine", "exact", DC_NOTE)


@pytest.mark.parametrize(("network", "degrees"), [("exact", 10), ("basic", 0)])
def test_admittances_give_the_currents_of_an_ideal_transformer_before_a_pi_line(edited, network, degrees):
    case, _ = edited("", network)
    v_fr, v_to, ratio = 1.02 + 0.1j, 0.97 - 0.05j, 0.95 * np.exp(1j * np.deg2rad(degrees))
    inner = v_fr / ratio
    series = (inner - v_to) / (0.01 + 0.25j)
    currents = [(series + 0.03j * inner) / ratio.conjugate(), -series + 0.03j * v_to]
    y = [[getattr(case, f"g{a}{b}")[3] + 1j * getattr(case, f"b{a}{b}")[3] for b in "ft"] for a in "ft"]
    assert_allclose(np.array(y) @ [v_fr, v_to], currents, rtol=1e-13)
    assert_allclose([case.g[0], case.b[0]], [12, -16], rtol=1e-15)


def test_basic_drops_conductances_shifts_and_quadratic_costs(edited):
    case, warning = edited("", "basic")
    assert not (case.gs.any() or case.c2.any() or case.extras["shift"].any())
    assert case.c1.tolist() == [1000, 1500]
    assert warning == (
        "mine (basic network): set 1 shunt conductance to 0; dropped 1 quadratic cost term; set 1 phase shift to 0."
    )


@pytest.mark.parametrize(
    ("statements", "counts", "report"),
    [
        ("mpc.gen(2, GEN_STATUS) = -1;", (4, 3, 1, 4), "dropped 1 generator out of service"),
        ("mpc.branch(1, [BR_R BR_X BR_STATUS]) = 0;", (4, 3, 2, 3), "dropped 1 branch out of service"),
        ("mpc.branch(4, BR_STATUS) = 0;", (3, 2, 2, 3), "1 island without a generator, with 25 MW of load (bus 40)"),
        ("mpc.bus(3, BUS_TYPE) = NONE;", (3, 2, 1, 2), "1 generator at dropped buses; dropped 2 branches"),
        ("mpc.bus(1, BUS_TYPE) = NONE;", (2, 1, 2, 1), "1 bus of type 4; dropped 1 island"),
        ("mpc.dcline(1, 17) = 0;", (4, 3, 2, 4), "dropped 1 DC line out of service"),
        ("mpc.storage = [10 0 0];", (4, 3, 2, 4), "dropped 1 storage unit;"),
        ("mpc.convdc = {\n1 'a;b' % c;d\n2 'e';\n\n};", (4, 3, 2, 4), "dropped 2 AC/DC converters"),
        ("mpc.gen(1, [PC2 APF]) = [80 0];", (4, 3, 2, 4), "dropped 1 capability curve"),
        ("mpc.gencost(:, 8) = 2;", (4, 3, 2, 4), "ignored 1 column of mpc.gencost"),
        ("mpc.branch(:, 13) = [];", (4, 3, 2, 4), "dropped 4 values in column 12"),
        ("mpc.ne_branch = [10 40]; mpc.softlims.VMIN.cost = 1;", (4, 3, 2, 4), "mpc.ne_branch and mpc.softlims, which"),
        ("mpc.gen(1, [PMIN PMAX]) = [-5 0];", (4, 3, 2, 4), "fixed power factor of 1 dispatchable load"),
        ("mpc.gen(1, [GEN_BUS GEN_STATUS]) = 0;", (4, 3, 1, 4), "dropped 1 generator out of service"),
        ("mpc.bus([1 3], BUS_TYPE) = [NaN -2];", (4, 3, 2, 4), "took 2 buses of a type other than 1 to 4"),
        ("mpc.bus(:, BASE_KV) = NaN;", (4, 3, 2, 4), "set 4 missing BASE_KV values to 0"),
        ("mpc.branch(1, RATE_A) = NaN;", (4, 3, 2, 4), "took 1 missing RATE_A value for no limit"),
        ("mpc.gen(:, MBASE) = NaN;", (4, 3, 2, 4), "set 2 missing MBASE values to 50"),
    ],
)
def test_what_is_dropped_is_reported(edited, statements, counts, report):
    case, warning = edited(statements)
    assert counts == (case.N, case.L, case.G, case.E)
    assert report in warning


def test_basic_keeps_the_largest_island_and_no_dc_line(edited):
    case, warning = edited("mpc.gen(2, GEN_BUS) = 40; mpc.branch(4, BR_STATUS) = 0; mpc.dcline = [10 40 'a'];", "basic")
    assert (case.N, case.G) == (3, 1)
    assert "dropped 1 bus outside the largest island" in warning and "dropped 1 DC line" in warning


def test_a_line_from_a_bus_to_itself_is_its_charging(edited):
    case, warning = edited("mpc.branch(3, [T_BUS BR_R BR_X]) = [30 0 0];")
    assert (case.E, case.bs[2]) == (3, pytest.approx(0.1 + 0.04))
    assert "replaced 1 branch from a bus to itself by a shunt" in warning


def test_costs_stay_with_their_generator_when_another_is_dropped(edited):
    case, _ = edited("mpc.gen(1, GEN_STATUS) = 0; mpc.gencost(1, MODEL) = 7;")
    assert case.c1.tolist() == [1500]


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("2 0 0 2 7 3 0 0 0 0", (3, 350, 0)),
        ("2 0 0 1 7 0 NaN 0 0 0", (7, 0, 0)),
        ("2 0 0 0 0 0 0 0 0 0", (0, 0, 0)),
        ("2 0 0 4 0 0.1 2 3 0 0", (3, 100, 250)),
        ("1 0 0 3 10 300 20 350 60 1300", (100, 1000, 0)),
        ("1 0 0 2 10 300 20 350 0 0", (250, 250, 0)),
        ("1 0 0 2 10 300 10 300 0 0", (300, 0, 0)),
    ],
)
def test_cost_rows(edited, row, expected):
    case, warning = edited(f"mpc.gencost(1, 1:10) = [{row}];", "basic" if row.startswith("1") else "exact")
    assert (case.c0[0], case.c1[0], case.c2[0]) == expected
    assert ("replaced 1 piecewise cost" in warning) == row.startswith("1")


@pytest.mark.parametrize(
    ("points", "line", "kinks", "report"),
    [
        ("20 300 30 350 60 1250", (200, 5), [(30, 30)], ""),
        ("0 0 20 200 40 400 60 800", (0, 10), [(40, 20)], ""),
        ("10 300 10 300", (300, 0), [], "skipped repeated points"),
        ("0 0 0 100 40 500 40 500 80 1300", (100, 10), [(40, 20)], "skipped repeated points"),
        ("0 0 40 400 80 1200 0 0", (0, 10), [(40, 20)], "skipped repeated points"),
        ("0 0 10 500 40 800 80 1600", (400, 10), [(40, 20)], ""),  # concave only below the least output, of 10 MW
        ("10 100 40 400.001 80 800", (0, 10), [], "by rounding, which takes off up to 0.001 $/h (row 1 of"),
        ("10 100 40 700 80 800", (0, 10), [], "by the convex hull, which takes off up to 300 $/h (row 1 of"),
    ],
)
def test_piecewise_costs(edited, points, line, kinks, report):
    count = len(points.split())
    case, warning = edited(f"mpc.gencost(1, 1:{4 + count}) = [1 0 0 {count // 2} {points}];")
    assert_allclose([case.c0[0], case.c1[0] / 50], line, atol=1e-9)
    assert_allclose(np.column_stack([case.kink_pg * 50, case.kink_slope / 50]), np.reshape(kinks, (-1, 2)))
    assert report in warning if report else warning == DC_NOTE


def test_reactive_costs_are_kept_unless_piecewise(edited):
    case, warning = edited("mpc.gencost = [mpc.gencost; mpc.gencost]; mpc.gencost(end / 2 + 1, 1:6) = [1 0 0 1 0 7];")
    assert (case.c1.tolist(), case.qcost_gen.tolist(), case.qcost_1.tolist()) == ([1000, 1500], [1], [1500])
    assert "dropped 1 reactive cost, being piecewise" in warning


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ("0 0", (-1.0472, 1.0472)),
        ("-Inf 360", (-1.0472, 1.0472)),
        ("-90 45", (-1.0472, np.pi / 4)),
        ("0 90", (0, 1.0472)),
    ],
)
def test_missing_angle_limits_in_basic(edited, limits, expected):
    case, warning = edited(f"mpc.branch(1, [ANGMIN ANGMAX]) = [{limits}];", "basic")
    assert (case.dvamin[0], case.dvamax[0]) == expected
    assert "±60° on 1 branch" in warning


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ("0 0", (-np.inf, np.inf)),
        ("-360 360", (-np.inf, np.inf)),
        ("NaN 45", (-np.inf, 45)),
        ("120 180", (120, 180)),
        ("0 360", (0, np.inf)),
    ],
)
def test_angle_limits_stay_as_written(edited, limits, expected):
    case, warning = edited(f"mpc.branch(1, [ANGMIN ANGMAX]) = [{limits}];")
    assert_allclose(np.rad2deg([case.dvamin[0], case.dvamax[0]]), expected)
    assert ("single angle limit of 0" in warning) == (0 in expected)


@pytest.mark.parametrize("rating", ["0", "Inf", "1e10"])
def test_missing_rating_is_just_above_the_flow_at_any_angle(edited, rating):
    case, _ = edited(f"mpc.branch(4, [RATE_A BR_X]) = [{rating} 0.1];")
    v_fr, v_to = 1.1 * np.exp(1j * np.linspace(0, 2 * np.pi, 1000)), 1.1
    y = {ends: getattr(case, f"g{ends}")[3] + 1j * getattr(case, f"b{ends}")[3] for ends in ("ff", "ft", "tf", "tt")}
    largest = 1.1 * np.abs([y["ff"] * v_fr + y["ft"] * v_to, y["tf"] * v_fr + y["tt"] * v_to]).max()
    assert largest <= case.smax[3] < 1.0001 * largest


@pytest.mark.parametrize("rating", ["0", "Inf"])
def test_missing_rating_in_basic_is_the_largest_series_flow(edited, rating):
    case, warning = edited(f"mpc.branch(1, [RATE_A ANGMIN]) = [{rating} -45];", "basic")
    current = abs((1.05 * np.exp(1j * np.pi / 4) - 1.1) / (0.03 + 0.04j))
    assert case.smax[0] == pytest.approx(1.1 * current, rel=1e-13)
    assert "derived a rating for 1 branch" in warning


@pytest.mark.parametrize(
    ("statements", "bus_id"),
    [
        ("mpc.gen(1, GEN_BUS) = 30;", 20),
        ("mpc.gen(1, GEN_STATUS) = 0;", 20),
        ("mpc.bus(2, BUS_TYPE) = PV;", 20),
        ("mpc.bus(1, BUS_TYPE) = REF;", 20),
        ("mpc.gen(1, [GEN_BUS PMAX]) = [40 100];", 40),
    ],
)
def test_reference_moves_to_the_first_largest_generator(edited, statements, bus_id):
    case, warning = edited(statements)
    assert case.extras["bus_id"][case.ref_bus] == bus_id
    assert f"made bus {bus_id} the reference" in warning


def test_opposed_parallel_transformers_keep_their_directions(edited):
    case, _ = edited("mpc.branch(5, :) = mpc.branch(4, :); mpc.branch(5, [F_BUS T_BUS]) = [40 30];")
    assert (case.bus_fr[3:].tolist(), case.bus_to[3:].tolist()) == ([2, 3], [3, 2])
    assert case.bff[3] == case.bff[4] != case.btt[4]


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("mpc.bus(4, BUS_I) = 10;", "line 10: row 4 of mpc.bus repeats bus number 10"),
        ("mpc.bus(4, BUS_I) = 1.5;", "line 10: .* has bus number 1.5"),
        ("mpc.bus(1, PD) = NaN;", "line 7: .* has PD = nan"),
        ("mpc.bus(2, VMIN) = 1.2;", "line 8: .* has VMIN 1.2 and VMAX 1.05"),
        ("mpc.gen(:, GEN_BUS) = 7;", r"line 14: row 1 of mpc.gen \(and 1 more\) names bus 7"),
        ("mpc.gen(2, PMIN) = 101;", "line 15: .* has PMIN 101 and PMAX 100"),
        ("mpc.gen(2, QMAX) = NaN;", "line 15: .* has QMAX = NaN"),
        ("mpc.gen(:, GEN_STATUS) = 0;", "no generator in service"),
        ("mpc.branch(:, BR_STATUS) = 0;", "no branch in service"),
        ("mpc.branch(2, T_BUS) = 50;", "line 20: .* names bus 50"),
        ("mpc.branch(4, T_BUS) = 30;", "line 22: .* joins bus 30 to itself"),
        ("mpc.branch(3, [BR_R BR_X]) = 0;", "line 21: .* has r = x = 0"),
        ("mpc.branch(3, RATE_A) = -5;", "line 21: .* negative rating -5"),
        ("mpc.branch(3, ANGMIN) = 40;", "line 21: .* allow no angle"),
        ("mpc.branch(3, TAP) = 1e-200;", "not a finite number at branch 3"),
        ("mpc.gencost(2, 4:8) = [4 1 0 0 0];", "line 27: .* degree 3 or more"),
        ("mpc.gencost(2, NCOST) = 4;", "line 27: .* too few values"),
        ("mpc.gencost(1, NCOST) = 2;", "line 26: .* n = 2, but more numbers follow"),
        ("mpc.gencost(2, NCOST) = 0;", "line 27: .* n = 0, but more numbers follow"),
        ("mpc.gencost(:, [NCOST 7]) = [2 5; 2 5];", r"line 26: .* \(and 1 more\) has n = 2, but more numbers"),
        ("mpc.gencost(:, 8) = [1; 2];", "line 26: .* n = 3, but more numbers follow"),
        ("mpc.gencost(2, 1:10) = [1 0 0 2 0 0 10 200 20 900];", "line 27: .* n = 2, but more numbers follow"),
        ("mpc.gencost = 'none';", "mpc.gencost is not a matrix"),
        ("mpc.gencost(2, NCOST) = 1.5;", "line 27: .* has n = 1.5"),
        ("mpc.gencost(2, MODEL) = 3;", "line 27: .* has cost model 3"),
        ("mpc.gencost(2, COST) = -1;", "line 27: .* not convex"),
        ("mpc.gencost(2, COST) = Inf;", "line 27: .* NaN or Inf"),
        ("mpc.gencost(2, 1:8) = [1 0 0 2 9 9 1 1];", "line 27: .* Sort them by power"),
        ("mpc.gencost(2, :) = [];", "has 1 rows for 2 generators"),
        ("mpc.gencost = [];", "has no generator costs.*--costs FILE.*--costs uniform"),
        ("mpc.gen = {1 2};", "mpc.gen is not a matrix"),
        ("mpc.bus(:, end) = [];", "line 7: mpc.bus has 12 columns and needs at least 13"),
        ("mpc.baseMVA = 0;", "baseMVA must be one positive number"),
    ],
)
def test_refusals_name_the_file_and_the_place(edited, statements, message):
    with pytest.raises(PGLearnError, match=rf"mine\.m.*{message}"):
        edited(statements)
