"""Reading a split side by side with the predictions for it."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.columns import Batch, take, under
from pglearn_datasets.formulations.instance import varied
from pglearn_datasets.formulations.schema import SCALAR
from pglearn_datasets.metrics.scoring import input_record, validation
from pglearn_datasets.metrics.scoring.completion import accepted_keys, missing_for
from pglearn_datasets.metrics.scoring.fingerprint import Fingerprint
from pglearn_datasets.storage import Store, Table
from pglearn_datasets.storage.conventions.keys import Spelling
from pglearn_datasets.storage.predictions.entries import Predictions

LARGEST = 1e15  # squares of squares of anything smaller stay finite
_CHUNK_BYTES = 2**23


@dataclass(frozen=True)
class Pairs:
    """Some instances. `facts` has their `seed`, `row` among the predictions, and times; `x` and `y` are predicted."""

    facts: Batch
    inputs: Batch
    optimum: Batch
    optimal_dual: Batch
    x: Batch
    y: Batch

    def __len__(self) -> int:
        return len(self.facts["seed"])

    def take(self, rows: slice | np.ndarray) -> "Pairs":
        return Pairs(*(take(getattr(self, part.name), rows) for part in fields(self)))


class PairedRows:
    """Building one checks everything that can be checked without reading the predicted values."""

    def __init__(
        self, predictions: Predictions, store: Store, name: str, split: str, table: Table, partial: bool
    ) -> None:
        self.predictions, self.table, self.name = predictions, table, name
        self.case, self.formulation = case, formulation = store.case, store.formulation(name)
        self._spelling = Spelling("paper", "dual", formulation, case)
        self.duals = self._spelling.sources(predictions.dual)
        validation.check_names(predictions, name, formulation, list(self.duals))
        if needed := missing_for(formulation, case, set(predictions.primal)):
            raise PGLearnError(
                f"{predictions.label}: {name} cannot be completed from {', '.join(predictions.primal)}. "
                f"Also predict {needed}.{validation.other_formulation(predictions, formulation)}"
            )
        arrays = {key: (array, accepted_keys(formulation)[key]) for key, array in predictions.primal.items()}
        for key, sides in self.duals.items():
            arrays |= {f"dual/{side}": (predictions.dual[side], formulation.dual[key]) for side in sides}
        arrays |= {key: (array, SCALAR) for key, array in predictions.per_instance.items()}
        input_record.check_grid(predictions, store)
        self.rows = validation.check_shapes(predictions.label, arrays, case)
        inputs = list(dict.fromkeys([*formulation.inputs, *sorted(varied(under(table.columns, "input")))]))
        input_record.check_inputs(predictions, self.rows, split, table, inputs)
        self._source_rows = validation.align(predictions, self.rows, store, split, table, partial)

        self._columns = [f"input/{key}" for key in (*inputs, "seed")]
        self._columns += [f"{name}/primal/{key}" for key in formulation.primal]
        optional = ["meta/solve_time", *(f"dual/{key}" for key in formulation.rows)]
        self._columns += [f"{name}/{key}" for key in optional if f"{name}/{key}" in table.columns]
        self.fingerprint = Fingerprint(formulation, case, name, inputs)

    def chunks(self) -> Iterator[Pairs]:
        """Every predicted instance, in the split's order. One full pass completes the fingerprint."""
        start = 0
        for batch in self.table.batches(self._columns, _CHUNK_BYTES):
            self.fingerprint.add(batch)
            stop = start + len(batch["input/seed"])
            if self._source_rows is None:
                yield self._paired(batch, slice(start, stop))
            elif (covered := (rows := self._source_rows[start:stop]) >= 0).any():
                yield self._paired(batch if covered.all() else take(batch, covered), rows[covered])
            start = stop

    def some(self, count: int) -> np.ndarray:
        """Ascending positions. RandomState's stream never changes, so every report picks the same instances."""
        return np.sort(np.random.RandomState(0).permutation(self.rows)[:count])

    def picked(self, positions: np.ndarray) -> Iterator[Pairs]:
        """The instances at these ascending positions among those that `chunks` gives."""
        rows = positions if self._source_rows is None else np.flatnonzero(self._source_rows >= 0)[positions]
        step = self.table.batch_rows(self._columns, _CHUNK_BYTES)
        for part in np.split(rows, range(step, len(rows), step)):
            source_rows = part if self._source_rows is None else self._source_rows[part]
            yield self._paired(self.table.take(part, self._columns), source_rows)

    def refuse_unusable(self, pairs: Pairs, primal: bool = True) -> None:
        """Raise for the first value that is NaN, infinite or too large to compute with."""
        for prefix, arrays in (("", pairs.x if primal else {}), ("dual/", pairs.y)):
            for key, array in arrays.items():
                if not -LARGEST < float(array.min(initial=0)) <= float(array.max(initial=0)) < LARGEST:
                    bad = np.argwhere(~(np.abs(array, dtype=float) < LARGEST))
                    row, *column = bad[0]
                    raise PGLearnError(
                        f"{self.predictions.label}: '{prefix}{key}' is {array[tuple(bad[0])]} in row "
                        f"{pairs.facts['row'][row]} (seed {pairs.facts['seed'][row]}), column {(*column, 0)[0]}. Every "
                        f"value must be finite and below {LARGEST:g}: where the model fails, give its fallback."
                    )

    def _paired(self, batch: Batch, rows: slice | np.ndarray) -> Pairs:
        given, inputs = self.predictions, under(batch, "input")
        facts = {"seed": inputs.pop("seed"), "row": np.r_[rows]} | under(batch, f"{self.name}/meta")
        if given.inference_time is not None:
            facts["inference_time"] = seconds = given.read("inference_time", given.inference_time, rows).reshape(-1)
            if len(bad := facts["row"][~(np.isfinite(seconds) & (seconds >= 0))]):
                raise PGLearnError(f"{given.label}: 'inference_time' in row {bad[0]} is not a time. Give seconds.")
        keys = accepted_keys(self.formulation)
        x = {
            key: given.read(key, array, rows).reshape(-1, *keys[key].shape(self.case))
            for key, array in given.primal.items()
        }
        y = {
            key: self._spelling.decode(key, [given.read(side, given.dual[side], rows) for side in sides], given.label)
            for key, sides in self.duals.items()
        }
        return Pairs(facts, inputs, under(batch, f"{self.name}/primal"), under(batch, f"{self.name}/dual"), x, y)
