"""The keys of PGLearn.jl's configs mean the same here."""

import json
import warnings

import h5py
import numpy as np
import pytest
from helpers import read_all, sampled

from pglearn_datasets import PGLearnError, PGLearnWarning, generate, load_case
from pglearn_datasets.formulations import SOCOPF, EconomicDispatch
from pglearn_datasets.formulations.columns import take
from pglearn_datasets.generation import merge
from pglearn_datasets.generation.config import complete_config, model_specs
from pglearn_datasets.generation.settings import read_settings
from pglearn_datasets.metrics.inspection.summary import summarize
from pglearn_datasets.metrics.inspection.verify import verify
from pglearn_datasets.solvers import ModelSpec
from pglearn_datasets.solvers.reference import checked, solve_reference
from pglearn_datasets.storage import open_store

CASE = load_case("14_ieee")
QUIET = {"workers": 1, "progress": False}
DC = 'pglib_case = "14_ieee"\nOPF.DCOPF.type = "DCOPF"\n'
SERIES = DC + 'sampler = { type = "TimeSeries", h5_path = "steps.h5" }\n'
FULL = """pglib_case = "89_pegase"
export_dir = "made"
slurm = { n_samples = 5, n_jobs = 2, queue = "<a qos>", charge_account = "<an account>", cpus_per_task = 8 }
[sampler]
compute_clique_decomposition = false
load = { noise_type = "ScaledUniform", l = 0.6, u = 0.9, sigma = 0.1 }
reserve = { type = "E2ELR", l = 1.0, u = 2.0, factor = 5.0 }
status.type = ""
[OPF.Dispatch]
type = "EconomicDispatch"
solver.name = "HiGHS"
kwargs = { soft_thermal_limit = true, iterative_ptdf_tol = 1e-5, max_ptdf_iterations = 9, max_ptdf_per_iteration = 2 }
[OPF.Precise]
type = "SOCOPF"
solver.name = "Clarabel128"
[OPF.Precise.solver.attributes]
max_iter = 2000
tol_feas = 1e-12
tol_gap_abs = 1e-12
tol_gap_rel = 1e-12
reduced_tol_feas = 1e-8
static_regularization_enable = false
dynamic_regularization_eps = 1e-28
iterative_refinement_reltol = 1e-18
"""


def config(folder, text):
    (folder / "config.toml").write_text(text)
    return folder / "config.toml"


def steps(folder, **arrays):
    with h5py.File(folder / "steps.h5", "w") as file:
        file.update(arrays)


