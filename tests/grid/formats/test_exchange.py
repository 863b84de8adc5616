"""Dicts, PowerModels, PSS/E and PyPSA, against the same grid in MATPOWER's format."""

import copy
import json
import sys
from pathlib import Path

import numpy as np
import pytest

from pglearn_datasets import PGLearnError, PGLearnWarning, load_case, solve, stream
from pglearn_datasets.grid import read_case
from pglearn_datasets.grid.matpower import limits
from pglearn_datasets.grid.pglib import pglib_files

RAW = Path(__file__).parent / "three_winding.raw"
SHARED = ("pd", "qd", "load_bus", "gen_bus", "pgmin", "pgmax", "vmin", "vmax", "smax")


@pytest.fixture
def powerio():
    return pytest.importorskip("powerio")


def test_a_pypower_dict_gives_pypowers_optima_and_stays_as_it_is():
    pypower = pytest.importorskip("pypower.api")
    grid = pypower.case9()
    before = copy.deepcopy(grid)
    labels = solve(grid, {}, formulation=["ACOPF", "DCOPF"], dc_model="matpower")
    assert labels["ACOPF/meta/primal_objective_value"] == pytest.approx(5296.686, rel=1e-6)
    assert labels["DCOPF/meta/primal_objective_value"] == pytest.approx(5216.027, rel=1e-6)
    sample = next(iter(stream({"mpc": grid}, formulation="DCOPF", costs="uniform")))
    assert sample["DCOPF/meta/primal_objective_value"] == pytest.approx(100 * sum(sample["input/pd"]))
    np.testing.assert_equal(grid, before)


@pytest.mark.parametrize(
    ("kind", "name", "more"),
    [
        ("powermodels-json", "grid.json", ("qgmin", "qgmax", "c0", "c1", "c2", "dvamin", "dvamax")),
        ("powermodels-json", "pipe", ()),
        ("psse", "grid.RAW", ("qgmin", "qgmax")),
        ("psse35", "pipe", ()),
        ("pypsa-csv", "folder", ("c1", "c2")),
    ],
)
def test_each_format_gives_the_grid_of_the_matpower_file(powerio, admittances, tmp_path, kind, name, more):
    expected = read_case("89_pegase", "exact")
    powerio.emit(powerio.parse(pglib_files()["89_pegase"]), kind, tmp_path / name)
    case = load_case(tmp_path / name, network="exact", costs="uniform" if "psse" in kind else None)
    np.testing.assert_allclose(admittances(case), admittances(expected), rtol=1e-9)
    for field in (*SHARED, *more):
        np.testing.assert_allclose(getattr(case, field), getattr(expected, field), rtol=1e-9, err_msg=field)


def test_a_raw_file_with_what_matpower_lacks(powerio, admittances):
    with pytest.warns(PGLearnWarning, match="merged 1 bus.*added 1 bus from number 51.*voltage-dependent.*switched"):
        case = read_case(RAW, costs={"bus": [1, 40], "id": ["1", "A"], "cost": [10, 20]})
    assert case.extras["bus_id"].tolist() == [1, 2, 30, 40, 50, 51]
    assert (case.pd * 100).tolist() == pytest.approx([88, 10])  # without the load that is out of service
    assert (case.vmax[3], case.dcline_loss[0]) == pytest.approx((1.04, 0.005))
    theirs = powerio.parse(RAW).value.merge_buses(zero_impedance="exact").network.calc_admittance_matrix()
    np.testing.assert_allclose(admittances(case), 100 * theirs.toarray(), rtol=1e-9)


def test_a_winding_may_be_out_of_service(powerio, tmp_path):
    (tmp_path / "a.raw").write_text(RAW.read_text().replace("'T1', 1,", "'T1', 3,"))
    case = read_case(tmp_path / "a.raw", costs="uniform")
    assert case.extras["bus_id"][case.bus_fr[case.bus_to == case.N - 1]].tolist() == [2, 30]


@pytest.mark.parametrize(("header", "message"), [("0, 100.0 / PSS/E-29.0", "revision 32"), ("0, 100.0, 30", '"30"')])
def test_an_older_revision_is_refused(powerio, tmp_path, header, message):
    (tmp_path / "a.raw").write_text(RAW.read_text().replace("0, 100.0, 33, 0, 0, 60.0", header))
    with pytest.raises(PGLearnError, match=message):
        read_case(tmp_path / "a.raw", costs="uniform")


