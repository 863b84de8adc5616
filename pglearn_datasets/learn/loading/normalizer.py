"""Standardising features by the statistics of the training data."""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor

from pglearn_datasets.errors import PGLearnError, warn
from pglearn_datasets.learn.loading.loader import Loader, require_training
from pglearn_datasets.learn.loading.units import marked

_GRAPH_FEATURES = ("x", "edge_attr", "gen_x", "dcline_attr")
_GRAPH_LABELS = ("y", "edge_label", "gen_y", "dual", "edge_dual", "gen_dual")


@dataclass(frozen=True)
class Normalizer:
    """Standardises each feature of a batch of tensors or of graphs, as (value − mean) / std.

    Make one with `fit`. Then `normalize(batch)` gives a normalised copy, and columns that it was not fitted on stay
    as they are. `Physics` and the losses need the batch in per unit, so normalise only what your network reads.

    Args:
        mean: The means, by column (`input/pd`), or by a graph's store and attribute (`bus/x`,
            `bus__branch__bus/edge_attr`). Each has one entry for each feature.
        std: The standard deviations, under the same names.

    Example:
        ```python
        from pglearn_datasets.learn import Normalizer, TensorLoader

        train = TensorLoader("data/14_ieee")
        normalize = Normalizer.fit(train)
        print(normalize(next(iter(train)))["input/pd"].std(0))  # about 1 for each load
        ```
    """

    mean: Mapping[str, Tensor]
    std: Mapping[str, Tensor]

    @classmethod
    def fit(cls, loader: Loader, labels: bool = False) -> Self:
        """Measure the means and standard deviations over all samples of a loader. Every rank gets the same.

        A feature that never varies gets a std of 1. One that is sometimes infinite, as an absent limit is, is left
        as it is.

        Args:
            loader: A `TensorLoader` or `GraphLoader` of training data. Validation and test data are refused. Its
                `transform` is not applied.
            labels: Whether to normalise the labels too, and not only the inputs.
        """
        require_training(loader, "A Normalizer is fitted on")
        if not len(loader.rows):
            raise PGLearnError("A Normalizer needs at least one training sample.")
        count: dict[str, int] = {}
        mean: dict[str, Tensor] = {}
        squares: dict[str, Tensor] = {}
        for start in range(0, len(loader.rows), loader.batch_size):
            for name, holder, key in _entries(loader._build(loader.rows[start : start + loader.batch_size])):
                is_input = key in _GRAPH_FEATURES or key.startswith("input/")
                if not (is_input or labels) or not len(holder[key]):
                    continue
                # Merging each batch's own moments avoids the cancellation in Σx² − n·mean².
                values, seen = holder[key].double(), count.get(name, 0)
                own = values.mean(0)
                step, count[name] = own - mean.get(name, 0), seen + len(values)
                between = step**2 * seen * len(values) / count[name]
                squares[name] = squares.get(name, 0) + ((values - own) ** 2).sum(0) + between
                mean[name] = mean.get(name, 0) + step * len(values) / count[name]
        std = {name: (squares[name] / count[name]).sqrt() for name in mean}
        mean = {name: value.where(std[name].isfinite(), 0.0) for name, value in mean.items()}
        # What varies by no more than a solver's tolerance is noise, and must not be magnified.
        return cls(mean, {name: s.where(s > 1e-6 * (1 + mean[name].abs()), 1.0) for name, s in std.items()})

    def __repr__(self) -> str:
        return f"Normalizer({', '.join(self.mean)})"

    def __call__(self, batch: Any) -> Any:
        """A normalised copy."""
        return self._mapped(batch, lambda values, mean, std: marked((values - mean) / std))

    def inverse(self, batch: Any) -> Any:
        """A copy in the original units.

        Args:
            batch: A normalised batch or graph. To scale a prediction back, put it under its label's name, such as
                `ACOPF/primal/pg`.
        """
        return self._mapped(batch, lambda values, mean, std: torch.addcmul(mean, values, std))

    def _mapped(self, batch: Any, function: Callable[[Tensor, Tensor, Tensor], Tensor]) -> Any:
        if not isinstance(batch, dict) and not hasattr(batch, "stores"):
            raise PGLearnError(f"A Normalizer takes a whole batch or graph, not a {type(batch).__name__}.")
        batch = copy.copy(batch)
        known = [(name, holder, key) for name, holder, key in _entries(batch) if name in self.mean]
        if not known and not torch.compiler.is_compiling():
            warn(f"The batch has none of the names of this {self!r}, so it is returned unchanged.")
        for name, holder, key in known:
            values = holder[key]
            holder[key] = function(values, self.mean[name].to(values), self.std[name].to(values))
        return batch


def _entries(batch: Any) -> Iterator[tuple[str, Any, str]]:
    """The name of each feature or label, and the mapping and key that hold it."""
    if isinstance(batch, dict):
        yield from ((name, batch, name) for name in list(batch) if batch[name].is_floating_point())
        return
    named = [*batch.node_items(), *batch.edge_items()] if hasattr(batch, "node_items") else []
    prefixes = {id(store): kind if isinstance(kind, str) else "__".join(kind) for kind, store in named}
    for store in batch.stores:
        prefix = prefixes.get(id(store))
        for key in (*_GRAPH_FEATURES, *_GRAPH_LABELS):
            if key in store and store[key].dim() > 1:
                yield f"{prefix}/{key}" if prefix else key, store, key
