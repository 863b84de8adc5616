"""SDPOPF, SparseSDPOPF and SOCOPFQuad, from the solver to the scores."""

import json
import warnings
from dataclasses import replace

import h5py
import numpy as np
import pytest
from helpers import assert_same_columns, read_all, read_split, sampled
from unusual import unusual_case

import pglearn_datasets as pglearn
from pglearn_datasets import PGLearnError, load_case
from pglearn_datasets.builders.exporting.conversion import convert
from pglearn_datasets.formulations import SOCOPFQuad, SparseSDPOPF
from pglearn_datasets.formulations.columns import infeasible, solved, take, under
from pglearn_datasets.formulations.kkt import kkt_errors, passes
from pglearn_datasets.grid.case import PUBLISHED_ARRAYS
from pglearn_datasets.metrics.inspection.relaxation_gaps import gap_figures, relaxation_gaps
from pglearn_datasets.metrics.inspection.verify import verify
from pglearn_datasets.metrics.scoring.dual_bounds import certified_bound
from pglearn_datasets.storage import open_store

SDP, QUAD, COST = "SparseSDPOPF", "SOCOPFQuad", "primal_objective_value"
pytestmark = pytest.mark.filterwarnings("ignore::pglearn_datasets.errors.PGLearnWarning")


def parts(labels, name):
    return (under(labels, group) for group in ("input", f"{name}/primal", f"{name}/dual"))


def assert_same_duals(*sources):
    assert_same_columns(*({k: v for k, v in read_all(source).items() if "/dual/" in k} for source in sources))


@pytest.fixture(scope="module")
def twinned():
    """5_pjm, where the SDP has a gap. Its first branch has a parallel twin and an opposed one with tighter angles."""
    case = load_case("5_pjm")
    arrays = {name: np.append(getattr(case, name), getattr(case, name)[[0, 0]]) for name in PUBLISHED_ARRAYS["branch"]}
    arrays["bus_fr"][-1], arrays["bus_to"][-1], arrays["dvamin"][-1] = case.bus_to[0], case.bus_fr[0], -0.015
    case, status = replace(case, **arrays, extras={}), np.ones((4, 8))
    status[1, 7] = status[2, 0] = status[3, [0, 6, 7]] = 0
    inputs = {"branch_status": status, "pd": 0.9 * case.pd, "qd": 0.9 * case.qd}
    return case, pglearn.solve(case, inputs, formulation=["ACOPF", QUAD, SDP])


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    options = {
        "formulations": ["ACOPF", QUAD, "SDPOPF"],
        "n_minus_1": True,
        "vary": "cost=0.3,voltage=0.01,impedance=0.1",
    }
    with warnings.catch_warnings(action="ignore"):
        return pglearn.generate(
            "14_ieee", 14, tmp_path_factory.mktemp("sdp") / "data", workers=1, progress=False, **options
        )


def test_the_known_optima():
    """On 30_ieee the SDP reaches PGLib's AC baseline, where SOC is 18.84% below it."""
    assert pglearn.solve("5_pjm", {}, formulation="SDPOPF")[f"SDPOPF/meta/{COST}"] == pytest.approx(16635.8, abs=0.05)
    labels = pglearn.solve("30_ieee", {}, formulation=[SDP, QUAD], solver="reference")
    assert labels[f"{SDP}/meta/{COST}"] == pytest.approx(8208.52, rel=1e-5)
    assert labels[f"{QUAD}/meta/{COST}"] == pytest.approx(8208.52 * (1 - 0.1884), rel=1e-4)


def test_twins_share_their_entry_and_outages_free_it(twinned):
    case, labels = twinned
    soc, sdp, ac = (labels[f"{name}/meta/{COST}"] for name in (QUAD, SDP, "ACOPF"))
    assert (soc <= sdp * (1 + 1e-6)).all() and (sdp <= ac * (1 + 1e-6)).all()
    inputs, x, y = parts(labels, SDP)
    for values, sign in ((x["wr"], 1), (y["sr"], 1), (y["wr"], 1), (x["wi"], -1), (y["si"], -1), (y["wi"], -1)):
        np.testing.assert_allclose(values[:, [6, 7]], values[:, [0]] * [1, sign], atol=1e-6)
    assert np.arctan2(x["wi"], x["wr"])[0, 0] == pytest.approx(0.015, abs=1e-6) and x["wi"][1, 0] > 0.02
    assert np.abs([y["sr"][3, 0], y["si"][3, 0]]).max() < 1e-3
    assert passes(kkt_errors(SparseSDPOPF(), case, inputs, x, y)).all()
    of_a_graph = x | {name: x[name] * inputs["branch_status"] for name in ("wr", "wi")}
    assert max(group.max() for group in SparseSDPOPF().violations(case, inputs, of_a_graph).values()) < 1e-5


