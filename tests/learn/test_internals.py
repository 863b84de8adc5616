"""Upgrades of the libraries whose private parts we use, simulated."""

import datasets
import pyarrow as pa
import pytest
import torch
from torch_geometric.data import Batch, HeteroData
from torch_geometric.data import batch as pyg_batch
from torch_geometric.data.separate import separate

from pglearn_datasets import PGLearnWarning, load_case
from pglearn_datasets.learn import GraphDataset, GraphLoader, Physics, TensorLoader
from pglearn_datasets.learn.graphs import assembly
from pglearn_datasets.learn.loading import columns
from pglearn_datasets.learn.tensor_case import TensorCase


@pytest.fixture(autouse=True)
def untried():
    trials = assembly._cheapest_clone, columns._selections_are_known
    for trial in trials:
        trial.cache_clear()
    yield
    for trial in trials:
        trial.cache_clear()


def test_the_installed_versions_take_every_shortcut(small_n1):
    assert columns._selections_are_known()
    assert assembly._cheapest_clone() is not torch.clone
    assert GraphDataset(small_n1)._assembles_as_pyg


def gone(_):
    raise AttributeError("_indices")


def counted_from_one(rows):
    return rows and pa.table({"indices": rows.column(0).to_numpy() + 1})


@pytest.mark.parametrize("seen", [gone, lambda rows: None, counted_from_one])
def test_datasets_keeps_its_selection_otherwise(monkeypatch, seen):
    stored = columns._stored

    def upgraded(dataset):
        """The library goes on working, and only we see the change."""
        view = type("Upgraded", (), {"data": dataset.data, "_indices": property(lambda _: seen(dataset._indices))})
        return stored(view())

    monkeypatch.setattr(columns, "_stored", upgraded)
    dataset = datasets.Dataset.from_dict({"input/pd": [[n, -n] for n in range(9)]}).select([7, 2, 5])
    with pytest.warns(PGLearnWarning, match="version of datasets"):
        (batch,) = TensorLoader(dataset)
    assert batch["input/pd"].tolist() == [[7, -7], [2, -2], [5, -5]]


@pytest.mark.parametrize("clone", [None, torch.Tensor.detach, torch.zeros_like], ids=["gone", "shares", "forgets"])
def test_torch_clones_lazily_otherwise(small, monkeypatch, clone):
    monkeypatch.delattr(torch, "_lazy_clone")
    if clone:
        monkeypatch.setattr(torch, "_lazy_clone", clone, raising=False)
    graphs = GraphDataset(small)
    batches = iter(GraphLoader(graphs, 2))
    with pytest.warns(PGLearnWarning, match="version of torch"):
        next(batches)["bus"].x.zero_()
    assert torch.equal(next(batches)["bus"].x, graphs[0]["bus"].x.repeat(2, 1))


def renamed(monkeypatch, *names):
    """PyG as it would be with other names for these attributes."""
    for owner, method in ((Batch, "from_data_list"), (Batch, "get_example")):
        function = getattr(vars(owner)[method], "__func__", vars(owner)[method])
        code = function.__code__
        new = {
            part: tuple(f"{name}2" if name in names else name for name in getattr(code, part))
            for part in ("co_names", "co_consts")
        }
        monkeypatch.setattr(function, "__code__", code.replace(**new))


def negated_increments(monkeypatch):
    collate = pyg_batch.collate

    def negated(tree):
        return {key: negated(value) for key, value in tree.items()} if isinstance(tree, dict) else -tree

    def new_collate(*args, **kwargs):
        batch, slices, increments = collate(*args, **kwargs)
        return batch, slices, negated(increments)

    monkeypatch.setattr(pyg_batch, "collate", new_collate)
    monkeypatch.setattr(pyg_batch, "separate", lambda inc_dict, **rest: separate(inc_dict=negated(inc_dict), **rest))


def counted_ids(monkeypatch):
    usual = HeteroData.__inc__
    monkeypatch.setattr(HeteroData, "__inc__", lambda data, key, *rest: 7 if key == "e_id" else usual(data, key, *rest))


@pytest.mark.parametrize(
    "upgrade", [lambda patch: renamed(patch, "_slice_dict", "_inc_dict"), negated_increments, counted_ids]
)
def test_pyg_joins_graphs_otherwise(small_n1, monkeypatch, upgrade):
    upgrade(monkeypatch)
    graphs = GraphDataset(small_n1)
    with pytest.warns(PGLearnWarning, match="version of PyTorch Geometric"):
        batch = next(iter(GraphLoader(graphs, 3)))
    theirs = Batch.from_data_list(list(graphs[:3]))
    torch.testing.assert_close([batch.to_dict(), batch[2].to_dict()], [theirs.to_dict(), graphs[2].to_dict()])


@pytest.mark.parametrize("hooked", [True, False])
def test_doubles_are_exact_with_or_without_torchs_hook(monkeypatch, hooked):
    if not hooked:
        monkeypatch.delattr(TensorCase, "_apply")
    case = load_case("14_ieee")
    physics = Physics(case, "DCOPF").double()
    assert (physics.grid.smax.tolist() == case.smax.tolist()) == hooked
    assert physics.bounds({"input/pd": torch.ones(case.L)})["pf"][1].tolist() == case.smax.tolist()
