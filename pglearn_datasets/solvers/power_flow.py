"""The AC power flow of a batch, and its derivative, by the fast solver's kernels."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pglearn_datasets.formulations import network
from pglearn_datasets.formulations.arrays import Arrays, Grid, at_buses, end_to_end, in_service
from pglearn_datasets.formulations.columns import take
from pglearn_datasets.formulations.instance import Instances, resolve
from pglearn_datasets.formulations.ptdf import solve_angles, susceptances
from pglearn_datasets.grid import Case
from pglearn_datasets.grid.case import OPTIONAL_ARRAYS
from pglearn_datasets.solvers.fast.interior_point import InteriorPoint, interior_point
from pglearn_datasets.solvers.fast.kernels.arrays import AC, BALANCE, RESPOND, Point, Sample, Settings
from pglearn_datasets.solvers.fast.lifting import woven

TOLERANCE = 1e-8  # per unit
_HELD = 1e30  # the weight of a voltage that does not move. That of all else is 1
_MOST_SWITCHES = 20
_NEWTON = Settings(task=BALANCE, iterations=25, primal_tolerance=TOLERANCE)


@dataclass(frozen=True)
class PowerFlow:
    """All but `converged` and `iterations` are by bus. An instance that failed has the iterate with the least mismatch.

    A `slack` bus makes the active power `p` beyond its generators' pg, and `q` is all that a bus's generators make.
    Those of a `held` bus keep its voltage. The others are at a reactive limit, or there are none.
    """

    vm: np.ndarray
    va: np.ndarray
    p: np.ndarray
    q: np.ndarray
    slack: np.ndarray
    held: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray


def solve_power_flow(
    case: Case,
    inputs: Arrays,
    pg: np.ndarray,
    vm: np.ndarray,
    reactive_limits: bool = False,
    tolerance: float = TOLERANCE,
) -> PowerFlow:
    """Buses with a generator in service hold their `vm`: with `reactive_limits`, as far as those allow.

    An island's slack bus is its reference bus or, if no generator there can move, the one with the widest range of pg.
    """
    grid, count = resolve(case, inputs), len(pg)
    running = in_service(np.ones((count, grid.G)), inputs.get("gen_status"))
    held, p, q = at_buses(grid, running, grid.gen_bus) > 0, *np.zeros((2, count, grid.N))
    injection = network.net_injection(grid, inputs, pg, inputs["pd"])
    start = np.where(held, vm, 1.0), _start_angles(grid, inputs, injection)
    slack = _slack_buses(grid, running, held)
    flow = PowerFlow(*start, p, q, slack, held.copy(), np.zeros(count, bool), np.zeros(count, int))
    demand = -injection, at_buses(grid, np.asarray(inputs["qd"], float), grid.load_bus)
    least, most = (
        at_buses(grid, in_service(limit + 0 * pg, running), grid.gen_bus) for limit in (grid.qgmin, grid.qgmax)
    )
    rows, settings = np.arange(count), _NEWTON._replace(primal_tolerance=tolerance)
    for switches in range(_MOST_SWITCHES + 1):
        _iterate(grid, inputs, flow, demand, rows, settings)
        if not reactive_limits:
            break
        # A bus at its upper limit stays there while its voltage is below the set point, and likewise at the lower.
        wanted = flow.q + np.where(flow.held, 0.0, vm - flow.vm)
        holds = held & (least < wanted) & (wanted < most)
        limit = np.where(holds, flow.q, wanted.clip(least, most))
        if switches >= _MOST_SWITCHES // 2:  # so that no bus goes back and forth for ever
            holds, limit = holds & flow.held, np.where(flow.held, limit, flow.q)
        rows = np.flatnonzero(((holds != flow.held) | (limit != flow.q)).any(axis=1) & flow.converged)
        flow.converged[rows] = False
        if not len(rows) or switches == _MOST_SWITCHES:
            break
        flow.held[rows], flow.q[rows], flow.vm[rows] = holds[rows], limit[rows], np.where(holds, vm, flow.vm)[rows]
    return flow


def by_mismatch(case: Case, inputs: Arrays, flow: PowerFlow, gradients: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """From a loss's gradients by `vm`, `va`, `p` and `q`, those by one more unit of P and of Q put in at each bus."""
    none = np.zeros_like(flow.vm)
    solver, posed, point = _posed(resolve(case, inputs), inputs, flow, (none, none), np.arange(len(none)))
    right = posed._replace(target=_state(solver, **gradients), demand=woven(none, none))
    price = solver.run(right, point, Settings(task=RESPOND))[0].price
    return price[:, ::2], price[:, 1::2]


