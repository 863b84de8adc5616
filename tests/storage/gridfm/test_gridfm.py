import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import read_all, read_split
from other_formats import converted
from unusual import shifted, unlimited

from pglearn_datasets import evaluate, generate, load_case, solve
from pglearn_datasets.errors import PGLearnError, PGLearnWarning
from pglearn_datasets.formulations.columns import under
from pglearn_datasets.metrics.inspection.summary import summarize
from pglearn_datasets.metrics.inspection.verify import verify
from pglearn_datasets.metrics.rendering.tables import describe, report_tables
from pglearn_datasets.storage.gridfm import writer
from pglearn_datasets.storage.gridfm.survey import unwrapped

TABLES = ("bus", "gen", "branch")


@pytest.fixture(scope="module")
def varied(tmp_path_factory):
    options = {"vary": "cost=0.3,rating=0.1,impedance=0.1,voltage=0.01", "outages": 2, "range": (0.5, 0.7)}
    out = tmp_path_factory.mktemp("gridfm") / "source"
    return generate("14_ieee", 30, out, formulations="ACOPF", workers=1, progress=False, **options)


@pytest.fixture(scope="module")
def exported(varied):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writer, "PARTITION_SIZE", 7)
        return converted(varied, varied.with_name("exported"), "gridfm")[0]


@pytest.fixture
def frames(exported):
    return {name: table(exported / "raw", name) for name in TABLES}


def table(folder, name):
    return pd.read_parquet(folder / f"{name}_data.parquet").drop(columns="scenario_partition", errors="ignore")


def saved(frames, folder, mode=None):
    """One file for each table, and nothing of ours."""
    folder.mkdir()
    for name, frame in frames.items():
        frame.to_parquet(folder / f"{name}_data.parquet", row_group_size=50)
    if mode:
        (folder / "args.log").write_text(f"New generation\nsettings: !!python/object:x.Y\n  mode: {mode}\n")
    return folder


def test_what_our_checks_find_in_the_real_files(shared_data, tmp_path):
    out, said = converted(shared_data / "gridfm-case24", tmp_path / "ours")
    assert "Va_dc" in said and "do not count as optima" in said and load_case(out).base_mva == 100
    report, rows, case = verify(out), read_all(out), load_case(out)
    assert report["passed"] and max(check["worst_error"] for check in report["checks"]) < 1e-6
    assert [check["beyond_limits"] for check in report["checks"]] == [{"primal/pg": 8}, {"primal/pg": 2}]
    pg = rows["ACOPF/primal/pg"]
    beyond = np.maximum(pg - case.pgmax, case.pgmin - pg).max(0) > 1e-5
    assert case.gen_bus[beyond].tolist() == [case.ref_bus] and pg[:, beyond] == pytest.approx(-0.59)
    optima = solve(out, {key: rows[f"input/{key}"] for key in ("pd", "qd")})["ACOPF/meta/primal_objective_value"]
    assert rows["ACOPF/meta/primal_objective_value"] / optima - 1 == pytest.approx(0.0057, abs=1e-4)

    back = converted(out, tmp_path / "back", "gridfm")[0] / "raw"
    for name in (*TABLES, "y_bus"):
        theirs = table(shared_data / "gridfm-case24", name)
        theirs = theirs[[column for column in theirs if not column.endswith("_dc")]]
        pd.testing.assert_frame_equal(table(back, name), theirs, rtol=1e-12, atol=1e-12)


def test_our_data_survives_a_round_trip(varied, exported, tmp_path):
    assert len(list((exported / "raw/bus_data.parquet").iterdir())) > 1
    back = converted(exported, tmp_path / "back")[0]
    ours, theirs = read_all(back), read_all(varied)
    assert {f"input/{name}" for name in ("c1", "smax", "r", "x", "vmin", "vmax")} < ours.keys()
    assert (~ours["input/branch_status"]).sum(1).max() == 2
    for name in ours.keys() - {"ACOPF/meta/load_scenario", "ACOPF/meta/primal_objective_value"}:
        expected = theirs[name][theirs["split"] != "infeasible"]
        if name == "ACOPF/primal/va":
            np.testing.assert_allclose(ours[name], expected, atol=1e-9, rtol=0)
        else:
            np.testing.assert_array_equal(ours[name], expected, name)
    report = verify(back)
    assert report["passed"] and report["checks"][0]["scope"] == "feasibility"
    assert verify(generate(back, 2, tmp_path / "more", formulations="ACOPF", workers=1, progress=False))["passed"]


