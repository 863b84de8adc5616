import dataclasses
import io

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from torch_geometric import transforms
from torch_geometric.data import Batch
from torch_geometric.loader import DataLoader
from torch_geometric.nn import SAGEConv, to_hetero
from torch_geometric.utils import is_undirected

from pglearn_datasets import PGLearnError, evaluate, load_case
from pglearn_datasets.formulations.source_fields import finite_limits, source_fields
from pglearn_datasets.learn import GraphDataset, GraphLoader, Normalizer, Physics, TensorLoader
from pglearn_datasets.learn.graphs.assembly import Assembler
from pglearn_datasets.learn.graphs.layout import Block, Link, Stored

# The slow path would give the right batches too, and hide a fault of the fast one.
pytestmark = pytest.mark.filterwarnings("error:This version of")
VIEWS = ["hetero", "homogeneous", "opfdata"]
BRANCH, LINE, TRANSFORMER = (("bus", kind, "bus") for kind in ("branch", "ac_line", "transformer"))


def assert_same(ours, theirs):
    assert type(ours) is type(theirs)
    assert [store._key for store in ours.stores] == [store._key for store in theirs.stores]
    torch.testing.assert_close(ours.to_dict(), theirs.to_dict(), rtol=0, atol=0)


def labels_of(graphs, batch):
    if graphs.view == "homogeneous":
        return {name: batch[name] for name in ("y", "gen_y", "edge_label") if name in batch}
    return batch.collect("y") | batch.collect("edge_label")


@pytest.mark.parametrize(
    ("source", "formulation", "view"),
    [
        *((source, "ACOPF", view) for source in ("small", "small_n1", "published") for view in VIEWS),
        *(("small_n1", name, view) for name in ("DCOPF", "SOCOPF") for view in VIEWS),
        *(("small_n1", "EDSoftThermal", view) for view in VIEWS[:2]),
    ],
)
def test_batches_equal_pygs_collation_and_map_back(request, source, formulation, view):
    source = request.getfixturevalue(source)
    graphs = GraphDataset(source, formulation, view=view, dual=True, dtype=torch.float64)
    batches = list(GraphLoader(graphs[:23], 11, shuffle=True))
    assert [batch.num_graphs for batch in batches] == [11, 11, 1]
    for batch in batches:
        theirs = Batch.from_data_list([graphs[row] for row in batch.row.tolist()])
        assert_same(batch, theirs)
        torch.testing.assert_close(batch._slice_dict, theirs._slice_dict)
        torch.testing.assert_close(batch._inc_dict, theirs._inc_dict)
        assert_same(batch[batch.num_graphs - 1], theirs[batch.num_graphs - 1])
        assert batch.validate()

    stored = next(iter(TensorLoader(source, 23, formulation=formulation, dtype=torch.float64)))
    expected = Physics(source, formulation).labels(stored) | {"input/seed": stored["input/seed"]}
    predictions = graphs.to_predictions((batch, labels_of(graphs, batch)) for batch in [*batches, batches[0]])
    # A conic solver leaves up to its tolerance in the variables of a part that is out, where the graph gives 0.
    torch.testing.assert_close(predictions, expected, rtol=0, atol=1e-6 if formulation == "SOCOPF" else 0)


@given(status=arrays(bool, st.tuples(st.integers(1, 4), st.just(4))))
def test_any_set_of_outages_leaves_the_right_rows(status):
    parts, buses = np.array([0, 2, 3]), np.array([4, 0, 1])
    features = {"x": {"part": parts * 1.0}, "y": {"pg": Stored("pg")}}
    block = Block("generator", "gen", parts, features, (Link(LINE, "edge_index", (None, buses)),), True, id="n_id")
    pg = np.arange(status.size).reshape(status.shape)
    pieces = Assembler(block, 5, 4, torch.float32).pieces(len(status), {"pg": pg}.get, status)
    built, (graph, row) = {piece.name: piece.value.tolist() for piece in pieces}, status[:, parts].nonzero()
    assert built == {
        "x": parts[row, None].tolist(),
        "y": pg[graph, parts[row], None].tolist(),
        "n_id": parts[row].tolist(),
        "edge_index": [list(range(len(row))), (buses[row] + 5 * graph).tolist()],
        "batch": graph.tolist(),
        "ptr": [0, *status[:, parts].sum(1).cumsum()],
    }


