"""From a value per node or edge back to the dataset's arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid import Case
from pglearn_datasets.learn.graphs.layout import Block


def to_dense(case: Case, blocks: Sequence[Block], batch: Any, outputs: Mapping[Any, Tensor]) -> dict[str, Tensor]:
    """Rows are placed by their ids, so a transform may have reordered the edges. A part that is out gets 0."""
    labelled = {block.store or block.label: block for block in blocks if block.label}
    if not isinstance(outputs, Mapping) or not any(key in outputs for key in labelled):
        raise PGLearnError(f"The outputs must be a mapping with some of the keys {', '.join(map(repr, labelled))}.")
    count = len(batch.row)
    dense: dict[str, Tensor] = {}
    for key, block in labelled.items():
        if key not in outputs:
            continue
        names, values = list(block.attributes[str(block.label)]), outputs[key]
        graph, part, used = _places(case, block, batch)
        if values.shape != (len(part), len(names)):
            raise PGLearnError(
                f"The output {key!r} has shape {tuple(values.shape)}. It needs ({len(part)}, {len(names)}): "
                f"the shape of its label, with the columns {', '.join(names)}."
            )
        whole = values.new_zeros(count, case.size(str(block.axis)), len(names))
        for name, column in zip(
            names, whole.index_put((graph[used], part[used]), values[used]).unbind(-1), strict=True
        ):
            dense[name] = dense[name] + column if name in dense else column  # lines, then transformers
    return dense


def _places(case: Case, block: Block, batch: Any) -> tuple[Tensor, Tensor, Tensor | slice]:
    """The graph and the part of each row, and which rows count."""
    store = batch if block.store is None else batch[block.store]
    if block.axis == "bus":
        bus = torch.arange(store.num_nodes, device=batch.row.device)
        return bus // case.N, bus % case.N, slice(None)
    part = store[block.id]
    if block.is_nodes:
        return store.batch if "batch" in store else torch.zeros_like(part), part, slice(None)
    if block.axis == "gen":
        return store.gen_index // case.N, part, slice(None)
    start = store.edge_index[0]
    return start // case.N, part, start % case.N == part.new_tensor(case.bus_fr)[part]