def test_the_duals_are_those_of_the_real_matrix(twinned):
    """PGLearn.jl's S belongs to [WR, WI; −WI, WR] ⪰ 0. With it, the Lagrangian is the optimum for every W."""
    case, labels = twinned
    model, (inputs, x, y), i, j = SparseSDPOPF(), parts(take(labels, slice(1)), SDP), case.bus_fr, case.bus_to

    def real_form(diagonal, real, imaginary):
        matrix = np.diag(diagonal[0]).astype(complex)
        matrix[i, j], matrix[j, i] = real[0] + 1j * imaginary[0], real[0] - 1j * imaginary[0]
        return np.block([[matrix.real, matrix.imag], [-matrix.imag, matrix.real]])

    dual = real_form(y["s"], y["sr"], y["si"])
    assert np.linalg.eigvalsh(dual)[0] > -1e-3 and np.abs(dual).max() > 1e3
    v = np.random.default_rng(0).normal(size=(1, case.N, 2)) @ [1, 1j]
    point = x | {"w": abs(v) ** 2, "wr": (v[:, i] * v[:, j].conj()).real, "wi": (v[:, i] * v[:, j].conj()).imag}
    groups = model.groups(case, inputs, point)
    priced = sum(group.priced_slack(y[name]).sum() for name, group in groups.items() if name not in ("s", "sr", "si"))
    priced += np.sum(dual * real_form(point["w"], point["wr"], point["wi"]))
    assert model.objective(case, inputs, point) - priced == pytest.approx(labels[f"{SDP}/meta/{COST}"][0], rel=1e-5)


def test_the_check_names_what_is_wrong_with_a_matrix(twinned):
    case, labels = twinned
    (inputs, x, y), (_, conic, _) = (parts(take(labels, slice(1)), name) for name in (SDP, QUAD))
    lone = np.eye(1, case.E, 6) * 1e-3
    for condition, point, dual in (
        ("primal/s", conic, y),
        ("primal/sr", x | {"wr": x["wr"] - lone}, y),
        ("dual/s", x, y | {"s": y["s"] - 1, "w": y["w"] + 2}),
        ("complementarity", x, y | {"s": y["s"] + 1}),
        ("stationarity/wi", x, y | {"si": y["si"] + lone * 1e3}),
    ):
        assert kkt_errors(SparseSDPOPF(), case, inputs, point, dual)[condition] > 1, condition


@pytest.mark.parametrize("model", [SparseSDPOPF(), SOCOPFQuad()], ids=[SDP, QUAD])
def test_the_bound_is_tight_at_the_labels_and_holds_for_any_duals(twinned, model):
    case, labels = twinned
    (inputs, _, y), best, random = (
        parts(labels, model.kind),
        labels[f"{model.kind}/meta/{COST}"],
        np.random.default_rng(0),
    )
    linear = {name: dual for name, dual in y.items() if name not in ("s", "sr", "si", "jabr")}
    for given in (y, linear):
        np.testing.assert_allclose(certified_bound(model, case, inputs, given), best, rtol=1e-5)
    for noise in (1e-5, 1e-2, 1.0, 1e9):
        for kept in (1.0, 0.8, 0.3):
            noisy = {name: dual + noise * (dual + 1) * random.normal(size=dual.shape) for name, dual in y.items()}
            bound = certified_bound(model, case, inputs, {name: noisy[name] for name in y if random.random() < kept})
            assert (bound <= best * (1 + 1e-7)).all() and np.isfinite(bound).all()