def test_a_config_in_its_style_runs_as_it_is(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(PGLearnWarning) as said:
        out = generate(config(tmp_path, FULL), **QUIET)
    assert sum("128-bit" in str(warning.message) for warning in said) == 1
    rows = read_all(out)
    assert rows["Precise/meta/termination_status"].tolist() == ["OPTIMAL"] * 5
    assert set(rows["Precise/meta/solver"]) == {"Clarabel"}
    assert open_store(out).formulation("Dispatch") == EconomicDispatch(soft_thermal_limit=True)
    assert rows["input/reserve_requirement"].all()
    assert verify(out)["passed"]


def test_the_stand_in_for_128_bits_falls_back_to_the_usual_tolerances():
    spec = checked(ModelSpec("F", SOCOPF(), "Clarabel128"))
    spec.attributes["tol_feas"] = 1e-20
    assert solve_reference(spec, CASE, take(sampled(CASE, 1), 0)).termination_status == "OPTIMAL"


@pytest.mark.parametrize(("line", "train"), [("train_ratio = 0.55", 5), ("no_split = true", 10)])
def test_the_split_follows_the_slurm_table_and_is_stored(tmp_path, line, train):
    out = merge(generate(config(tmp_path, f"{DC}slurm.{line}"), 10, tmp_path / "out", shard="1/1", **QUIET))
    store = open_store(out)
    assert list(map(store.rows, store.splits)) == [train, 10 - train, 0]
    assert read_all(generate(out, 10, tmp_path / "again", **QUIET))["split"].tolist() == read_all(out)["split"].tolist()
    with pytest.raises(PGLearnError, match="slurm is"):
        generate(config(tmp_path, DC), 12, out, **QUIET)


def test_keys_at_their_defaults_are_not_stored():
    defaults = {
        "slurm": {"train_ratio": 0.8, "no_split": False, "cpus_per_task": 4},
        "sampler": {"compute_clique_decomposition": False},
        "DCOPF": {"time_limit": 127},
        "ED": {"time_limit": 5},
        "save_ptdf": True,
    }
    assert complete_config(CASE, read_settings({}, defaults)) == complete_config(CASE, read_settings({}, {}))


def test_a_formulation_has_its_own_time_limit_unless_the_flag_is_given(tmp_path):
    specs = model_specs(complete_config(CASE, read_settings({}, {"time_limit": 50, "ACOPF": {"time_limit": 7}})))
    assert [spec.time_limit for spec in specs] == [7, 50, 50]
    path, options = config(tmp_path, DC + "DCOPF.time_limit = 1e-9"), {"solver": "reference", **QUIET}
    for limit, status in ((None, "TIME_LIMIT"), (60, "OPTIMAL")):
        out = generate(path, 1, tmp_path / status, time_limit=limit, **options)
        assert read_all(out)["DCOPF/meta/termination_status"].tolist() == [status]


def test_save_ptdf_overrides_the_layout(tmp_path):
    out = merge(generate(config(tmp_path, DC + "save_ptdf = true"), 1, tmp_path / "a", shard="1/1", **QUIET))
    assert (out / "ptdf.h5").exists()
    options = {"formulations": "ED", "layout": "published", **QUIET}
    assert not (generate(config(tmp_path, DC + "save_ptdf = false"), 1, tmp_path / "b", **options) / "ptdf.h5").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("slurm.train_ratio = 80", "from 0 to 1 for slurm.train_ratio"),
        ('slurm.no_split = "true"', "true or false"),
        ("save_ptdf = 1", "true or false"),
        ("DCOPF.timelimit = 5", "Did you mean 'DCOPF.time_limit'"),
        ("DCOPF.time_limit = 0", "DCOPF.time_limit"),
        ("DCOFP.time_limit = 5", "Unknown config key 'DCOFP'"),
        ('sampler.h5_path = "steps.h5"', "needs sampler.type"),
        ('sampler.type = "TimeSeries"', "needs its file"),
        ('sampler = { type = "TimeSeries", h5_path = "none.h5" }', "none.h5: cannot be read"),
        ('sampler.status.rule = "newer"', "Choose from: PGLearn.jl, legacy"),
        ('OPF.ED = { type = "EconomicDispatch", kwargs.max_ptdf_iterations = 0 }', "limits are positive"),
        ("OPF.DCOPF.solver.attributes.threads = [1]", "HiGHS does not accept"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, line, message):
    with pytest.raises(PGLearnError, match=message):
        generate(config(tmp_path, DC + line), 1, tmp_path / "out", **QUIET)
    assert not (tmp_path / "out").exists()


def test_a_time_series_gives_each_seed_its_row_and_the_case_gives_the_rest(tmp_path):
    pd, on = np.outer([0.7, 0.8, 0.9], CASE.pd), np.ones((3, CASE.E), np.uint8)
    on[2, 4] = 0
    steps(tmp_path, pd=pd, br_status=on, MRR=[0.1, 0.2, 0.3], rmax=np.ones((3, CASE.G)), notes=[1])
    path, options = config(tmp_path, SERIES), {"formulations": "ED", "dtype": "float64", "first_seed": 2, **QUIET}
    with pytest.warns(PGLearnWarning, match="ignored 'notes'"):
        out = generate(path, out=tmp_path / "out", **options)
    rows = read_all(out)
    np.testing.assert_array_equal(rows["input/pd"], pd[1:])
    np.testing.assert_array_equal(rows["input/qd"], [CASE.qd] * 2)
    np.testing.assert_array_equal(rows["input/branch_status"], on[1:] == 1, strict=True)
    assert rows["input/reserve_requirement"].tolist() == [0.2, 0.3]
    assert (rows["ED/primal/r"].sum(1) >= [0.2 - 1e-6, 0.3 - 1e-6]).all()
    assert "steps.h5" not in (out / "case.json").read_text()
    assert summarize(out)["sampler"] == "time series from an HDF5 file"
    with pytest.raises(PGLearnError, match="sets branch_status itself"):
        generate(path, out=tmp_path / "other", n_minus_1=True, **options)
    steps(tmp_path, pd=pd * 0.9)
    with pytest.raises(PGLearnError, match=r"sampler\.load\.data is"):
        generate(path, out=out, **options)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"pd": np.ones((CASE.L, 3))}, r"shape \(11, 3\).*shape \(11, 11\)"),
        ({"MRR": [1.0, 2.0], "qd": np.ones((3, CASE.L))}, "'qd' is float64 of shape"),
        ({"MRR": [1.0, np.nan]}, "step 2: reserve_requirement must be finite"),
        ({"gen_status": np.full((1, CASE.G), 2)}, "must be 0 or 1"),
        ({"br_status": [np.arange(CASE.E) > 1]}, "may not split the grid"),
        ({"br_status": [np.arange(CASE.E) != 13]}, "may not split the grid"),
        ({"MRR": 1.0}, "a row for each step"),
        ({"load": [1.0]}, "none of the arrays"),
    ],
)
def test_a_bad_time_series_is_named(tmp_path, arrays, message):
    steps(tmp_path, **arrays)
    with pytest.raises(PGLearnError, match=message):
        generate(config(tmp_path, SERIES), out=tmp_path / "out", formulations="ED", **QUIET)


