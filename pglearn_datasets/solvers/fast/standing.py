"""How far each sample of a batch has come, and what it has cost."""

import time

import numpy as np

from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.solvers.fast.checker import Checker
from pglearn_datasets.solvers.outcome import Labels, Outcome


class Standing:
    """`labels` holds what is settled. The arrays have a value for each sample."""

    def __init__(self, formulation: Formulation, check: Checker, inputs: Arrays, labels: Labels) -> None:
        self.formulation, self.check, self.inputs, self.labels = formulation, check, inputs, labels
        samples = len(inputs["pd"])
        self.open = np.ones(samples, bool)
        self.rounds = np.zeros(samples)
        self.relaxation_feasible = np.zeros(samples, bool)  # so that it cannot prove anything
        self.cost = np.full(samples, np.inf)  # of the cheapest optimum so far
        self.rugged = np.zeros(samples, bool)  # whether one of its optima shows that there may be others
        self.confined = np.zeros(samples, bool)  # whether a limit that only the kernels have has held it back
        self._since = time.perf_counter()

    def close(self, rows: np.ndarray, outcome: Outcome) -> None:
        self.labels.record(rows, outcome)
        self.open[rows] = False

    def start_clock(self) -> None:
        self._since = time.perf_counter()

    def charge(self, name: str, rows: np.ndarray, work: np.ndarray | None = None) -> None:
        """Share out the time since the last call."""
        before, self._since = self._since, time.perf_counter()
        self.labels.meta[name][rows] += (self._since - before) * (1 / len(rows) if work is None else work / work.sum())
