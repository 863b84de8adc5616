"""Running the kernels on a batch, from starts that depend on the case alone."""

import threading
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.columns import Batch, take
from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.formulations.kkt import per_sample
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.fast.kernels import lanes
from pglearn_datasets.solvers.fast.kernels.arrays import OPTIMISE, RESPOND, SOC, Point, Queue, Sample, Settings, System
from pglearn_datasets.solvers.fast.kernels.iteration import minimise
from pglearn_datasets.solvers.fast.model import BRANCHES, Model, build_model
from pglearn_datasets.solvers.fast.numbering import renumbered
from pglearn_datasets.solvers.fast.pattern import analyse

LEVELS = np.linspace(0.6, 1.3, 8)  # of the case's demand
_EDGE_PRICE = 1e4  # a level with higher prices is at the edge of feasibility, and no place to start
_MOST_WIDE_BUSES = 1000  # above, eight lanes outgrow the cache, and four are faster


class Ends(NamedTuple):
    """How each sample ended."""

    rounds: np.ndarray
    converged: np.ndarray
    violation: np.ndarray


class Central(NamedTuple):
    """The levels of demand that have a point of the central path, those points, and the rounds that each took."""

    inputs: Batch
    points: Point
    rounds: np.ndarray


class InteriorPoint:
    def __init__(self, model: Model) -> None:
        self.model, case, net = model, model.case, model.network
        self._base = model.pose(case, _scaled(case, np.ones(1)))
        sizes, variables = Sample(*(field.shape[-1] for field in self._base)), len(model.flat_start)
        sizes = sizes._replace(weight=variables, target=variables, near=BRANCHES[net.kind].NEAR * case.E)
        self._network, self._pattern, self._places = renumbered(net, analyse(case), sizes)
        self._sizes = variables, balances, rows, _ = tuple(map(len, self._places[1]))
        zeros, block = partial(lanes.zeros, width=8 if case.N <= _MOST_WIDE_BUSES else 4), net.variables + net.balances
        system = System(
            g=zeros(balances),
            h=zeros(rows),
            gradient=zeros(variables),
            inverse=zeros(rows),
            diagonal=zeros(variables),
            kept=zeros(BRANCHES[net.kind].KEPT * case.E),
            matrix=zeros(len(self._pattern.row) * block**2),
            swaps=np.zeros((case.N, 6), np.uint8),
            right=zeros(case.N * block),
            best=zeros(variables),
            give=zeros(rows),
        )
        self._work = (
            Sample(*map(zeros, sizes)),
            Point(*map(zeros, self._sizes)),
            Point(*map(zeros, self._sizes)),
            system,
        )
        self._flat_starts: dict[Settings, Point] = {}
        self._central: dict[Settings, Central] = {}

    def warm_starts(self, settings: Settings) -> Central:
        """The points at which these settings stop, at each level of demand."""
        if settings not in self._central:
            inputs = _scaled(self.model.case, LEVELS)
            points, ends = self.solve(inputs, settings)
            kept = ends.converged & (np.abs(points.price).max(axis=1) < _EDGE_PRICE)
            self._central[settings] = Central(
                take(inputs, kept), Point(*(part[kept] for part in points)), ends.rounds[kept]
            )
        return self._central[settings]

    def solve(
        self, inputs: Arrays, settings: Settings, warm: tuple[Central, int] | None = None, most: Any = np.inf
    ) -> tuple[Point, Ends]:
        """Each sample's last iterate, converged or not, after `most` rounds at most.

        With `warm` starts and the number 1, each begins at the nearest level of demand; with 2, at the next.
        """
        posed, rounds = self.model.pose(resolve(self.model.case, inputs), inputs), np.minimum(settings.iterations, most)
        if not warm:
            return self._run(posed, self.flat_start(settings), 0, settings, rounds)
        (levels, points, _), nearest = warm
        distances = np.abs(per_sample(np.asarray(inputs["pd"], float))[:, None] - levels["pd"].sum(axis=1))
        return self._run(posed, points, distances.argsort(kind="stable")[:, nearest - 1], settings, rounds)

    def run(self, posed: Sample, starts: Point, settings: Settings) -> tuple[Point, Ends]:
        """From a start of each sample's own. A part of the starts with one row holds for all."""
        parts = zip(map(np.atleast_2d, starts), self._sizes, strict=True)
        starts = Point(
            *(np.require(np.broadcast_to(part, (len(part), size)), float, ["C", "W"]) for part, size in parts)
        )
        return self._run(posed, starts, np.arange(len(posed.demand)), settings, settings.iterations)

    def _run(self, posed: Sample, starts: Point, start: Any, settings: Settings, rounds: Any) -> tuple[Point, Ends]:
        count = len(posed.demand)
        sample = Sample(*(whole[: field.shape[-1]] for field, whole in zip(posed, self._work[0], strict=True)))
        for field, in_lanes, places in zip(posed, sample, self._places[0], strict=True):
            if field.ndim == 1 and len(field):
                lanes.by_lane(in_lanes)[:] = field[places, None]
        wanted = {OPTIMISE: 4, RESPOND: 2}.get(settings.task, 1)  # of x, the prices, s and z
        queue = Queue(
            samples=Sample(*(np.require(f, float, ["C", "W"]) if f.ndim > 1 else np.empty((0, 0)) for f in posed)),
            starts=Point(*map(np.atleast_2d, starts)),
            start=np.full(count, start, np.int64),
            ends=Point(*(np.empty((count * (part < wanted), size)) for part, size in enumerate(self._sizes))),
            rounds=np.full(count, rounds, float),
            converged=np.zeros(count, bool),
            violation=np.zeros(count),
        )
        minimise(self._network, self._pattern, self._places, (sample, *self._work[1:]), settings, queue)
        return queue.ends, Ends(queue.rounds, queue.converged, queue.violation)

    def flat_start(self, settings: Settings) -> Point:
        """The first call also loads the kernels."""
        if settings in self._flat_starts:
            return self._flat_starts[settings]
        case, net = self.model.case, self.model.network
        at = Point(self.model.flat_start.copy(), *map(np.zeros, self._sizes[1:]))
        costs = self._base.cost[::2]
        at.price[:: net.balances] = np.median(costs[costs != 0]) if costs.any() and not self.model.slacks else 0
        self._run(self._base, at._replace(s=at.s + 1), 0, settings, 0)  # only to evaluate h
        at.s[self._places[1].s] = np.maximum(-lanes.by_lane(self._work[3].h)[:, 0], settings.start_slack)
        if net.kind == SOC:
            at.s[net.cone_row] = np.minimum(settings.start_loss / np.hypot(case.g, case.b), 0.05)
            at.x[net.bound_variable[net.cone_row - net.rows * case.E]] = -at.s[net.cone_row]
        at.z[:] = settings.start_barrier / at.s
        return self._flat_starts.setdefault(settings, at)


def _scaled(case: Case, levels: np.ndarray) -> Batch:
    """The intact grid at multiples of its demand."""
    statuses = {"gen_status": np.ones((len(levels), case.G)), "branch_status": np.ones((len(levels), case.E))}
    return {"pd": np.outer(levels, case.pd), "qd": np.outer(levels, case.qd), **statuses}


def interior_point(case: Case, kind: int) -> InteriorPoint:
    """One for this thread, since its lanes hold the samples at work. It is kept for the next call."""
    return _kept(case, kind, threading.get_ident())


@lru_cache(maxsize=8)
def _kept(case: Case, kind: int, thread: int) -> InteriorPoint:
    return InteriorPoint(build_model(case, kind))
