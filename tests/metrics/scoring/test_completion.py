import numpy as np
import pytest

from pglearn_datasets import evaluate, load_case
from pglearn_datasets.formulations import ACOPF
from pglearn_datasets.metrics.scoring.completion import complete
from pglearn_datasets.solvers import power_flow

ENOUGH = {
    "ACOPF": ["pg qg vm va", "vm va", "pg vm"],
    "SOCOPF": ["pg qg w wr wi", "w wr wi"],
    "DCOPF": ["pg va", "pg", "va"],
    "ED": ["pg r", "pg"],
    "EDSoftThermal": ["pg r", "pg"],
}


def test_part_of_a_label_gives_back_the_label(model, labels):
    dataset, name = model
    x = labels(dataset, name, "train").x
    for keys in map(str.split, ENOUGH[name]):
        report = evaluate({key: x[key] for key in keys}, dataset, formulation=name, split="train")
        assert report["completion"]["predicted"] == keys
        assert set(report["completion"]["derived"]) >= set(x) - set(keys)
        assert report["feasible_share"] == 1
        # The reserves cost nothing, so the labels' are one choice of many.
        assert max(stat["max"] for key, stat in report["distance_by_variable"].items() if key != "r") < 2e-5


def test_a_power_flow_reads_only_the_set_points(small_n1, labels):
    data = labels(small_n1, "ACOPF", "train")
    pg = data.x["pg"] + 5.0 * (data.case.gen_bus == data.case.ref_bus) * data.inputs["gen_status"]
    report = evaluate({"pg": pg, "vg": data.x["vm"][:, data.case.gen_bus]}, small_n1, split="train")
    assert report["distance_to_optimal"]["max"] < 1e-6
    assert report["completion"]["diverged"] == 0
    assert "slack" in report["completion"]["derived"]["pg"]


def test_a_power_flow_on_published_data(published, labels):
    x = labels(published, "ACOPF").x
    report = evaluate({"pg": x["pg"], "vm": x["vm"]}, published)
    assert report["feasible_share"] == 1
    assert report["distance_to_optimal"]["max"] < 1e-3  # float32 voltages across branches with |b| of 4500


def test_a_diverged_power_flow_counts_against_the_model(small, labels):
    x = labels(small, "ACOPF").x
    x["vm"][0], x["vm"][3] = 0.0, 0.2
    report = evaluate({"pg": x["pg"], "vm": x["vm"]}, small)
    assert report["completion"]["diverged"] == 2
    assert report["feasible_share"] == (report["samples"] - 2) / report["samples"]
    assert report["violations"]["kcl_p"]["max"]["max"] > 0.01


def test_a_singular_instance_leaves_the_others_solved():
    case = load_case("14_ieee")
    inputs = {"pd": np.tile(case.pd, (3, 1)), "qd": np.tile(case.qd, (3, 1)), "branch_status": np.ones((3, case.E))}
    inputs["branch_status"][1, case.bus_to == 13] = 0  # a load without a branch
    flow = power_flow.solve_power_flow(case, inputs, np.zeros((3, case.G)), np.ones((3, case.N)))
    assert flow.converged.tolist() == [True, False, True]
    assert np.isfinite(flow.vm).all()


def test_another_bus_is_the_slack_when_the_reference_generator_is_out():
    case = load_case("5_pjm")  # bus 1 has two generators, and the last one has the widest range
    inputs = {"pd": case.pd[None] / 2, "qd": case.qd[None] / 2, "gen_status": case.gen_bus[None] != case.ref_bus}
    given = {"pg": np.array([[0.2, 1.0, 2.0, 0.0, 0.0]]), "vm": np.ones((1, 5))}
    x, diverged = complete(ACOPF(), case, inputs, given)
    violations = ACOPF().violations(case, inputs, x)
    assert not diverged.any()
    assert max(violations[name].max() for name in ("kcl_p", "kcl_q", "slack_bus")) < 1e-7
    assert x["pg"][0, :4].tolist() == [0.2, 1.0, 2.0, 0.0] and 1.8 < x["pg"][0, 4] < 1.9
    within = (x["qg"][0] - case.qgmin) / (case.qgmax - case.qgmin)
    assert within[0] == pytest.approx(within[1])


def test_dc_leaves_an_imbalance_as_a_violation(two_bus):
    report = evaluate({"pg": [[0.7, 0.5]] * 3}, two_bus, formulation="DCOPF")
    assert report["violations"]["kcl_p"]["total"]["mean"] == pytest.approx(0.3)
    assert report["distance_by_variable"]["pf"]["max"] == pytest.approx(0, abs=1e-9)


def test_a_soft_limit_prices_the_overload_and_a_hard_one_counts_it(quadratic, labels):
    demand = labels(quadratic, "ED", "train").inputs["pd"]
    given, overload = {"pg": demand * [1, 0]}, (demand - 1).clip(min=0).mean()
    soft, hard = (evaluate(given, quadratic, formulation=name, split="train") for name in ("EDSoftThermal", "ED"))
    assert hard["violations"]["pf"]["total"]["mean"] == pytest.approx(overload) and overload > 0
    assert hard["signed_gap"]["mean"] < 0 < 1 < soft["signed_gap"]["mean"]
    assert soft["violations"]["pf"]["total"]["max"] < 1e-12