def _iterate(
    grid: Grid, inputs: Arrays, flow: PowerFlow, demand: tuple[np.ndarray, ...], rows: np.ndarray, settings: Settings
) -> None:
    solver, posed, start = _posed(grid, inputs, flow, demand, rows)
    point, ends = solver.run(posed, start, settings)
    x = np.asarray(np.where(np.isfinite(ends.violation)[:, None], point.x, start.x))
    voltages, powers, sources = x[:, : 2 * grid.N], x[:, 2 * grid.N :], solver.model.case.gen_bus
    flow.vm[rows], flow.va[rows] = np.where(flow.held[rows], flow.vm[rows], voltages[:, ::2]), voltages[:, 1::2]
    flow.p[rows[:, None], sources], flow.q[rows[:, None], sources] = powers[:, ::2], powers[:, 1::2]
    flow.converged[rows] = ends.converged
    flow.iterations[rows] += ends.rounds.astype(int)


def _posed(
    grid: Grid, inputs: Arrays, flow: PowerFlow, demand: tuple[np.ndarray, ...], rows: np.ndarray
) -> tuple[InteriorPoint, Sample, Point]:
    solver = interior_point(_sources(grid.base if isinstance(grid, Instances) else grid), AC)
    case, slack, held, q = solver.model.case, flow.slack[rows], flow.held[rows], flow.q[rows]
    given = take({name: inputs[name] for name in ("r", "x", "branch_status") if name in inputs}, rows)
    given |= {"pd": demand[0][rows], "qd": demand[1][rows] - q * ~held, "gen_status": np.ones(case.G)}
    posed = solver.model.pose(resolve(case, given), {"branch_status": np.ones(case.E)} | given)
    weight = _state(solver, np.where(held, _HELD, 1.0), *np.ones((3, *held.shape)))
    posed = posed._replace(coefficient=woven(slack[:, case.gen_bus], held[:, case.gen_bus]) * 1.0, weight=weight)
    return solver, posed, Point(_state(solver, flow.vm[rows], flow.va[rows], flow.p[rows], q), 0.0, 1.0, 0.0)


def _state(solver: InteriorPoint, vm: np.ndarray, va: np.ndarray, p: np.ndarray, q: np.ndarray) -> np.ndarray:
    sources = solver.model.case.gen_bus
    return end_to_end(woven(vm, va), woven(p[:, sources], q[:, sources]))


@lru_cache(maxsize=4)
def _sources(case: Case) -> Case:
    """The grid with a load at each bus, and a source without limits at each bus that has generators."""
    buses = np.unique(case.gen_bus)
    none, nothing = np.zeros(len(buses)), np.zeros(case.N)
    fields = dict.fromkeys(("c0", "c1", "c2"), none) | dict.fromkeys(
        OPTIONAL_ARRAYS["kink"] + OPTIONAL_ARRAYS["qcost"] + OPTIONAL_ARRAYS["dcline"], none[:0]
    )
    fields |= {"pgmin": none - np.inf, "qgmin": none - np.inf, "pgmax": none + np.inf, "qgmax": none + np.inf}
    fields |= {"gen_bus": buses, "pd": nothing, "qd": nothing, "load_bus": np.arange(case.N)}
    return replace(case, **fields, extras={})  # type: ignore[arg-type]


def _slack_buses(grid: Grid, running: np.ndarray, held: np.ndarray) -> np.ndarray:
    room = at_buses(grid, running * (grid.pgmax - grid.pgmin).clip(max=1e9) * ~grid.is_terminal, grid.gen_bus)
    slack = np.zeros(held.shape, bool)
    for ref in grid.ref_buses:
        widest = np.where(grid.island_ref == ref, room + held, -1).argmax(axis=1)
        slack[np.arange(len(slack)), np.where(room[:, ref] > 0, ref, widest)] = True
    return slack


def _start_angles(grid: Grid, inputs: Arrays, injection: np.ndarray) -> np.ndarray:
    """A DC power flow through the phase shifts, with each island's surplus spread over its buses, as losses are."""
    surplus = at_buses(grid, injection, grid.island_ref) / np.bincount(grid.island_ref, minlength=grid.N).clip(min=1)
    susceptance = susceptances(grid, inputs)
    driven = injection - surplus[:, grid.island_ref] + network.outflow(grid, susceptance * grid.shift)
    return np.nan_to_num(solve_angles(grid, susceptance, driven))  # the grid may have no DC power flow