def test_hetero_columns_are_what_their_names_say(small):
    graphs = GraphDataset(small, "SOCOPF", dual=True)
    graph, case, row = graphs[3], graphs.case, graphs.to_tensors(graphs[3])

    def column(store, attribute, name):
        return graph[store][attribute][:, graphs.column_names[store][attribute].index(name)]

    assert graphs.column_names["generator"]["y"] == ("pg", "qg")
    np.testing.assert_allclose(column("generator", "x", "c1"), case.c1, rtol=1e-7)
    np.testing.assert_allclose(column(BRANCH, "edge_attr", "bft"), case.bft, rtol=1e-7)
    assert column("bus", "x", "is_ref").nonzero().item() == case.ref_bus
    assert torch.equal(column("load", "x", "qd"), row["input/qd"][0])
    assert torch.equal(column("bus", "dual", "kcl_p"), row["SOCOPF/dual/kcl_p"][0])
    assert torch.equal(column(BRANCH, "edge_dual", "jabr[2]"), row["SOCOPF/dual/jabr"][0, :, 2])
    assert graph.objective == row["SOCOPF/meta/primal_objective_value"].item()
    assert "dual" not in GraphDataset(small)[0]["bus"]


def summed(values, buses, count):
    return values.new_zeros(count).index_add(0, buses, values)


@pytest.mark.parametrize("view", ["hetero", "opfdata"])
def test_kirchhoffs_law_holds_on_the_graph_that_an_outage_leaves(small_n1, view):
    graphs = GraphDataset(small_n1, "DCOPF", view=view, dtype=torch.float64)
    batch = next(iter(GraphLoader(graphs, shuffle=True)))
    stored, buses = graphs.to_tensors(batch), batch["bus"].num_nodes
    lines = [batch[kind] for kind in ([BRANCH] if view == "hetero" else [LINE, TRANSFORMER])]
    assert batch["generator"].num_nodes == stored["input/gen_status"].sum() < 5 * batch.num_graphs
    assert sum(line.num_edges for line in lines) == stored["input/branch_status"].sum() < 20 * batch.num_graphs

    (gen, gen_bus), (load, load_bus) = (batch[kind, "bus"].edge_index for kind in ("generator", "load"))
    balance = summed(batch["generator"].y[gen, 0], gen_bus, buses) - summed(batch["load"].x[load, 0], load_bus, buses)
    for line in lines:
        pf, (fr, to) = line.edge_label[:, 0], line.edge_index
        balance += summed(pf, to, buses) - summed(pf, fr, buses)
    assert balance.abs().max() < 1e-9
    assert torch.equal(batch["bus", "generator"].edge_index, batch["generator", "bus"].edge_index.flip(0))
    if view == "hetero":
        assert torch.equal(batch["rev_branch"].edge_index, batch[BRANCH].edge_index.flip(0))


def test_homogeneous_buses_sum_what_is_in_service(small_n1):
    graphs = GraphDataset(small_n1, view="homogeneous")
    batch, physics = next(iter(GraphLoader(graphs))), Physics(small_n1)
    stored, x = graphs.to_tensors(batch), dict(zip(graphs.column_names["x"], batch.x.T, strict=True))
    torch.testing.assert_close(x["pgmax"], physics.at_buses(stored, physics.grid.pgmax, "gen").flatten())
    torch.testing.assert_close(x["pd"], physics.at_buses(stored, stored["input/pd"], "load").flatten())
    assert torch.equal(x["generators"], summed(torch.ones(len(batch.gen_x)), batch.gen_index, batch.num_nodes))
    assert batch.num_edges == 2 * stored["input/branch_status"].sum()
    assert is_undirected(batch.edge_index)


