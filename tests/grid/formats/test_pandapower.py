"""pandapower's networks, against its own power flow and OPF."""

import copy
import gzip
import json
import pickle
import sys

import numpy as np
import pytest

from pglearn_datasets import PGLearnError, PGLearnWarning, generate, load_case, solve

pp = pytest.importorskip("pandapower")
LIMITS = {"min_q_mvar": -5, "max_q_mvar": 5, "controllable": True}
DC_LIMITS = ("min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar")


@pytest.fixture(scope="module")
def built():
    net = pp.create_empty_network(name="town / north", sn_mva=10)
    for index, kv in ((40, 110), (7, 20), (3, 20), (12, 20), (20, 20), (21, 10), (30, 20)):
        pp.create_bus(net, kv, index=index, min_vm_pu=0.9, max_vm_pu=1.08 if index == 7 else 1.1)
    pp.create_ext_grid(net, 40, vm_pu=1.02)
    pp.create_transformer(net, 40, 7, "25 MVA 110/20 kV", tap_pos=-1, max_loading_percent=100)
    pp.create_transformer3w(net, 40, 20, 21, "63/25/38 MVA 110/20/10 kV")
    pp.create_switch(net, 7, 3, "b")
    for in_service in (False, True, True):
        pp.create_line(net, 3, 12, 4, "NA2XS2Y 1x185 RM/25 12/20 kV", in_service=in_service)
    pp.create_switch(net, 12, 2, "l", closed=False)
    pp.create_loads(net, [7, 12, 21, 30], [4, 6, 5, 99], [1, 2, 1, 0])  # nothing supplies bus 30
    pp.create_sgen(net, 12, 2, scaling=0.5)
    pp.create_gen(net, 12, 1, min_p_mw=0, max_p_mw=9, in_service=False, **LIMITS)
    pp.create_sgen(net, 7, 1, name="Biogas", min_p_mw=0, max_p_mw=3, **LIMITS)
    pp.create_load(net, 21, 1, index=9, min_p_mw=0.5, max_p_mw=2, **LIMITS)
    pp.create_dcline(net, 20, 12, 1, 3, 0.1, 1, 1, max_p_mw=2, **dict.fromkeys(DC_LIMITS, 0))
    for element, kind, price in ((0, "ext_grid", 50), (1, "sgen", 20), (9, "load", -80), (0, "dcline", -9)):
        pp.create_poly_cost(net, element, kind, price)
    return net


@pytest.fixture
def net(built):
    return copy.deepcopy(built)


def optimum(case, formulation="ACOPF", **options):
    return solve(case, {}, formulation=formulation, **options)[f"{formulation}/meta/primal_objective_value"][0]


def test_the_optima_are_pandapowers_and_the_network_is_unchanged(net):
    before = pp.to_json(net), set(net)
    ours = optimum(net), optimum(net, "DCOPF", dc_model="matpower")
    assert (pp.to_json(net), set(net)) == before
    net.dcline["loss_mw"] /= net.sn_mva  # its OPF takes this to be per unit
    pp.runopp(net, calculate_voltage_angles=False, numba=False)  # with 150°, it does not converge
    assert ours[0] == pytest.approx(net.res_cost, rel=1e-5)
    pp.rundcopp(net)
    assert ours[1] == pytest.approx(net.res_cost, rel=1e-5)


def test_buses_keep_their_numbers_and_every_change_is_named(net):
    with pytest.warns(PGLearnWarning) as caught:
        case = load_case(net)
    assert case.case == "town_north"
    assert case.extras["bus_id"].tolist() == [3, 12, 20, 21, 40, 41, 42]
    assert case.vmax.tolist() == [1.08, 1.1, 1.1, 1.1, 1.02, 2, 2]
    assert case.pd.sum() * case.base_mva == pytest.approx(4 + 6 + 5 - 1)
    assert (case.pgmin[0], case.pgmax[0]) == (-np.inf, np.inf)
    (message,) = (str(warning.message) for warning in caught if warning.category is PGLearnWarning)
    for words in ("merged 1 bus", "added 2 buses from number 41", "1 fixed static", "current limit of 1", "1 load at"):
        assert words in message


