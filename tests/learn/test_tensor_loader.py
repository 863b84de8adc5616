import pickle
import subprocess
import sys

import datasets
import numpy as np
import pytest
import torch
from helpers import read_split
from hypothesis import given
from hypothesis import strategies as st

from pglearn_datasets import PGLearnError, PGLearnWarning, load_dataset
from pglearn_datasets.learn import GraphDataset, Normalizer, Physics, TensorLoader
from pglearn_datasets.learn.models.recipes import RECIPES
from pglearn_datasets.learn.models.sources import lessons
from pglearn_datasets.storage import open_store
from pglearn_datasets.storage.hdf5.writer import HDF5Writer


def joined(batches, name="input/seed"):
    return torch.cat([batch[name] for batch in batches])


def numbered(count):
    return datasets.Dataset.from_dict({"input/seed": list(range(count))})


@pytest.mark.parametrize("source", ["small_n1", "published"])
def test_shuffled_batches_hold_the_stored_rows(request, source):
    source = request.getfixturevalue(source)
    batches = list(TensorLoader(source, 7, True, formulation="SOCOPF", parts=("primal", "dual", "meta"), dtype=None))
    store = open_store(source)
    with store.open("train", store.groups(["SOCOPF"])) as table:
        stored = {name: values for name, values in table.read().items() if values.dtype != object}
    order = joined(batches).argsort()
    assert not torch.equal(order, torch.arange(len(order)))
    assert batches[0].keys() == stored.keys()
    for name, values in stored.items():
        np.testing.assert_array_equal(joined(batches, name)[order].numpy(), values, strict=True)


def test_a_selection_over_many_chunks_and_files(small_n1):
    parts = [load_dataset(small_n1, formulation="SOCOPF", split=split) for split in ("train", "test")]
    in_memory = datasets.Dataset.from_dict(parts[1][:3], features=parts[1].features)
    whole = datasets.concatenate_datasets([parts[0].select(range(3, 20)), parts[1], in_memory, parts[0]]).shuffle(1)
    names = ["input/pd", "input/branch_status", "SOCOPF/dual/jabr"]
    loader = pickle.loads(pickle.dumps(TensorLoader(whole, 9, columns=names, dtype=None)))
    for name in names:
        assert joined(loader, name).tolist() == whole[:][name]


def test_changing_a_batch_changes_nothing_else(small):
    loader = TensorLoader(small)
    for values in next(iter(loader)).values():
        values.zero_()
    batch = next(iter(loader))
    assert batch["input/pd"].all()
    assert batch["input/gen_status"].all()


def test_floats_are_float32_unless_asked(small_n1):
    batch = next(iter(TensorLoader(small_n1)))
    kinds = [batch[f"input/{name}"].dtype for name in ("pd", "seed", "gen_status")]
    assert kinds == [torch.float32, torch.int64, torch.bool]


def test_the_seed_and_the_epoch_fix_the_order():
    loader, same, other = (TensorLoader(numbered(50), 8, True, seed=seed) for seed in (1, 1, 2))
    first, second = joined(loader), joined(loader)
    assert not torch.equal(first, second)
    assert not torch.equal(first, joined(other))
    same.set_epoch(1)
    assert torch.equal(joined(same), second)


@given(count=st.integers(1, 30), size=st.integers(1, 9), ranks=st.integers(1, 5), drop_last=st.booleans())
def test_ranks_share_an_epoch_in_equal_steps(count, size, ranks, drop_last):
    dataset = numbered(count)
    loaders = [TensorLoader(dataset, size, True, drop_last=drop_last, rank=i, world_size=ranks) for i in range(ranks)]
    shares = [[batch["input/seed"].tolist() for batch in loader] for loader in loaders]
    assert {len(share) for share in shares} == {len(loaders[0])}
    seen = [row for share in shares for batch in share for row in batch]
    if drop_last:
        assert len(seen) == len(set(seen)) == count // (size * ranks) * size * ranks
    else:
        assert set(seen) == set(range(count))
        assert len(seen) < count + ranks


def test_the_rank_comes_from_torch_distributed(monkeypatch):
    loader = TensorLoader(numbered(6), 2)
    for name, value in (("is_initialized", True), ("get_rank", 1), ("get_world_size", 2)):
        monkeypatch.setattr(torch.distributed, name, lambda value=value: value)
    assert joined(loader).tolist() == [1, 3, 5]


def test_validation_rows_are_held_out_of_training():
    train, validation = TensorLoader(numbered(50), 8, True).hold_out(0.2)
    held = joined(validation).tolist()
    assert len(held) == 10
    assert held == sorted(held) == joined(TensorLoader(numbered(50)).hold_out(0.2)[1]).tolist()
    assert sorted(held + joined(train).tolist()) == list(range(50))