@pytest.mark.parametrize("source", ["small", "published"])
def test_opfdata_has_the_stores_and_widths_of_opfdataset(request, source):
    graphs = GraphDataset(request.getfixturevalue(source), view="opfdata")
    graph = graphs[0]

    def widths(name):
        return {store: values.shape[1] for store, values in graph.collect(name).items()}

    assert widths("x") == {"bus": 4, "generator": 11, "load": 2, "shunt": 2}
    assert widths("y") == {"bus": 2, "generator": 2}
    assert widths("edge_attr") == {LINE: 9, TRANSFORMER: 11}
    assert widths("edge_label") == {LINE: 4, TRANSFORMER: 4}
    links = [(kind, f"{kind}_link", "bus") for kind in ("generator", "load", "shunt")]
    assert set(graph.edge_types) == {LINE, TRANSFORMER, *links, *(link[::-1] for link in links)}
    assert (graph.x.tolist(), graph.objective.shape) == ([100.0], ())
    assert graphs.column_names["bus"]["y"] == ("va", "vm")
    assert graphs.column_names[LINE]["edge_label"] == ("pt", "qt", "pf", "qf")


def test_opfdata_values_are_those_of_the_case_file(small):
    graph, limit = GraphDataset(small, view="opfdata")[0], np.pi / 6
    line = [-limit, limit, 0.0264, 0.0264, 0.01938, 0.05917, 4.72, 4.72, 4.72]
    transformer = [-limit, limit, 0, 0.20912, 1.41, 1.41, 1.41, 0.978, 0, 0, 0]
    assert graph[LINE].edge_attr[0].tolist() == pytest.approx(line)
    assert graph[TRANSFORMER].edge_attr[0].tolist() == pytest.approx(transformer)
    assert graph["generator"].x[0].tolist() == pytest.approx([100, 1.7, 0, 3.4, 0.05, 0, 0.1, 1, 0, 792.0951, 0])
    assert graph["shunt"].x.tolist() == [pytest.approx([0.19, 0])]


@pytest.mark.filterwarnings("ignore::pglearn_datasets.PGLearnWarning")
def test_branch_fields_are_recovered_without_the_source_file():
    case = load_case("89_pegase", network="exact")
    recovered = source_fields(dataclasses.replace(case, extras={}))
    assert case.extras["shift"].any()
    for name in ("r", "x", "tap", "shift", "b_fr", "b_to", "bus_type"):
        np.testing.assert_allclose(recovered[name], case.extras[name], atol=1e-9)
    assert np.isfinite(finite_limits(dataclasses.replace(case, qgmax=case.qgmax + np.inf))["qgmax"]).all()


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("change", [torch.Tensor.zero_, lambda t: t.numpy().fill(0), lambda t: t[1:].data.add_(1)])
def test_changing_a_batch_changes_no_other(small, view, change):
    graphs = GraphDataset(small, view=view)
    loader = GraphLoader(graphs, 4)
    earlier, changed = next(iter(loader)), next(iter(loader))
    for graph in (changed, graphs[0]):
        for values in (values for store in graph.stores for values in store.values() if values.dim()):
            change(values)
    expected = Batch.from_data_list(list(GraphDataset(small, view=view)[:4]))
    assert_same(earlier, expected)
    assert_same(next(iter(loader)), expected)


def test_a_batch_can_be_saved(small):
    batch, file = next(iter(GraphLoader(GraphDataset(small), 4))), io.BytesIO()
    torch.save(batch.x_dict, file)
    file.seek(0)
    torch.testing.assert_close(torch.load(file, weights_only=True), batch.x_dict)


@pytest.mark.parametrize("start", ["fork", "spawn"])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_worker_processes(small_n1, start):
    if start not in torch.multiprocessing.get_all_start_methods():
        pytest.skip(f"this system cannot {start}")
    graphs = GraphDataset(small_n1)
    ours = list(GraphLoader(graphs, 16))
    theirs = DataLoader(graphs, 16, num_workers=1, multiprocessing_context=start)
    for pair in zip(ours, theirs, strict=True):
        assert_same(*pair)