def test_a_cost_is_a_function_of_the_elements_own_power(net):
    """runopp gives the cost of a gen out of service to another, reverses a load's cp2, and cannot mix these."""
    net.poly_cost = net.poly_cost[net.poly_cost.et == "ext_grid"]
    net.dcline["in_service"] = False
    pp.create_poly_cost(net, 0, "gen", 1000)
    pp.create_pwl_cost(net, 1, "sgen", [[0, 1, 20], [1, 3, 60]])
    quadratic, curve = net, copy.deepcopy(net)
    pp.create_poly_cost(quadratic, 9, "load", -80, cp2_eur_per_mw2=10, cp0_eur=7)  # worth 50 at 1.5 MW
    pp.create_pwl_cost(curve, 9, "load", [[0.5, 1.5, -80], [1.5, 2, -30]])
    rest = 50 * (14 + 1.5 - 1) + 20
    assert optimum(quadratic, "DCOPF") == pytest.approx(rest - 80 * 1.5 + 10 * 1.5**2 + 7)
    assert optimum(curve, "DCOPF") == pytest.approx(rest - 80 * 1.5)


def test_without_costs_they_can_be_given_by_name(net):
    table, net.poly_cost = net.poly_cost[net.poly_cost.et != "dcline"], net.poly_cost.iloc[:0]
    with pytest.raises(PGLearnError, match=r"--costs FILE.*--costs uniform"):
        load_case(net)
    for costs in (table, {"name": ["load 9", "biogas", "ext_grid 0"], "price": [-80, 20, 50]}):
        assert (load_case(net, costs=costs).c1[:3] / 10).tolist() == [50, 20, 80]
    with pytest.raises(PGLearnError, match="Unknown generator '0'"):  # it may be an index of any table
        load_case(net, costs={"gen": [0, 1], "price": [1, 2]})


def test_a_fault_is_named_in_pandapowers_terms(net):
    net.sgen.loc[1, "min_p_mw"] = 4
    with pytest.raises(PGLearnError, match="pandapower network: sgen 1 has PMIN 4 and PMAX 3"):
        load_case(net)
    net.load.loc[2, "bus"] = 8
    with pytest.raises(PGLearnError, match="load 2 is at bus 8, which"):
        load_case(net)


def test_a_run_from_memory_is_continued_only_with_the_same_choices(net, tmp_path):
    options = {"formulations": "DCOPF", "workers": 1, "progress": False}
    assert load_case(generate(net, 2, tmp_path, dc_model="matpower", **options)).dc_model == "matpower"
    with pytest.raises(PGLearnError, match="dc_model is 'matpower' there"):
        generate(net, 3, tmp_path, **options)


def test_a_file_gives_the_same_grid_and_none_of_its_objects_is_built(net, tmp_path, monkeypatch, admittances):
    (tmp_path / "a_users_module.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "a_users_module", "_class": "Thing", "_object": "{}"}
    pp.control.ConstControl(net, "load", "p_mw", [0])
    document = json.loads(pp.to_json(net))
    buses = json.loads(document["_object"]["bus"]["_object"])
    buses["data"][0][0] = thing
    document["_object"]["bus"]["_object"] = json.dumps(buses)
    document["_object"] |= {"mine": thing, "nested": {"list": [thing]}}
    (tmp_path / "town.json.gz").write_bytes(gzip.compress(json.dumps(document).encode("utf-16")))
    with pytest.warns(PGLearnWarning, match="town .*ignored 1 controller"):
        case = load_case(tmp_path / "town.json.gz")
    assert "a_users_module" not in sys.modules
    np.testing.assert_allclose(admittances(case), admittances(load_case(net)), rtol=1e-12)


@pytest.mark.parametrize("name", ["net.p", "net.json", "net"])
def test_a_pickle_is_refused(tmp_path, name):
    (tmp_path / name).write_bytes(pickle.dumps({"bus": 1}))
    with pytest.raises(PGLearnError, match="is a pickle"):
        load_case(tmp_path / name)