@pytest.mark.parametrize("solver", ["fast", "reference"])
def test_every_part_of_a_case_and_proofs_of_infeasibility(solver):
    case = unusual_case()
    inputs = sampled(case, 2, low_high=(0.7, 0.9))
    inputs = {name: inputs[name] * [[1], [9]] for name in ("pd", "qd")}
    labels = pglearn.solve(case, inputs, formulation=["SOCOPF", QUAD, SDP, "ACOPF"], solver=solver)
    soc, quad, sdp, ac = (labels[f"{name}/meta/{COST}"][0] for name in ("SOCOPF", QUAD, SDP, "ACOPF"))
    assert quad == pytest.approx(soc, rel=1e-5) and soc < sdp and sdp == pytest.approx(ac, rel=1e-5)
    for model in (SOCOPFQuad(), SparseSDPOPF()):
        meta = under(labels, f"{model.kind}/meta")
        assert solved(meta)[0] and infeasible(meta)[1] and meta["formulation"][0] == model.kind
        given, _, y = parts(take(labels, slice(1)), model.kind)
        assert certified_bound(model, case, given, y) == pytest.approx(meta[COST][0], rel=1e-5)
    assert labels[f"{QUAD}/meta/solver"][0] == {"fast": "fast", "reference": "Clarabel"}[solver]


def test_a_large_grid_is_sent_to_the_sparse_model_before_anything_is_written(tmp_path):
    with pytest.raises(PGLearnError, match=r"has 300\. Use SparseSDPOPF"):
        pglearn.generate("300_ieee", 5, tmp_path / "out", formulations="SDPOPF")
    assert not list(tmp_path.iterdir())


def test_both_layouts_have_their_keys_and_verify(dataset, tmp_path):
    published = convert(dataset, tmp_path / "published", layout="published", progress=False)
    assert_same_duals(published, dataset)
    assert verify(published)["passed"] and verify(published)["unchecked"] == []
    shared = "kcl_p kcl_q ohm_pf ohm_qf ohm_pt ohm_qt va_diff sm_fr sm_to w pg qg wr wi pf qf pt qt"
    for name, own, shape in (("SDPOPF", "s sr si", (3, 20)), (QUAD, "jabr", (20,))):
        with h5py.File(published / "train" / name / "dual.h5") as file:
            assert set(file) == set(f"{shared} {own}".split()) and file["sm_fr"].shape[1:] == shape
        with h5py.File(dataset / "train" / name / "dual.h5") as file:
            assert {"va_diff_lb", "wr_ub", *own.split()} <= set(file)


def test_the_paper_layout_of_a_release_that_did_not_know_the_keys(dataset, tmp_path):
    """It left the duals as the published layout has them."""
    old, published = (convert(dataset, tmp_path / way, layout=way, progress=False) for way in ("paper", "published"))
    for file in published.glob("*/S*/dual.h5"):
        file.replace(old / file.relative_to(published))
    document = json.loads((old / "case.json").read_text())
    del document["pglearn"]["contents"]
    (old / "case.json").write_text(json.dumps(document))
    assert_same_duals(old, dataset)


def test_info_counts_the_labels_that_a_bound_proves(dataset):
    rows, found = read_all(dataset), gap_figures(relaxation_gaps(open_store(dataset)))
    rows = take(rows, rows["split"] != "infeasible")
    for name in ("SDPOPF", QUAD):
        gaps = 1 - rows[f"{name}/meta/{COST}"] / rows[f"ACOPF/meta/{COST}"]
        assert found["relaxation_gaps"][name]["proved_optimal"] == np.mean(gaps <= 1e-4)
    assert found["relaxation_gaps"]["SDPOPF"]["proved_optimal"] > 0.8 and found["soc_gap"] is None


@pytest.mark.parametrize("name", ["SDPOPF", QUAD])
def test_scores_and_projection(dataset, tmp_path, name):
    _, x, y = parts(read_split(dataset, "test"), name)
    reports = []
    for scale in (1.0, 1.001):
        predicted = {"w": x["w"], "wr": x["wr"] * scale, "wi": x["wi"]} | {f"dual/{key}": y[key] for key in y}
        reports.append(pglearn.evaluate(predicted, dataset, formulation=name, project="all", workers=1))
    exact, off = reports
    assert exact["feasible_share"] == 1 and exact["distance_to_feasible"]["max"] < 1e-3
    assert off["violations"]["s" if name == "SDPOPF" else "jabr"]["max"]["mean"] > 1e-3
    assert off["projection"]["failed"] == 0 and off["projection"]["max_violation"]["max"] < 1e-5
    assert 0 < off["distance_to_feasible"]["mean"] < off["distance_to_optimal"]["mean"]
    assert abs(off["duals"]["bound_gap"]["mean"]) < 1e-4