def test_the_bus_table_balances_by_the_admittance_table(exported):
    bus, y = (table(exported / "raw", name) for name in ("bus", "y_bus"))
    assert bus["scenario"].unique().tolist() == list(range(len(bus) // 14))
    voltage = (bus["Vm"] * np.exp(1j * np.deg2rad(bus["Va"]))).to_numpy()
    current = np.zeros(len(bus), complex)
    np.add.at(
        current, y["scenario"] * 14 + y["index1"], (y["G"] + 1j * y["B"]) * voltage[y["scenario"] * 14 + y["index2"]]
    )
    injected = bus["Pg"] - bus["Pd"] + 1j * (bus["Qg"] - bus["Qd"])
    np.testing.assert_allclose(100 * voltage * current.conj(), injected, atol=2e-3)
    assert (bus[["PQ", "PV", "REF"]].sum(axis=1) == 1).all() and not bus["Qg"][bus["PQ"] == 1].any()


def test_rows_in_any_order_and_on_any_base_give_the_same(frames, tmp_path):
    plain = converted(saved(frames, tmp_path / "plain"), tmp_path / "a")[0]
    for frame in frames.values():
        frame[frame.filter(regex=r"^([PQ][dg]|[pq][ft]|rate_a|.*[pq]_m(w|var))$").columns] /= 8
    frames["gen"]["cp1_eur_per_mw"] *= 8
    shuffled = {name: frame.sample(frac=1, random_state=0) for name, frame in frames.items()}
    other = converted(saved(shuffled, tmp_path / "shuffled"), tmp_path / "b")[0]
    assert load_case(other).base_mva == 12.5
    np.testing.assert_equal(read_all(other), read_all(plain))


def test_scenarios_of_one_demand_share_a_split(frames, tmp_path):
    frames["bus"]["load_scenario_idx"] = frames["bus"]["scenario"] // 3
    out = converted(saved(frames, tmp_path / "in"), tmp_path / "out")[0]
    train, test = (set(read_split(out, split)["ACOPF/meta/load_scenario"]) for split in ("train", "test"))
    assert len(train) > len(test) > 0 and train.isdisjoint(test)


@pytest.mark.parametrize(("mode", "caveat"), [("pf", "are power flows"), (None, "does not say"), ("opf", None)])
def test_a_power_flow_is_not_called_optimal(frames, tmp_path, mode, caveat):
    frames["bus"]["max_vm_pu"] = 1.0
    out = converted(saved(frames, tmp_path / "in", mode), tmp_path / "out", "published")[0]
    report = verify(out)
    assert report["passed"] == bool(caveat) == ("primal/vm" in report["checks"][0]["beyond_limits"])
    if caveat:
        with pytest.warns(PGLearnWarning, match=caveat):
            scores = evaluate(under(read_split(out, "test"), "ACOPF/primal"), out)
        assert caveat in " ".join(describe(scores)) and caveat in summarize(out)["caveat"]
        assert "optim" not in str(report_tables(scores)["accuracy"].rows)
        again = converted(converted(out, tmp_path / "again", "gridfm")[0], tmp_path / "card", "parquet")[0]
        assert caveat in (again / "README.md").read_text()


def test_a_part_that_is_never_in_service_is_dropped(frames, tmp_path):
    spare = frames["gen"].query("idx == 1").assign(idx=5, in_service=0, p_mw=0, q_mvar=0)
    frames["gen"] = pd.concat([frames["gen"], spare])
    out, said = converted(saved(frames, tmp_path / "in"), tmp_path / "out")
    assert "dropped 1 generator(s)" in said and load_case(out).G == 5 and verify(out)["passed"]


def test_folded_angles_get_their_turns_back():
    case = unlimited(shifted(load_case("14_ieee"), [7, 8, 9], 170))
    va = np.where(np.arange(14) < 5, 0, -np.deg2rad(170))[None] - np.arange(14) / 30
    folded = (va + np.pi) % (2 * np.pi) - np.pi
    assert not np.allclose(folded, va)
    np.testing.assert_allclose(unwrapped(case, folded, np.ones((1, case.E), bool)), va, atol=1e-12)


def _set(name, column, value):
    def change(frames):
        frames[name].loc[frames[name].index[-1], column] = value

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (_set("bus", "BS", 0.5), "'BS' differs from the first scenario's.* at bus 13"),
        (_set("bus", "Vm", np.nan), "'Vm' is not a finite number"),
        (_set("bus", "bus", 0), "each number from 0 to 13 once"),
        (_set("gen", "bus", 14), "is no bus of the grid"),
        (_set("gen", "min_p_mw", 1e4), "'pgmin' is above 'pgmax'"),
        (lambda frames: frames.update(branch=frames["branch"].assign(Yff_r=1.0)), "not what r, x, b, tap and shift"),
        (lambda frames: frames.update(bus=frames["bus"].assign(Va=0.0)), "for any base MVA"),
        (lambda frames: frames.update(bus=frames["bus"].assign(Pd="x")), "must hold numbers"),
        (lambda frames: frames.update(gen=frames["gen"].query("scenario != 3")), "other scenarios .* such as 3"),
        (lambda frames: frames.update(gen=frames["gen"][:-1]), "has 4 rows, where 5"),
        (lambda frames: frames.update(branch=frames["branch"].drop(columns="x")), r"lacks the column\(s\) x"),
        (lambda frames: frames.pop("gen"), "gen_data.parquet: is missing"),
    ],
)
def test_what_cannot_be_represented_is_refused(frames, tmp_path, change, message):
    change(frames)
    with pytest.raises(PGLearnError, match=message):
        converted(saved(frames, tmp_path / "in"), tmp_path / "out")
    assert not list((tmp_path / "out").glob("*"))


def test_a_damaged_or_lost_partition_is_named(exported, tmp_path):
    raw = shutil.copytree(exported, tmp_path / "copy") / "raw"
    for partition in raw.glob("*/scenario_partition=1"):
        shutil.rmtree(partition)
    assert "n_scenarios.txt counts" in converted(raw, tmp_path / "fewer")[1]
    file = next(raw.glob("gen_data.parquet/*/*"))
    file.write_bytes(file.read_bytes()[:-20])
    with pytest.raises(PGLearnError, match=r"part-0.parquet: is truncated"):
        converted(raw, tmp_path / "out")
