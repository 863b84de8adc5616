"""Kinks, DC lines, islands, shifts of 150° and absent angle limits, in graphs, physics and models."""

import dataclasses
import warnings

import numpy as np
import pytest
import torch
from torch_geometric.data import Batch
from unusual import unusual_case

from pglearn_datasets import PGLearnError, PGLearnWarning, generate
from pglearn_datasets.formulations.ptdf import solve_angles
from pglearn_datasets.formulations.source_fields import has_iron_losses, sample_fields
from pglearn_datasets.learn import GraphDataset, GraphLoader, Normalizer, Physics, Proxy, TensorLoader, losses
from pglearn_datasets.learn.dc_flows import DCFlows

pytestmark = pytest.mark.filterwarnings("error:This version of")
NAMES = ["ACOPF", "DCOPF", "SOCOPF"]


@pytest.fixture(scope="module")
def unusual(tmp_path_factory):
    options = {"formulations": NAMES, "range": (0.5, 0.8), "n_minus_1": True, "dtype": "float64"}
    with warnings.catch_warnings(action="ignore"):
        return generate(unusual_case(), 20, tmp_path_factory.mktemp("unusual"), workers=1, progress=False, **options)


@pytest.mark.parametrize("name", NAMES)
def test_labels_are_feasible_at_their_stored_cost(unusual, name):
    physics = Physics(unusual, name).double()
    batch = next(iter(TensorLoader(unusual, formulation=name, parts=["primal", "meta"], dtype=None)))
    x = physics.complete(batch, physics.labels(batch))
    assert max(values.max() for values in physics.violations(batch, x).values()) < 1e-4
    torch.testing.assert_close(physics.objective(batch, x), batch[f"{name}/meta/primal_objective_value"])


@pytest.mark.parametrize("network", ["mlp", "gnn"])
@pytest.mark.parametrize("name", NAMES)
def test_a_proxy_has_each_reference_at_0_and_finite_gradients(unusual, name, network):
    loader, physics = TensorLoader(unusual, formulation=name), Physics(unusual, name)
    model = Proxy(physics, network, width=8, outages=True, fields=["kink_slope"]).calibrate(loader)
    x = model(batch := next(iter(loader)))
    if "va" in x:
        assert not model.physics.violations(batch, x)["slack_bus"].any()
        assert (x["va"] - physics.labels(batch)["va"]).abs().max() < 0.5
    losses.PenaltyLoss(physics, losses.ObjectiveLoss(physics))(batch, x).backward()
    assert all(weights.grad.isfinite().all() for weights in model.parameters())


def test_e2elr_covers_the_losses_of_a_dc_line_and_dispatch_refuses_islands():
    physics = Physics(case := unusual_case(islands=False), "ED").double()
    rows = {"pd": case.pd, "reserve_requirement": 0.5, "rmin": 0 * case.pgmax, "rmax": 0.3 * (case.pgmax - case.pgmin)}
    batch = {f"input/{name}": torch.tensor(np.array([values])) for name, values in rows.items()}
    x = Proxy(physics, width=8, bounds="sigmoid", balance=True)(batch)
    assert x["pg"][0, -2] < -0.1
    assert max(physics.violations(batch, x)[name].max() for name in ("power_balance", "reserve_requirement")) < 1e-12
    with pytest.raises(PGLearnError, match="2 islands"):
        Physics(unusual_case(), "ED")


def test_dc_angles_by_tensor_operations_know_islands():
    case = unusual_case()
    injection = np.random.default_rng(0).normal(size=(2, case.N))
    found = DCFlows(case)._by_rounds(torch.tensor(case.dc_b)[None], torch.tensor(injection))
    np.testing.assert_allclose(found, solve_angles(case, case.dc_b, injection), atol=1e-12)


@pytest.mark.filterwarnings("ignore:The opfdata view")
@pytest.mark.parametrize("view", ["hetero", "homogeneous", "opfdata"])
def test_graphs_are_finite_and_map_back(unusual, view):
    graphs = GraphDataset(unusual, view=view, dtype=torch.float64)
    batch = next(iter(loader := GraphLoader(graphs)))
    torch.testing.assert_close(batch.to_dict(), Batch.from_data_list(list(graphs)).to_dict())
    for store in Normalizer.fit(loader)(batch).stores:
        assert all(values.isfinite().all() for values in store.values() if torch.is_tensor(values))
    buses, key = (batch, "y") if view == "homogeneous" else (batch["bus"], "bus")
    angles = buses.pop("y")  # without labels, the buses' order is checked by the edges
    assert graphs.to_dense(batch, {key: angles})["va"].abs().max() > 2.5


def test_a_graph_has_all_that_the_cost_and_the_dc_line_need(unusual):
    graphs = GraphDataset(unusual, dtype=torch.float64)
    case, names = graphs.case, graphs.column_names
    for graph in graphs:
        column = dict(zip(names["generator"]["x"], graph["generator"].x.T, strict=True))
        pg, slopes = graph["generator"].y[:, 0], [column[name] for name in ("c1", "kink_slope[0]", "kink_slope[1]")]
        added = sum((slopes[k + 1] - slopes[k]) * (pg - column[f"kink_pg[{k}]"]).relu() for k in range(2))
        torch.testing.assert_close((column["c0"] + slopes[0] * pg + added).sum(), graph.objective[0])
    graph = graphs[0]
    assert column["terminal"][-3:].tolist() == [0, 1, -1]
    assert graph["bus"].x[:, -1].nonzero().flatten().tolist() == [0, 14]
    assert [graph[kind].edge_index.tolist() for kind in ("dc_line", "rev_dc_line")] == [[[1], [17]], [[17], [1]]]
    assert graph["dc_line"].edge_attr.tolist() == [[-0.3, 0, 0.02]]
    own = sample_fields(case, {"kink_slope": np.array([[1600.0, 3100.0, 2700.0]])})
    assert own["kink_slope[1]"][0, :3].tolist() == [3100, 2700, case.c1[2]]


def test_the_opfdata_view_names_what_it_lacks(unusual):
    with pytest.warns(PGLearnWarning, match="kinks .* DC lines .*, which the labels obey"):
        graphs = GraphDataset(unusual, view="opfdata")
    assert (graphs[0]["bus"].x[:, 1] == 3).nonzero().flatten().tolist() == [0, 14]
    assert not has_iron_losses(graphs.case)
    assert has_iron_losses(dataclasses.replace(graphs.case, gtt=graphs.case.gtt + 1e-4))