def edited(small, folder, edit):
    document = json.loads((small / "case.json").read_text())
    edit(document["config"])
    (folder / "case.json").write_text(json.dumps(document))
    return folder / "case.json"


def test_a_stored_config_cannot_name_a_file_to_read(small, tmp_path):
    steps(tmp_path, pd=[CASE.pd])
    series = {"type": "TimeSeries", "h5_path": str(tmp_path / "steps.h5")}
    with pytest.raises(PGLearnError, match="Give its files again"):
        generate(edited(small, tmp_path, lambda config: config.update(sampler=series)), 1, tmp_path / "out")


def test_unknown_keys_of_a_stored_config_are_named_and_do_not_stop_a_run(small, tmp_path):
    def edit(config):
        sampler, models = config["sampler"], config["OPF"]
        for number, table in enumerate([config, sampler, *sampler.values(), models, models["ED"]]):
            table[f"odd{number}"] = number
        models["EDSoftThermal"]["kwargs"]["odd7"] = 1
        models["ACOPF"]["solver"] = {"odd8": 1, "attributes": {"odd9": 1, "tol": 1e-6}}
        models["DCOPF"] = {"type": 7, "solver": {"attributes": {"odd10": {}}}}
        models["SOCOPF"]["solver"] = {"name": "odd11", "attributes": {"MSK_IPAR_LOG": 0}}

    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        out = generate(edited(small, tmp_path, edit), 3, tmp_path / "out", **QUIET)
    text = " ".join(str(warning.message) for warning in said)
    assert [number for number in range(12) if f"odd{number}" not in text] == []
    ours, theirs = read_all(out), read_all(small)
    for name in ("input/pd", "input/reserve_requirement", "EDSoftThermal/primal/pg", "ACOPF/primal/pg"):
        np.testing.assert_array_equal(ours[name], theirs[name][:3])
