"""A formulation's violation statistics from its trace: several times faster than NumPy, for large splits."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.constraints import Between, Equal
from pglearn_datasets.grid import Case
from pglearn_datasets.metrics import kernels
from pglearn_datasets.metrics.tracing import ONE, Op, Trace


@dataclass(frozen=True)
class Replay:
    """A row of `code` is (op, where its result goes, three operands); `factors` multiply the operands."""

    inputs: list[str]
    variables: list[str]
    sizes: dict[str, int]
    code: np.ndarray
    factors: np.ndarray
    slots: int

    def tallies(self, inputs: Arrays, x: Arrays, tolerance: float) -> np.ndarray:
        """For each group: the mean, max, total and proportion violated, by instance."""
        arrays = [*(inputs[name] for name in self.inputs), *(x[name] for name in self.variables)]
        kind = np.float32 if np.result_type(*arrays, np.float32) == np.float32 else np.float64
        rows = np.empty((len(arrays[0]), sum(array[0].size for array in arrays)), kind)
        np.concatenate([array.reshape(len(rows), -1) for array in arrays], axis=1, out=rows)
        sizes = np.array(list(self.sizes.values()), float).clip(min=1)
        return kernels.replay(self.code, self.factors, self.slots, rows, sizes, tolerance)


@lru_cache(maxsize=4)
def replay_of(formulation: Formulation, case: Case, inputs: Collection[str]) -> Replay | None:
    """For batches with these inputs. None if the formulation does more than elementwise arithmetic and sums by bus."""
    trace, sizes = Trace(), {}
    given = {name: trace.input(formulation.inputs[name].shape(case)) for name in inputs}
    x = {name: trace.input(key.shape(case)) for name, key in formulation.primal.items()}
    try:
        for name, group in formulation.groups(case, given, x).items():
            if type(group) is Between:
                operands = group.value, group.lower, group.upper
            else:
                operands = group.value if type(group) is Equal else group.violation(), 0.0, 0.0
            sizes[name] = trace.record(Op.TALLY, *operands).nodes.size
    except (TypeError, AttributeError, ValueError, IndexError):
        return None
    code, factors = _scheduled(trace, list(sizes.values()))
    return Replay(list(inputs), list(x), sizes, code, factors, kernels.assign_slots(code, trace.size))


def _scheduled(trace: Trace, sizes: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Each node comes just before the first tally that needs it, so that it is still in the cache when it is used."""
    ops = np.concatenate([np.full(operands.shape[1], op) for op, operands, _ in trace.steps])
    operands, factors = (np.concatenate([step[part] for step in trace.steps], axis=1) for part in (1, 2))
    nodes, tallies = np.arange(trace.size), ops == Op.TALLY
    needed_by = np.where(tallies, nodes, trace.size)
    end = trace.size
    for _, used, _ in reversed(trace.steps):
        for operand in used:
            np.minimum.at(needed_by, operand, needed_by[end - len(operand) : end].copy())
        end -= used.shape[1]
    needed_by[ONE] = trace.size
    operands[0, ops == Op.INPUT] = nodes[ops == Op.INPUT] - 1  # its column, since the inputs follow ONE
    nodes[tallies] = np.repeat(np.arange(len(sizes)), sizes)  # its group
    order = np.argsort(needed_by, kind="stable")[: np.count_nonzero(needed_by < trace.size)]
    return np.array([ops, nodes, *operands], np.uint32).T[order].copy(), factors.T[order].copy()
