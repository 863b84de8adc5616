"""A trained model in one file, which holds only tensors, numbers and text."""

import io
import os
import pickle
from pathlib import Path
from typing import Any

import torch

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.learn.models.model import Model
from pglearn_datasets.learn.models.proxy import Proxy
from pglearn_datasets.learn.physics import Physics
from pglearn_datasets.paths import local_path
from pglearn_datasets.storage import Header
from pglearn_datasets.storage.conventions.case_json import dump_header, parse_header
from pglearn_datasets.storage.writing.atomic import replacing

NEWEST = 3  # 2 is for a Proxy that reads fields of the case, and 3 for any other kind of model
KINDS: dict[str, type[Model]] = {"proxy": Proxy}
CHECKPOINT = "model.pt"


def save_model(model: Model, header: Header, path: Path) -> None:
    """The grid and the formulation's options go in too, so that the model loads without its dataset."""
    content = {
        "format_version": 2 if "fields" in model.settings else 1,
        "case": dump_header(Header(header.case, {"OPF": header.config.get("OPF", {})}), "paper"),
        "formulation": model.physics.name,
        "settings": model.settings,
        "weights": {name: values.cpu() for name, values in model.state_dict().items()},
    }
    if type(model) is not Proxy:
        content |= {"format_version": 3, "kind": {kind: name for name, kind in KINDS.items()}[type(model)]}
    torch.save(content, packed := io.BytesIO())  # torch's own writer hides a full disk behind a RuntimeError
    with replacing(path) as partial:
        partial.write_bytes(packed.getbuffer())


def load_model(run: str | os.PathLike[str]) -> Any:
    """The model in a run's folder or its `model.pt`, on the CPU. No code in the file is run."""
    path = local_path(run, "run")
    path = path / CHECKPOINT if path.is_dir() else path
    if not path.is_file():
        raise PGLearnError(f"{path}: there is no such file. Give the folder that pglearn train wrote.")
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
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
    except (pickle.UnpicklingError, EOFError, OSError, RuntimeError, LookupError, TypeError, ValueError):
        raise PGLearnError(f"{path}: is damaged, or is not a checkpoint that pglearn train wrote.") from None
    return model.eval()
