"""Where on the grid predictions are violated: sums by bus, generator and branch, whatever the number of instances."""

import threading
from collections import defaultdict

import numpy as np

from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.formulations.constraints import Semidefinite
from pglearn_datasets.grid import Case


class PartTally:
    """For each part of one kind, over the instances: how often, how much in all and how much at most it is violated."""

    def __init__(self, parts: int) -> None:
        self.count, self.total, self.most = np.zeros((3, parts))
        self._by_group: Batch = {}

    def add(self, groups: Batch) -> None:
        """In an instance, a part's violation is the largest among its groups."""
        largest = np.max(list(groups.values()), axis=0)
        self.count += (largest > 0).sum(0)
        self.total += largest.sum(0)
        self.most = np.maximum(self.most, largest.max(0))
        for name, values in groups.items():
            self._by_group[name] = self._by_group.get(name, 0) + values.sum(0)

    def main_group(self, at: int) -> str:
        return max(self._by_group, key=lambda name: self._by_group[name][at])


class Places:
    """Only violations beyond the tolerance count. Several threads may add."""

    def __init__(self, formulation: Formulation, case: Case, tolerance: float) -> None:
        self._formulation, self.case, self._tolerance = formulation, case, tolerance
        self.tallies = {axis: PartTally(case.size(axis)) for axis in ("bus", "gen", "branch")}
        self.elsewhere: set[str] = set()
        """The violated groups that belong to no such part, as a balance of the whole grid."""
        self._lock = threading.Lock()

    def add(self, inputs: Batch, x: Batch, scores: Batch) -> None:
        """Some instances, and their largest violation of each group, as `violations/GROUP/max`."""
        by_axis, elsewhere = defaultdict[str, Batch](dict), set()
        for name, group in self._formulation.groups(self.case, inputs, x).items():
            if scores[f"violations/{name}/max"].max() <= self._tolerance:
                continue
            axis = self._formulation.dual[name].axis
            if axis not in self.tallies or isinstance(group, Semidefinite):  # one figure, which every bus repeats
                elsewhere.add(name)
                continue
            values = group.violation().reshape(len(inputs["pd"]), self.case.size(axis), -1).max(-1)
            by_axis[axis][name] = np.where(values > self._tolerance, values, 0)
        with self._lock:
            self.elsewhere |= elsewhere
            for axis, groups in by_axis.items():
                self.tallies[axis].add(groups)
