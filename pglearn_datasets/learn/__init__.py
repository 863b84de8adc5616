"""Loaders, differentiable physics, repair layers, losses and models. Needs the `torch` extra."""

from typing import TYPE_CHECKING

from pglearn_datasets.errors import require_extra
from pglearn_datasets.lazy import on_first_use

require_extra("torch", "torch", "torch_geometric", "lightning")

if TYPE_CHECKING:
    from pglearn_datasets.learn import layers, losses
    from pglearn_datasets.learn.graphs.dataset import GraphDataset
    from pglearn_datasets.learn.graphs.loader import GraphLoader
    from pglearn_datasets.learn.hybrid import Hybrid
    from pglearn_datasets.learn.loading.normalizer import Normalizer
    from pglearn_datasets.learn.loading.tensors import TensorLoader
    from pglearn_datasets.learn.models.checkpoint import load_model
    from pglearn_datasets.learn.models.predicting import predict
    from pglearn_datasets.learn.models.proxy import Proxy
    from pglearn_datasets.learn.models.run import train
    from pglearn_datasets.learn.models.task import ProxyTask
    from pglearn_datasets.learn.physics import Physics

__all__ = [
    "GraphDataset",
    "GraphLoader",
    "Hybrid",
    "Normalizer",
    "Physics",
    "Proxy",
    "ProxyTask",
    "TensorLoader",
    "layers",
    "load_model",
    "losses",
    "predict",
    "train",
]

# Imported on first use: PyTorch Geometric and Lightning each take seconds.
_HOMES = {
    "GraphDataset": "graphs.dataset",
    "GraphLoader": "graphs.loader",
    "Hybrid": "hybrid",
    "Normalizer": "loading.normalizer",
    "Physics": "physics",
    "Proxy": "models.proxy",
    "ProxyTask": "models.task",
    "TensorLoader": "loading.tensors",
    "load_model": "models.checkpoint",
    "predict": "models.predicting",
    "train": "models.run",
}
__getattr__, __dir__ = on_first_use(__name__, _HOMES, ("layers", "losses"))
