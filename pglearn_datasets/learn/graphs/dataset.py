"""A PyTorch Geometric dataset over the memory-mapped columns."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Batch, Data, Dataset, HeteroData

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.formulations.columns import prefixed, under
from pglearn_datasets.formulations.instance import varied
from pglearn_datasets.formulations.source_fields import sample_fields
from pglearn_datasets.learn.graphs.assembly import Assembler, Piece, per_graph
from pglearn_datasets.learn.graphs.dense import to_dense
from pglearn_datasets.learn.graphs.layout import Read
from pglearn_datasets.learn.graphs.placement import Placement, buses_of
from pglearn_datasets.learn.graphs.views import VIEWS, Content
from pglearn_datasets.learn.internals import behaves
from pglearn_datasets.learn.loading.columns import Columns
from pglearn_datasets.learn.loading.splits import load_split
from pglearn_datasets.learn.loading.tensors import read_tensors
from pglearn_datasets.storage import Source, open_store


class GraphDataset(Dataset):
    """A PyTorch Geometric dataset with one graph for each sample.

    Features are in `x` and `edge_attr`, and labels in `y` and `edge_label`, in per unit and radians. A generator or
    branch that is out of service is not in the graph. Each graph also has its `row` in the split, its `seed` and its
    optimal cost, `objective`.

    Args:
        source: A dataset's folder or Hub id.
        formulation: The formulation whose solutions are the labels.
        split: `train`, `val`, `test`, or a subset such as `train[:200]`.
        view: `hetero` has nodes for buses, generators and loads. `homogeneous` has only the buses. `opfdata` has the
            stores and columns of PyG's `OPFDataset`.
        dual: Whether to add the dual solution as labels, such as `dual` and `edge_dual`.
        validation: The share of the stored `train` split that is `val`, and that `train` then lacks. It has no
            effect if the dataset stores a validation split.
        dtype: `torch.float32` or `torch.float64`.
        transform: A PyG transform, which is applied to each graph.

    Attributes:
        column_names (dict): The names of the columns of every feature and label. It is indexed like a graph:
            `column_names["bus"]["x"]` names the columns of `graph["bus"].x`.

    Example:
        ```python
        from pglearn_datasets.learn import GraphDataset

        graphs = GraphDataset("data/14_ieee", split="test")
        print(graphs.column_names["generator"]["y"], graphs[0]["generator"].y)
        ```
    """

    def __init__(
        self,
        source: Source,
        formulation: str = "ACOPF",
        split: str = "train",
        view: str = "hetero",
        *,
        dual: bool = False,
        validation: float | None = None,
        dtype: torch.dtype = torch.float32,
        transform: Callable[[Any], Any] | None = None,
    ) -> None:
        super().__init__(transform=transform)
        if view not in VIEWS:
            raise unknown("view", view, VIEWS)
        if dtype not in (torch.float32, torch.float64):
            raise PGLearnError(f"dtype must be torch.float32 or torch.float64; got {dtype!r}.")
        store = open_store(source)
        formulation = store.spelled(formulation)
        self.case, self.formulation, self.split, self.view, self._dtype = store.case, formulation, split, view, dtype
        schema, has_meta = store.formulation(formulation), f"{formulation}/meta" in store.stored_groups
        parts = ["primal", *["dual"] * bool(dual), *["meta"] * has_meta]
        self._columns = columns = Columns(load_split(source, formulation, parts, split, validation))

        statuses = {axis: f"input/{axis}_status" for axis in ("gen", "branch")}
        self._statuses = {axis: n for axis, n in statuses.items() if n in columns.names and not columns.all_true(n)}
        self._varied = varied(under(dict.fromkeys(columns.names), "input")) if len(columns) else []
        varying = self._fields(np.arange(1)).keys()
        content = Content(self.case, formulation, schema, dual, "gen" in self._statuses, varying)
        self._blocks = VIEWS[view](content)
        self._assemblers = [
            Assembler(block, self.case.N, self.case.size(block.axis) if block.axis else 1, dtype)
            for block in self._blocks
        ]
        scalars = {"seed": "input/seed", "objective": f"{formulation}/meta/primal_objective_value"}
        scalars |= {name: f"input/{name}" for name in content.inputs(None)}
        self._scalars = {name: column for name, column in scalars.items() if column in columns.names}

        self.column_names: dict[Any, Any] = {}
        for block in self._blocks:
            names = {name: tuple(features) for name, features in block.attributes.items()}
            self.column_names |= names if block.store is None else {block.store: names}

    def len(self) -> int:
        """The number of samples in the split. PyG calls this for `len(graphs)`."""
        return len(self._columns)

    def get(self, idx: int) -> Data | HeteroData:
        """One sample's graph, before the `transform`. PyG calls this for `graphs[idx]`.

        Args:
            idx: The sample's row in the split.
        """
        graph = Data() if self.view == "homogeneous" else HeteroData()
        for piece in self._pieces(np.array([idx])):
            if piece.slices is not None:
                (graph if piece.store is None else graph[piece.store])[piece.name] = piece.value
        if self.view == "opfdata" and "objective" in self._scalars:
            graph.objective = graph.objective[0]
        return graph

    def to_tensors(self, batch: Any) -> dict[str, Tensor]:
        """The same samples as a `TensorLoader` gives them, which is what `Physics` and the losses take.

        Args:
            batch: A batch of this dataset's graphs.

        Returns:
            The stored columns by name, on the batch's device, whatever a transform did to the graphs.
        """
        tensors = read_tensors(self._columns, self._rows(batch), self._dtype)
        return {name: values.to(batch.row.device) for name, values in tensors.items()}

    def to_dense(self, batch: Any, outputs: Mapping[Any, Tensor]) -> dict[str, Tensor]:
        """Turn a model's outputs for nodes and edges into a tensor for each variable. Gradients pass through.

        Rows that a transform added are ignored. If it merged, dropped or mixed up the rows of an output, that output
        is refused.

        Args:
            batch: A batch of this dataset's graphs.
            outputs: Tensors shaped like the labels, by store: `bus`, `generator` or an edge type. In the homogeneous
                view, the keys are `y`, `gen_y` and `edge_label`. Any of them may be left out.

        Returns:
            The variables by name, such as `pg` (graphs, generators), with 0 for a part that is out of service.

        Example:
            ```python
            from pglearn_datasets.learn import GraphDataset, GraphLoader

            graphs = GraphDataset("data/14_ieee")
            batch = next(iter(GraphLoader(graphs, batch_size=8)))
            x = graphs.to_dense(batch, batch.y_dict)  # the labels stand in for a model's outputs
            print({name: values.shape for name, values in x.items()})
            ```
        """
        rows = self._rows(batch)
        placement = Placement(self.case, batch, lambda name: self._columns.read(name, rows), self._statuses)
        return to_dense(self.case, self._blocks, placement, outputs)

    @torch.no_grad()
    def to_predictions(self, pairs: Iterable[tuple[Any, Mapping[Any, Tensor]]]) -> dict[str, Tensor]:
        """Join the outputs for many batches into predictions that `evaluate` and `save_predictions` take.

        Args:
            pairs: Each batch with its outputs, as `to_dense` takes them. Their order does not matter.

        Returns:
            The variables by name and `input/seed`, on the CPU and in the dataset's order.
        """
        parts, seen = [], []
        for pair in pairs:
            if isinstance(pair, Data | HeteroData):
                raise PGLearnError("to_predictions takes pairs of a batch and the model's outputs for it, not batches.")
            batch, outputs = pair
            parts.append({name: values.cpu() for name, values in self.to_dense(batch, outputs).items()})
            seen.append(batch.row.cpu().numpy())
        if not parts:
            raise PGLearnError("There are no batches to take predictions from.")
        if any(part.keys() != parts[0].keys() for part in parts):
            raise PGLearnError("The batches' outputs have different keys. Give the same outputs for each.")
        rows, first = np.unique(np.concatenate(seen), return_index=True)  # sharding may repeat a row
        predictions = {name: torch.cat([part[name] for part in parts])[first] for name in parts[0]}
        if "seed" in self._scalars:
            predictions["input/seed"] = torch.from_numpy(self._columns.read("input/seed", rows))
        return predictions

    def _batch(self, rows: np.ndarray) -> Batch:
        """What `Batch.from_data_list` gives for these rows."""
        if self.transform is None and self._assembles_as_pyg:
            return self._assembled(rows)
        graphs = [self.get(row) for row in rows]
        return Batch.from_data_list(graphs if self.transform is None else [self.transform(graph) for graph in graphs])

    @functools.cached_property
    def _assembles_as_pyg(self) -> bool:
        def trial() -> bool:
            rows = np.array([0, self.len() - 1, self.len() // 2])
            ours, theirs = self._assembled(rows), Batch.from_data_list([self.get(row) for row in rows])
            whole, apart = ([batch.to_dict() for batch in (ours, theirs)], [ours[1].to_dict(), theirs[1].to_dict()])
            for pair in (whole, apart):
                torch.testing.assert_close(*pair, rtol=0, atol=0, equal_nan=True)
            return type(ours) is type(theirs) and ours.num_graphs == len(rows)

        return behaves(trial, "PyTorch Geometric", "batches are joined from single graphs")

    def _assembled(self, rows: np.ndarray) -> Batch:
        """PyG has no public way to make a batch from whole tensors that it can take apart again."""
        batch = Batch(_base_cls=Data if self.view == "homogeneous" else HeteroData)
        slices: dict[Any, Any] = {}
        increments: dict[Any, Any] = {}
        for store, name, value, own_slices, own_increments in self._pieces(rows):
            (batch if store is None else batch[store])[name] = value
            if own_slices is not None:
                (slices if store is None else slices.setdefault(store, {}))[name] = own_slices
                (increments if store is None else increments.setdefault(store, {}))[name] = own_increments
        batch._num_graphs, batch._slice_dict, batch._inc_dict = len(rows), slices, increments
        return batch

    def _fields(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return sample_fields(self.case, {name: self._columns.read(f"input/{name}", rows) for name in self._varied})

    def _reader(self, rows: np.ndarray) -> Read:
        known = prefixed("case", self._fields(rows))

        def read(name: str) -> np.ndarray:
            if name not in known:
                known[name] = self._columns.read(name, rows)
            return known[name]

        return read

    def _pieces(self, rows: np.ndarray) -> list[Piece]:
        read = self._reader(rows)
        pieces = [per_graph("row", torch.tensor(rows, dtype=torch.long))]
        if self.view == "opfdata":
            pieces.append(per_graph("x", torch.full((len(rows),), self.case.base_mva, dtype=self._dtype)))
        for name, column in self._scalars.items():
            pieces.append(
                per_graph(name, torch.from_numpy(read(column)).to(torch.long if name == "seed" else self._dtype))
            )
        for assembler in self._assemblers:
            status = self._statuses.get(str(assembler.block.axis))
            pieces += assembler.pieces(len(rows), read, read(status) if status else None)
        return pieces

    def _rows(self, batch: Any) -> np.ndarray:
        """The rows of a batch, which must come from this dataset."""
        if not isinstance(getattr(batch, "row", None), Tensor):
            raise PGLearnError("The batch has no `row`. Give graphs of this dataset, and keep their `row` and `seed`.")
        rows = batch.row.cpu().numpy()

        def stored(name: str) -> bool:
            given = getattr(batch, name, None)
            if name not in self._scalars or given is None:
                return False
            values = torch.from_numpy(self._columns.read(self._scalars[name], rows)).to(given)
            return torch.equal(given.flatten(), values)

        ours = rows.max() < self.len() and ("seed" not in self._scalars or stored("seed"))
        # Other grids have the same seeds. If a transform has changed the nodes, the costs still tell them apart.
        nodes = getattr(buses_of(batch), "num_nodes", None)
        ours = ours and (nodes == len(rows) * self.case.N or stored("objective"))
        if not ours:
            raise PGLearnError(
                f"The batch has graphs that are not from the {self.split} split of {self.case.case}. "
                "Map each dataset's graphs back with that dataset, and keep their `row`, `seed` and `objective`."
            )
        return rows
