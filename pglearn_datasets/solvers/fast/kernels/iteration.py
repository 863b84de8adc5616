"""Mehrotra's predictor-corrector method. A round is an iteration of every lane. A lane that ends is refilled."""

from typing import NamedTuple

import numpy as np

from pglearn_datasets.solvers.fast.compiled import entry, kernel
from pglearn_datasets.solvers.fast.kernels import restoration, soc
from pglearn_datasets.solvers.fast.kernels.arrays import (
    ALLOWED,
    CONVERGED,
    DAMPING,
    JAMMED,
    LINGERING,
    MEMORY,
    OPTIMISE,
    RESPOND,
    ROUNDS,
    ROW,
    SOC,
    VIOLATION,
    Damping,
    Network,
    Point,
    Queue,
    Sample,
    Settings,
    System,
    Work,
)
from pglearn_datasets.solvers.fast.kernels.lanes import (
    Array,
    Lanes,
    Mask,
    any_of,
    everywhere,
    one_lane,
    packed,
    scratch,
    unpacked,
    where,
    width_of,
)
from pglearn_datasets.solvers.fast.kernels.newton import assemble, direction, factorise, respond
from pglearn_datasets.solvers.fast.pattern import Pattern

Places = tuple[Sample, Point]  # for each item in the lanes, its place in a row of the queue
_FIRST_DAMPING, _LAST_DAMPING, _MOST_DAMPING = 3e-5, 1e-7, 1e8
_TINY_STEP = 0.04


class Progress(NamedTuple):
    """The largest residuals and price of an iterate; s·z, and how small that must be; and h·z."""

    primal: Lanes
    dual: Lanes
    price: Lanes
    gap: Lanes
    enough: Lanes
    penalty: Lanes


@entry
def minimise(net: Network, pattern: Pattern, places: Places, work: Work, settings: Settings, queue: Queue) -> None:
    """Move each row of the queue from its start to a solution, or as far as it gets."""
    sample, at, _, _ = work
    memory, running, waiting, rows = scratch(at.x, (MEMORY,)), np.int64(0), 0, len(queue.rounds)
    for i in range(MEMORY):
        memory[i] = 0.0
    while running or waiting < rows:
        for lane in range(width_of(memory)):
            if not running >> lane & 1 and waiting < rows:
                _load(queue, waiting, places, sample, at, memory, lane)
                running, waiting = running | 1 << lane, waiting + 1
        going = unpacked(memory, np.uint8(running))
        if settings.task == OPTIMISE:
            going = _round(net, pattern, work, settings, memory, going)
        elif settings.task == RESPOND:
            respond(net, pattern, work, settings)
            going = going & ~going
        else:
            going = going & restoration.take_round(net, pattern, work, settings, memory)
        ended = running & ~np.int64(packed(going))
        running -= ended
        for lane in range(width_of(memory)):
            if ended >> lane & 1:
                _store(at, memory, lane, places, queue)


@kernel
def _load(queue: Queue, row: int, places: Places, sample: Sample, at: Point, memory: Array, lane: int) -> None:
    for part in range(len(sample)):
        if len(queue.samples[part]):
            _take(one_lane(sample[part], lane), queue.samples[part][row], places[0][part])
    for part in range(len(at)):
        starts = queue.starts[part]
        _take(one_lane(at[part], lane), starts[min(queue.start[row], len(starts) - 1)], places[1][part])
    own = one_lane(memory, lane)
    for i in range(MEMORY):
        own[i] = 0.0
    own[ROW], own[ALLOWED] = row, queue.rounds[row]