class Convolution(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.conv = SAGEConv((-1, -1), 2)

    def forward(self, x, edge_index):
        return self.conv(x, edge_index)


def test_to_hetero_on_a_batch_that_mixes_grids(small_n1, published):
    first, second = GraphDataset(small_n1), GraphDataset(published)
    batch = next(iter(DataLoader(first[:3] + second[:2], 5)))
    assert batch["bus"].ptr.diff().tolist() == [14, 14, 14, 89, 89]
    model = to_hetero(Convolution(), batch.metadata())
    together, alone = (model(graph.x_dict, graph.edge_index_dict)["generator"] for graph in (batch, second[1]))
    torch.testing.assert_close(together[-second.case.G :], alone)
    with pytest.raises(PGLearnError, match="not from the train split"):
        first.to_dense(batch, {"generator": together})
    with pytest.raises(PGLearnError, match="To mix grids"):
        GraphLoader(first + second)


def test_transforms_and_scoring(small_n1):
    graphs = GraphDataset(small_n1, split="test", view="homogeneous", transform=transforms.AddLaplacianEigenvectorPE(2))
    assert next(iter(GraphLoader(graphs, 3))).laplacian_eigenvector_pe.shape == (42, 2)
    graphs.transform = lambda graph: graph.sort(sort_by_row=False)
    predictions = graphs.to_predictions((batch, labels_of(graphs, batch)) for batch in DataLoader(graphs, 3, True))
    report = evaluate(predictions, small_n1, formulation="ACOPF")
    assert report["samples"] == len(graphs)
    assert report["distance_to_optimal"]["max"] < 1e-6


@pytest.mark.parametrize("view", VIEWS)
def test_normalised_graphs(small_n1, view):
    graphs = GraphDataset(small_n1, view=view)
    train, _ = GraphLoader(graphs, 7).hold_out()
    normalizer = Normalizer.fit(train, labels=True)
    raw = Batch.from_data_list(list(graphs[train.rows]))
    graphs.transform = normalizer
    batch = next(iter(GraphLoader(graphs[train.rows])))
    x = batch.x if view == "homogeneous" else batch["load"].x
    assert x.mean(0).abs().max() < 1e-5
    assert x.std(0, correction=0).max() == pytest.approx(1, abs=1e-5)
    assert_same(normalizer(raw), batch)
    # Subtracting and adding a mean of 1000, as the costs have, rounds by 1e-4 in float32.
    torch.testing.assert_close(normalizer.inverse(batch).to_dict(), raw.to_dict(), atol=1e-3, rtol=0)


def test_physics_losses_reach_a_graph_models_output(small_n1):
    graphs = GraphDataset(small_n1)
    batch = next(iter(GraphLoader(graphs, 8)))
    output = batch["generator"].y.requires_grad_()
    Physics(small_n1).objective(
        graphs.to_tensors(batch), graphs.to_dense(batch, {"generator": output})
    ).sum().backward()
    assert torch.equal(output.grad[:, 0], batch["generator"].x[:, graphs.column_names["generator"]["x"].index("c1")])


def test_bad_input(small):
    with pytest.raises(PGLearnError, match="Did you mean 'hetero'"):
        GraphDataset(small, view="hetro")
    with pytest.raises(PGLearnError, match="Use view='hetero'"):
        GraphDataset(small, "ED", view="opfdata")
    graphs = GraphDataset(small)
    with pytest.raises(PGLearnError, match=r"needs \(14, 2\).*vm, va"):
        graphs.to_dense(graphs[0], {"bus": torch.zeros(14)})
    with pytest.raises(PGLearnError, match="'bus', 'generator'"):
        graphs.to_dense(graphs[0], {"gen": torch.zeros(5, 2)})
    with pytest.raises(PGLearnError, match="not from the train split"):
        graphs.to_tensors(GraphDataset(small, split="test")[0])