def test_normalisation_sees_only_the_training_rows(small):
    train, validation = TensorLoader(small, 7, True, formulation="ED").hold_out(0.3)
    normalizer, pd = Normalizer.fit(train), joined(train, "input/pd").double()
    torch.testing.assert_close(normalizer.mean["input/pd"], pd.mean(0))
    torch.testing.assert_close(normalizer.std["input/pd"], pd.std(0, correction=0))
    assert (normalizer.std["input/rmax"] == 1).all()

    batch = next(iter(validation))
    assert normalizer(batch)["ED/primal/pg"] is batch["ED/primal/pg"]
    with_labels = Normalizer.fit(train, labels=True)
    assert not torch.equal(with_labels(batch)["ED/primal/pg"], batch["ED/primal/pg"])
    torch.testing.assert_close(with_labels.inverse(with_labels(batch)), batch)
    train.transform = normalizer
    assert joined(train, "input/pd").mean(0).abs().max() < 1e-5

    for loader in (validation, TensorLoader(small, split="test"), TensorLoader(load_dataset(small, split="test"))):
        with pytest.raises(PGLearnError, match="training data only"):
            Normalizer.fit(loader)
        with pytest.raises(PGLearnError, match="training data only"):
            loader.hold_out()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"batch_size": 0}, "batch_size must be a whole number"),
        ({"rank": 2, "world_size": 2}, "less than world_size"),
        ({"rank": 0}, "world_size must be"),
        ({"columns": ["input/pg"]}, "Did you mean 'input/pd'"),
        ({"split": "tset"}, "test"),
    ],
)
def test_bad_settings(small, options, message):
    with pytest.raises(PGLearnError, match=message):
        TensorLoader(small, **options)


@pytest.mark.parametrize(("rows", "message"), [([[1.0], [1.0, 2.0]], "differ in length"), ([[1.0], None], "missing")])
def test_rows_that_make_no_tensor(rows, message):
    with pytest.raises(PGLearnError, match=message):
        list(TensorLoader(datasets.Dataset.from_dict({"input/pd": rows})))


def test_a_missing_extra_is_named_and_loaders_do_not_import_lightning():
    program = """
import sys
sys.modules["torch"] = None
try:
    import pglearn_datasets.learn
except ImportError as error:
    print(error)
del sys.modules["torch"]
from pglearn_datasets.learn import GraphDataset, Normalizer, Physics, TensorLoader
from pglearn_datasets.learn.models.recipes import RECIPES
from pglearn_datasets.learn.models.sources import lessons
print("lightning" in sys.modules)
"""
    lines = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert 'pip install "torch' in lines
    assert lines.endswith("False\n")


def test_val_is_what_training_holds_out_and_subsets_are_taken_after_it(small):
    def seeds(loader):
        return torch.cat([batch["input/seed"] for batch in loader]).tolist()

    kept, held = map(seeds, TensorLoader(small).hold_out(0.2))
    for split, expected in {
        "train": kept,
        "val": held,
        "val[-3:]": held[-3:],
        "train[:5]+val": kept[:5] + held,
    }.items():
        assert seeds(TensorLoader(small, split=split, validation=0.2)) == expected
    assert [int(graph.seed) for graph in GraphDataset(small, split="val[:4]", validation=0.2)] == held[:4]
    assert (
        seeds(TensorLoader(small, split="test[2:5]", validation=0.2)) == seeds(TensorLoader(small, split="test"))[2:5]
    )
    with pytest.warns(PGLearnWarning, match="train has these samples too"):
        assert seeds(TensorLoader(small, split="val")) == seeds(TensorLoader(small).hold_out()[1])
    for split in ("val", "test[:5]"):
        with pytest.raises(PGLearnError, match="training data only"):
            Normalizer.fit(TensorLoader(small, split=split, validation=0.2))
    for split, message in (("val[x]", "Bad split"), ("val+test", "on their own"), (["train"], "Give one split")):
        with pytest.raises(PGLearnError, match=message):
            TensorLoader(small, split=split, validation=0.2)


def test_a_stored_validation_split_is_val_and_leaves_train_whole(small, tmp_path):
    store, stored = open_store(small), {"train": "train", "validation": "test", "test": "test"}
    with HDF5Writer(tmp_path, store.header, {n: store.rows(of) for n, of in stored.items()}, "paper", False) as writer:
        for name, of in stored.items():
            writer.append(name, read_split(small, of))
    assert len(TensorLoader(tmp_path, split="val[2:]").rows) == store.rows("test") - 2
    assert len(TensorLoader(tmp_path, validation=0.5).rows) == store.rows("train")
    (lesson,) = lessons([tmp_path], [Physics(tmp_path)], RECIPES["mlp"], "train", 0.5, 0)
    assert [len(loader.rows) for loader in (lesson.train, lesson.validation)] == [*map(store.rows, ("train", "test"))]
