import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from unusual import congested

from pglearn_datasets import evaluate, solve
from pglearn_datasets.formulations import get_formulation
from pglearn_datasets.formulations.columns import under
from pglearn_datasets.metrics.scoring.dual_bounds import certified_bound
from pglearn_datasets.metrics.scoring.per_instance import widened

# A label's cost is the optimum only to the solver's tolerance.
LABEL_ACCURACY = 2e-6


def test_a_certified_bound_never_exceeds_the_optimum(model, labels):
    data = labels(*model, "train")
    if not data.formulation.linear:
        duals = evaluate({"dual/kcl_p": data.y["kcl_p"]}, model[0], formulation=model[1], split="train")["duals"]
        assert duals["lower_bound"] is None and duals["price_error"]["max"]["max"] == 0
        return
    inputs, true = widened(data.inputs), widened(data.y)
    optimum = data.formulation.objective(data.case, inputs, widened(data.x))

    @settings(max_examples=30)
    @given(
        keys=st.sets(st.sampled_from(sorted(true)), min_size=1) | st.just(set(true)),
        scale=st.sampled_from([1, 1, 0, -1, 1.001, 1e9]),
        noise=st.sampled_from([0, 1e-6, 1e-2, 10, 1e4, 1e14]),
        shared=st.booleans(),
        seed=st.integers(0, 2**32 - 1),
    )
    def check(keys, scale, noise, shared, seed):
        random = np.random.default_rng(seed)
        y = {k: scale * true[k] + noise * random.normal(size=() if shared else true[k].shape) for k in sorted(keys)}
        bound = certified_bound(data.formulation, data.case, inputs, y)
        assert np.isfinite(bound).all()
        assert (bound <= optimum * (1 + LABEL_ACCURACY)).all()

    check()


def test_the_labels_duals_close_the_gap(model, labels):
    dataset, name = model
    data = labels(dataset, name)
    with h5py.File(dataset / "test" / name / "dual.h5") as file:  # under the paper's names: kcl, pg_lb, ...
        stored = {f"dual/{key}": file[key][:] for key in file}
    duals = evaluate(data.x | stored, dataset, formulation=name)["duals"]
    assert set(duals["predicted"]) == set(data.y)
    assert duals["price_error"]["max"]["max"] == 0
    if data.formulation.linear:
        # Rounding the same SOC duals to float32 takes the gap from 8e-7 to 2e-5: reduced costs no longer vanish.
        assert abs(duals["bound_gap"]["max"]) < (1e-4 if data.x["pg"].dtype == np.float32 else 1e-5)
        assert duals["certified_gap"] == pytest.approx(duals["bound_gap"])


@pytest.mark.parametrize(
    ("name", "keys", "most"),
    [("DCOPF", ["kcl_p", "pf"], 1e-6), ("DCOPF", ["kcl_p"], 0.01), ("SOCOPF", ["kcl_p", "kcl_q"], 0.05)],
)
def test_a_few_duals_are_completed_to_a_useful_bound(published, labels, name, keys, most):
    y = labels(published, name).y
    report = evaluate({f"dual/{key}": y[key] for key in keys}, published, formulation=name)
    assert -LABEL_ACCURACY < report["duals"]["bound_gap"]["max"] < most
    assert report["optimality_gap"] is report["violations"] is report["duals"]["certified_gap"] is None


@pytest.mark.parametrize(
    ("kind", "dc_model", "keys"),
    [
        ("DCOPF", "powermodels", ["kcl_p", "pf", "va_diff"]),
        ("DCOPF", "matpower", ["kcl_p", "pf", "va_diff"]),
        ("EconomicDispatch", "matpower", ["power_balance", "reserve_requirement", "ptdf_flow"]),
        ("SOCOPF", "powermodels", ["kcl_p", "kcl_q", "sm_fr", "sm_to", "jabr", "va_diff"]),
    ],
)
def test_completed_duals_prove_the_cost_on_a_grid_with_every_part(kind, dc_model, keys):
    case, formulation = congested(kind, dc_model), get_formulation(kind)
    levels = np.linspace(0.5, 0.8, 4)[:, None]
    reserves = {"rmax": 0.6 * case.pgmax.clip(min=0), "reserve_requirement": 0.9} if kind == "EconomicDispatch" else {}
    columns = solve(case, {"pd": levels * case.pd, "qd": levels * case.qd} | reserves, formulation=kind)
    inputs, true = under(columns, "input"), under(columns, f"{kind}/dual")
    optimum, y = columns[f"{kind}/meta/primal_objective_value"], {key: true[key] for key in keys}
    assert kind != "DCOPF" or min(np.abs(y["va_diff"]).max(), np.abs(y["pf"]).max()) > 1
    np.testing.assert_allclose(certified_bound(formulation, case, inputs, y), optimum, rtol=1e-5)

    noise = np.random.default_rng(0).normal
    bound = certified_bound(formulation, case, inputs, {k: v + noise(size=v.shape) / 10 for k, v in y.items()})
    assert (bound < optimum).all() and (bound > (0.9 if kind == "SOCOPF" else 0.995) * optimum).all()
