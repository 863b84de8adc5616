"""Against PyG's own `OPFDataset`, which must never need its download."""

import json
import re
import shutil

import pytest
import torch
from helpers import read_split
from other_formats import converted
from torch_geometric.datasets import OPFDataset

from pglearn_datasets import evaluate
from pglearn_datasets.learn import GraphDataset, TensorLoader, train


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    monkeypatch.setattr(OPFDataset, "download", lambda self: pytest.fail("OPFDataset would download"))


def assert_same_graph(ours, theirs):
    assert set(ours.node_types) == set(theirs.node_types) and set(ours.edge_types) == set(theirs.edge_types)
    for key, values in theirs.to_dict().items():
        for name, value in values.items():
            own = ours[name] if key == "_global_store" else ours[key][name]
            if name == "objective":  # PyG makes it a scalar, and gives it an axis if the split has several graphs
                value = value.reshape(())
            torch.testing.assert_close(own, value, rtol=0, atol=0, msg=lambda text, at=(key, name): f"{at}: {text}")


def test_our_graph_of_the_real_example_is_pygs(shared_data, tmp_path):
    name, example = "pglib_opf_case14_ieee", shared_data / "opfdata/example_0.json"
    raw = tmp_path / "dataset_release_1" / name / "raw"
    (group := raw / "gridopt-dataset-tmp/dataset_release_1" / name / "group_0").mkdir(parents=True)
    (raw / f"{name}_0.tar.gz").touch()
    for number in (0, 13_500, 14_250):  # it needs one in each split
        shutil.copyfile(example, group / f"example_{number}.json")
    theirs = OPFDataset(tmp_path, num_groups=1)[0]
    assert_same_graph(GraphDataset(converted(example, tmp_path / "ours")[0], view="opfdata")[0], theirs)


def test_our_export_loads_with_the_right_graphs_in_each_split(small_n1, tmp_path):
    root = converted(small_n1, tmp_path / "root", "opfdata")[0]
    (call,) = re.findall(r"OPFDataset\(FOLDER, split=\"train\", (.*)\)", (root / "README.md").read_text())
    options = eval(f"dict({call})")
    assert options == {"case_name": "pglib_opf_case14_ieee", "num_groups": 1, "topological_perturbations": True}
    for split in ("train", "val", "test"):
        both = OPFDataset(root, split, **options), GraphDataset(small_n1, split=split, view="opfdata", validation=0.1)
        theirs, ours = (sorted(graphs, key=lambda graph: graph.objective) for graphs in both)
        for pair in zip(ours, theirs, strict=True):
            assert_same_graph(*pair)


def test_a_stored_validation_split_serves_loaders_and_training(small_n1, tmp_path):
    root = converted(small_n1, tmp_path / "root", "opfdata")[0]
    for path in root.rglob("example_*.json"):
        document = json.loads(path.read_text())
        del document["metadata"]["pglearn"]
        path.write_text(json.dumps(document))
    data = converted(next(root.rglob("group_0")), tmp_path / "data")[0]
    stored = {split: read_split(data, split)["input/seed"].tolist() for split in ("train", "validation")}

    def seeds(loader):
        return sorted(torch.cat([batch["input/seed"] for batch in loader]).tolist())

    assert seeds(TensorLoader(data, split="val")) == stored["validation"]
    assert seeds(TensorLoader(data, split="train", validation=0.3)) == stored["train"]
    assert len(GraphDataset(data, split="val[:2]")) == 2

    predictions = train(data, "mlp", tmp_path / "run", epochs=1, width=4, depth=1, progress=False)
    assert evaluate(predictions)["samples"] == len(read_split(data, "test")["input/seed"])