@kernel
def _take(target: np.ndarray, source: np.ndarray, places: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = source[places[i]]


@kernel
def _store(at: Point, memory: Array, lane: int, places: Places, queue: Queue) -> None:
    own = one_lane(memory, lane)
    row = np.int64(own[ROW])
    queue.rounds[row], queue.converged[row] = own[ROUNDS], own[CONVERGED] > 0
    queue.violation[row] = own[VIOLATION]
    for part in range(len(at)):
        if not len(queue.ends[part]):
            continue
        source, target, place = one_lane(at[part], lane), queue.ends[part][row], places[1][part]
        for i in range(len(source)):
            target[place[i]] = source[i]


@kernel
def _round(net: Network, pattern: Pattern, work: Work, settings: Settings, memory: Array, running: Mask) -> Mask:
    """Take a step in each running lane that is not at its end, and return those lanes."""
    sample, at, step, system = work
    least = everywhere(at.x, settings.damping)
    if net.kind == SOC:  # past the end, variables that cost nothing still drift, and their steps keep the residuals up
        least *= 10.0 ** min(max(memory[LINGERING] - 2, 0), 4)
    damping = memory[DAMPING]
    cost = assemble(net, pattern, sample, at, system, settings.softness, Damping(least, damping))
    progress = _measure(at, system, cost, settings)
    running = running & _goes_on(net, progress, cost, settings, memory)
    if not any_of(running):
        return running

    # A lane whose Hessian is not positive definite sits this round out, so that it delays no other.
    stalls = (factorise(net, pattern, system) > 0) & (damping < _MOST_DAMPING)
    moves = running & ~stalls
    # The damping fades, since dropping it at once would stall again, or give a wild step where the Hessian is flat.
    fading = where(damping > _LAST_DAMPING, damping / 2.3, 0)
    first = max(1e-3 * min(progress.dual, progress.price), where(damping > 0, 0, _FIRST_DAMPING))
    memory[DAMPING] = where(stalls, max(6 * damping, first), fading)
    if any_of(moves):
        room, dual_room = _corrected_step(net, pattern, work, settings, progress.gap, progress.enough)
        boundary = max(1 - max(progress.gap / len(at.s) * 10, (1 - settings.boundary) / 20), settings.boundary)
        dual_room = min(dual_room, settings.lead * room)
        _advance(net, at, step, moves, min(boundary * room, 1), min(boundary * dual_room, 1))
        memory[JAMMED] = where(moves, where(room < _TINY_STEP, memory[JAMMED] + 1, 0), memory[JAMMED])
    return running


@kernel
def _measure(at: Point, system: System, cost: Lanes, settings: Settings) -> Progress:
    primal = _largest(system.g)
    gap = penalty = everywhere(at.x, 0)
    for k in range(len(at.s)):
        primal = max(primal, system.h[k])
        gap += at.s[k] * at.z[k]
        penalty += system.h[k] * at.z[k]
    enough = settings.gap_tolerance * max(abs(cost), 0.01)
    return Progress(primal, _largest(system.gradient), _largest(at.price), gap, enough, penalty)


@kernel
def _goes_on(net: Network, progress: Progress, cost: Lanes, settings: Settings, memory: Array) -> Mask:
    """Count the round, and return the lanes that are neither solved nor hopeless."""
    primal, dual, price, gap, enough, penalty = progress
    lingering = memory[LINGERING] = where(gap < enough, memory[LINGERING] + 1, 0)
    # In a flat valley the last digits come slowly, and the check does not need them.
    stationary = dual < where(lingering > 3, 4, 1) * settings.dual_tolerance * max(price / 100, 1)
    solved = (lingering > 0) & stationary & (primal < where(lingering > 3, 30, 1) * settings.primal_tolerance)
    hopeful = (price < settings.largest_price) & (gap < 1e15) & (lingering <= 20)
    hopeful = hopeful & (memory[JAMMED] < settings.patience) & (memory[ROUNDS] < memory[ALLOWED])
    if net.kind == SOC:  # the Lagrangian is near its minimum and far above the cost, so the duals are a certificate
        hopeful = hopeful & ~((penalty > 4 * max(abs(cost), 1)) & (dual < 1e-3 * price))
    memory[ROUNDS], memory[CONVERGED], memory[VIOLATION] = memory[ROUNDS] + 1, where(solved, 1, 0), primal
    return hopeful & ~solved


@kernel
def _corrected_step(
    net: Network, pattern: Pattern, work: Work, settings: Settings, gap: Lanes, enough: Lanes
) -> tuple[Lanes, Lanes]:
    slacks = work[1].s
    zero = everywhere(slacks, 0)
    if settings.barrier > 0:
        return direction(net, pattern, work, settings.softness, np.bool_(False), zero + settings.barrier, zero)[:2]
    room, dual_room, predicted = direction(net, pattern, work, settings.softness, np.bool_(False), zero, zero)
    # A gap far below what is needed would only make the system harder to solve.
    share = min(max(max(predicted / gap, 0) ** settings.centring, 1e-3), 1)
    goal = max(gap * share, enough / 5) / len(slacks)
    # The predictor's second-order term misleads when only a small part of its step fits.
    trust = min(2 * min(room, dual_room), 1)
    return direction(net, pattern, work, settings.softness, np.bool_(True), goal, trust)[:2]


@kernel
def _advance(net: Network, at: Point, step: Point, moves: Mask, length: Lanes, dual_length: Lanes) -> None:
    _add(at.z, moves, dual_length, step.z)
    if net.kind == SOC:
        soc.follow_voltages(net, at, moves, length, step.x)
    _add(at.x, moves, length, step.x)
    _add(at.s, moves, length, step.s)
    _add(at.price, moves, dual_length, step.price)


@kernel
def _add(values: Array, moves: Mask, length: Lanes, step: Array) -> None:
    for k in range(len(values)):
        values[k] = where(moves, values[k] + length * step[k], values[k])


@kernel
def _largest(values: Array) -> Lanes:
    largest = 0.0
    for k in range(len(values)):
        largest = max(largest, abs(values[k]))
    return largest