@pytest.fixture
def powermodels():
    bus = {"bus_type": 3, "vmin": 0.9, "vmax": 1.1}
    unit = {"gen_bus": 1, "pmin": 0, "pmax": np.inf, "qmin": None, "qmax": None, "gen_status": 1, "model": 2}
    return {
        "baseMVA": 100,
        "per_unit": True,
        "bus": {"1": bus | {"bus_i": 1}, "2": bus | {"bus_i": 2, "bus_type": 1}},
        "load": {"1": {"load_bus": 2, "pd": np.float32(0.5), "qd": 0, "status": 1}},
        "gen": {
            "10": unit | {"gen_bus": 2, "ncost": 2, "cost": [3000, 0]},
            "2": unit | {"ncost": 2, "cost": [1000, 0]},
        },
        "branch": {"1": {"f_bus": 1, "t_bus": 2, "br_r": 0, "br_x": 0.1, "c_rating_a": 0.2, "br_status": 1}},
        "switch": {"1": {"f_bus": 1, "t_bus": 2, "state": 1, "status": 0}},
        "ne_branch": {"1": {}},
    }


def test_powermodels_data_from_memory(powerio, powermodels):
    with pytest.warns(PGLearnWarning, match="ignored 'ne_branch'.*current limit of 1 branch"):
        labels = solve(powermodels, {}, formulation="DCOPF")
    assert labels["DCOPF/meta/primal_objective_value"] == pytest.approx(20 * 10 + 30 * 30)
    assert read_case(powermodels, costs={"gen": [10], "c1": [7]}).c1.tolist() == [1000, 700]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"load": {"1": {"load_bus": 2, "pd": "0.5", "qd": 0}}}, "load 1 needs a number as its 'pd'"),
        ({"branch": {"1": {"f_bus": 1, "t_bus": 2, "br_r": 0.1}}}, "branch 1 needs a number as its 'br_x'"),
        ({"multinetwork": True}, "several networks"),
        ({"gen": {}}, "has no generators"),
        ({"load": {"1": {"load_bus": 3, "pd": 1, "qd": 0}}}, "bus"),
    ],
)
def test_damaged_powermodels_data_is_refused(powerio, powermodels, tmp_path, change, message):
    (tmp_path / "a.json").write_text(json.dumps(powermodels | change, default=float))
    with pytest.raises(PGLearnError, match=f"a.json: .*{message}"):
        load_case(tmp_path / "a.json")


@pytest.fixture
def pypsa_folder(tmp_path):
    files = {
        "buses": "name,v_nom\nnorth,380\nsouth,380\ntown,110",
        "lines": "name,bus0,bus1,x,r,s_nom,s_max_pu\na,north,south,10,1,100,0.7",
        "transformers": "name,bus0,bus1,x,r,b,s_nom,tap_ratio,tap_side\nt,south,town,0.1,0.01,-0.02,300,1.05,1",
        "generators": "name,bus,p_nom,marginal_cost,committable\nwind,north,300,10,False\ngas,town,300,0,True",
        "snapshots": ",snapshot\n0,noon\n1,night",
        "generators-marginal_cost": ",gas\n0,50\n1,40",
        "loads": "name,bus,p_set\nl,town,200",
        "links": "name,bus0,bus1,p_nom,efficiency,marginal_cost\nk,north,town,20,0.95,1",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    return tmp_path


def test_what_powerio_passes_over_in_a_pypsa_folder(powerio, pypsa_folder, admittances):
    with pytest.warns(PGLearnWarning, match="ignored generators.committable; numbered the buses"):
        case = load_case(pypsa_folder)
    labels = solve(case, {}, formulation="DCOPF")
    assert labels["DCOPF/meta/primal_objective_value"] == pytest.approx(90 * 10 + 20 + (200 - 70 - 19) * 50)
    half = (0.01 + 0.1j) / 2  # of a T, seen from the side of the tap with the other side earthed
    assert admittances(case)[2, 2] == pytest.approx(300 / (half + 1 / (-0.02j + 1 / half)) / 1.05**2)
    assert load_case(pypsa_folder, costs={"name": ["gas"], "marginal_cost": [5]}).c1[:2].tolist() == [1000, 500]


def test_a_pypsa_line_of_a_standard_type_is_not_taken_for_a_short(powerio, pypsa_folder):
    (pypsa_folder / "lines.csv").write_text("name,bus0,bus1,type,length\na,north,south,Al/St 240/40 2-bundle 220.0,9")
    with pytest.raises(PGLearnError, match="calculate_dependent_values"):
        load_case(pypsa_folder)


def test_a_missing_extra_and_the_size_limit(monkeypatch, pypsa_folder):
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(PGLearnError, match=r"'formats' extra.*pip install .pandapower.* .powerio.*0.11"):
        load_case(RAW)
    monkeypatch.setattr(limits, "FILE_BYTES", 100)
    for source in (RAW, pypsa_folder):
        with pytest.raises(PGLearnError, match="the limit"):
            load_case(source)
