"""A trained model in one file, which holds only tensors, numbers and text."""

import io
import os
import pickle
from pathlib import Path
from typing import Any

import torch

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid import Case
from pglearn_datasets.learn.models.dual import DualProxy
from pglearn_datasets.learn.models.feasible import FeasibleModel
from pglearn_datasets.learn.models.graph.model import GraphModel
from pglearn_datasets.learn.models.model import Model
from pglearn_datasets.learn.models.proxy import Proxy
from pglearn_datasets.learn.physics import Physics
from pglearn_datasets.paths import local_path
from pglearn_datasets.storage import Header, Source
from pglearn_datasets.storage.conventions.case_json import dump_header, parse_header
from pglearn_datasets.storage.writing.atomic import replacing

NEWEST = 3  # 2 is for a Proxy that reads fields of the case, and 3 for another activation or kind of model
KINDS: dict[str, type[Model]] = {"proxy": Proxy, "dual": DualProxy, "feasible": FeasibleModel, "graph": GraphModel}
CHECKPOINT = "model.pt"
UNREADABLE = (
    pickle.UnpicklingError,
    EOFError,
    OSError,
    RuntimeError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
)


def save_model(model: Model, header: Header, path: Path) -> None:
    """The grid and the formulation's options go in too, so that the model loads without its dataset."""
    content = {
        "format_version": 2 if "fields" in model.settings else 1,
        "case": dump_header(Header(header.case, {"OPF": header.config.get("OPF", {})}), "paper"),
        "formulation": model.physics.name,
        "settings": model.settings,
        "weights": {name: values.cpu() for name, values in model.state_dict().items()},
    }
    if type(model) is not Proxy or "activation" in model.settings:
        content |= {"format_version": 3, "kind": {kind: name for name, kind in KINDS.items()}[type(model)]}
    write_tensor_file(content, path)


def write_tensor_file(content: dict[str, Any], path: Path) -> None:
    torch.save(content, packed := io.BytesIO())  # torch's own writer hides a full disk behind a RuntimeError
    with replacing(path) as partial:
        partial.write_bytes(packed.getbuffer())


def read_tensor_file(path: Path) -> Any:
    return torch.load(path, map_location="cpu", weights_only=True)


def load_model(run: str | os.PathLike[str], source: Source | Case | None = None) -> Any:
    """Load the model of a run. No dataset is needed, and no code in the file is run.

    Args:
        run: The folder that `train` wrote, or its `model.pt`.
        source: A dataset or a `Case` to use the model on, in place of its first source. Only `graph` takes another
            grid than its own.

    Returns:
        A torch module on the CPU, in eval mode. `model(batch)` gives the variables by name, and any duals under names
        such as `dual/kcl_p`. `model.predict(batches)` is that of `Proxy`, and `model.physics` is its `Physics`. The
        model `feasible` also has `model.guess(batch)`, its prediction before the repair.

    Example:
        ```python
        from pglearn_datasets.learn import TensorLoader, load_model

        batch = next(iter(TensorLoader("data/14_ieee", 2, split="test")))
        print(load_model("runs/mlp")(batch)["pg"], batch["ACOPF/primal/pg"])
        ```
    """
    path = local_path(run, "run")
    path = path / CHECKPOINT if path.is_dir() else path
    if not path.is_file():
        raise PGLearnError(f"{path}: there is no such file. Give the folder that pglearn train wrote.")
    try:
        content = read_tensor_file(path)
        if content["format_version"] > NEWEST:
            version = content["format_version"]
            raise PGLearnError(f"{path}: has format version {version}. Upgrade pglearn-datasets to read it.")
        header, name = parse_header(content["case"], str(path))[0], content["formulation"]
        if (formulation := header.formulation(name)) is None:
            raise PGLearnError(f"{path}: needs the formulation {header.kind(name)!r}. Register its plug-in first.")
        physics = Physics(header.case, formulation)
        physics.name = name
        if (kind := content.get("kind", "proxy")) not in KINDS:
            raise PGLearnError(f"{path}: holds a model of the kind {kind!r:.60}. Upgrade pglearn-datasets to read it.")
        model = KINDS[kind](physics, **content["settings"])
        model.load_state_dict(content["weights"])
    except PGLearnError:
        raise
    except UNREADABLE:
        raise PGLearnError(f"{path}: is damaged, or is not a checkpoint that pglearn train wrote.") from None
    if source is not None:
        model = model.on(Physics(source, formulation if isinstance(source, Case) else name))
    return model.eval()
