"""Our AC and DC optima against PYPOWER's and pandapower's, on their own built-in grids. Needs the `formats` extra.

python benchmarks/peer_optima.py [NAME ...]

Where the two differ, or the peer finds no optimum, each known cause is tried: the peer runs again with that cause
removed. Failing that, our point is put into the peer's own equations and limits. Where we find a grid infeasible, the
two models must be equal. The exit status is 1 if anything stays unexplained.
"""

import contextlib
import copy
import inspect
import io
import logging
import random
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower
import pandapower.networks
import pypower.api
from pandapower.pypower.makeBdc import makeBdc
from pandapower.pypower.makeYbus import makeYbus
from scipy import sparse

from pglearn_datasets import PGLearnError, load_case, solve
from pglearn_datasets.formulations.columns import Batch, infeasible, solved, under
from pglearn_datasets.grid import Case

Model = tuple[dict[str, Any], np.ndarray]  # a peer's own tables, and our index of each of their buses

TOLERANCE = 1e-4
MOST_BUSES = {"ACOPF": 1400, "DCOPF": 3200}  # beyond these, a peer takes minutes
TIGHT = {f"PDIPM_{name}TOL": 1e-9 for name in ("GRAD", "COMP", "COST")}

# pandapower's limits on apparent power use this property, which SciPy has removed.
sparse.csr_matrix.H = sparse.csc_matrix.H = property(lambda matrix: matrix.conj().T)


@dataclass
class Pypower:
    grid: dict[str, Any]

    def __post_init__(self) -> None:
        # Some cases have whole numbers, to which it would round its own results.
        self.grid |= {name: np.array(self.grid[name], float) for name in ("bus", "gen", "branch")}

    def optimum(self, kind: str, edit: Callable[[dict], None] | None = None, **options: Any) -> float:
        grid = copy.deepcopy(self.grid)
        grid.setdefault("gencost", np.tile([2.0, 0, 0, 2, 1, 0], (len(grid["gen"]), 1)))
        if edit:
            edit(grid)
        run = pypower.api.runopf if kind == "ACOPF" else pypower.api.rundcopf
        result = run(grid, pypower.api.ppoption(VERBOSE=0, OUT_ALL=0, **options))
        return result["f"] if result["success"] else np.nan

    def causes(self, kind: str) -> Iterator[tuple[str, dict[str, Any]]]:
        return iter(())

    def model(self, case: Case) -> Model:
        grid = pypower.api.ext2int(copy.deepcopy(self.grid))
        buses = np.searchsorted(case.extras["bus_id"], grid["order"]["bus"]["i2e"])
        grid["branch"] = np.pad(grid["branch"], ((0, 0), (0, 26 - grid["branch"].shape[1])))
        grid["gen"] = grid["gen"][grid["order"]["gen"]["i2e"]]
        return grid, buses


@dataclass
class Pandapower:
    grid: Any
    tried: Any = None

    def optimum(self, kind: str, with_asymmetric: bool = False, **options: Any) -> float:
        net = copy.deepcopy(self.grid)
        if with_asymmetric:
            loads = net.asymmetric_load.query("in_service")
            p, q = (loads.filter(regex=f"^{letter}_[abc]_").sum(axis=1) * loads["scaling"] for letter in "pq")
            pandapower.create_loads(net, loads["bus"].to_numpy(), p.to_numpy(), q.to_numpy())
        for table in (net.gen, net.sgen):  # it refuses to go without these columns, though they may be empty
            for name in {"min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"}.difference(table):
                table[name] = np.nan
        try:
            (pandapower.runopp if kind == "ACOPF" else pandapower.rundcopp)(net, numba=False, **options)
        finally:
            self.tried = self.tried if options else net
        return net.res_cost

    def causes(self, kind: str) -> Iterator[tuple[str, dict[str, Any]]]:
        if len(self.grid.asymmetric_load):
            yield "with its asymmetric loads", {"with_asymmetric": True, "calculate_voltage_angles": False}
        if kind == "ACOPF":
            if any("max_loading_percent" in self.grid[name] for name in ("line", "trafo", "trafo3w")):
                yield "with limits on apparent power", {"OPF_FLOW_LIM": 0}
            if self.grid.trafo["shift_degree"].any():
                yield "without phase shifts", {"calculate_voltage_angles": False}

    def model(self, case: Case) -> Model:
        grid, rows, numbers = self.tried._ppc_opf, self.tried._pd2ppc_lookups["bus"], case.extras["bus_id"]
        own = rows[numbers[numbers <= self.grid.bus.index.max()]]
        order = np.concatenate([own, np.setdiff1d(np.arange(len(grid["bus"])), own)])
        return grid, np.argsort(order)


def violation(kind: str, model: Model, point: Batch) -> float:
    """The most, per unit, by which our point breaks the peer's model."""
    grid, buses = model
    base, bus, gen, branch = (grid[name] for name in ("baseMVA", "bus", "gen", "branch"))
    ends, va, pg = branch[:, :2].astype(int).T, point["va"][0, buses], point["pg"][0]
    excess = [gen[:, 9] / base - pg, pg - gen[:, 8] / base]
    if kind == "ACOPF":
        vm, qg = point["vm"][0, buses], point["qg"][0]
        voltage, (whole, *sides) = vm * np.exp(1j * va), makeYbus(base, bus, branch)
        needed = voltage * np.conj(whole @ voltage) + (bus[:, 2] + 1j * bus[:, 3]) / base
        np.subtract.at(needed, gen[:, 0].astype(int), pg + 1j * qg)
        flow = np.max([abs(voltage[end] * np.conj(side @ voltage)) for end, side in zip(ends, sides, strict=True)], 0)
        excess += [gen[:, 4] / base - qg, qg - gen[:, 3] / base, bus[:, 12] - vm, vm - bus[:, 11]]
    else:
        whole, side, bus_shift, flow_shift, *_ = makeBdc(bus, branch)
        needed = whole @ va + bus_shift + (bus[:, 2] + bus[:, 4]) / base
        np.subtract.at(needed, gen[:, 0].astype(int), pg)
        flow = abs(side @ va + flow_shift)
    return float(np.concatenate([*excess, abs(needed), (flow - branch[:, 5] / base)[branch[:, 5] > 0]]).max())


def distance(model: Model, case: Case) -> float:
    """The largest relative difference between the peer's admittances, demand and limits, and ours."""
    grid, buses = model
    base, bus, gen, branch = (grid[name] for name in ("baseMVA", "bus", "gen", "branch"))
    voltage, ends = np.random.default_rng(0).random(case.N), {"f": case.bus_fr, "t": case.bus_to}
    current, demand = (case.gs + 1j * case.bs) * voltage, np.zeros(case.N, complex)
    for pair in ("ff", "ft", "tf", "tt"):
        admittance = getattr(case, f"g{pair}") + 1j * getattr(case, f"b{pair}")
        np.add.at(current, ends[pair[0]], admittance * voltage[ends[pair[1]]])
    demand[case.load_bus], rated = case.pd + 1j * case.qd, branch[:, 5] > 0
    limits = np.column_stack([case.qgmax, case.qgmin, case.pgmax, case.pgmin]) * base
    pairs = (
        (current[buses], makeYbus(base, bus, branch)[0] @ voltage[buses]),
        (demand[buses] * base, bus[:, 2] + 1j * bus[:, 3]),
        (np.column_stack([case.vmax, case.vmin])[buses], bus[:, 11:13]),
        (limits.clip(-1e9, 1e9), gen[:, [3, 4, 8, 9]].clip(-1e9, 1e9)),
        (case.smax[rated] * base, branch[rated, 5]),
    )
    return max((abs(ours - theirs) / np.maximum(abs(theirs), 1)).max(initial=0) for ours, theirs in pairs)


def peers() -> Iterator[tuple[str, Callable[[], Pypower | Pandapower]]]:
    for name, make in inspect.getmembers(pypower.api, inspect.isfunction):
        if name.startswith("case"):
            yield f"pypower.{name}", lambda make=make: Pypower(make())
    for name, make in inspect.getmembers(pandapower.networks, inspect.isfunction):
        arguments = inspect.signature(make).parameters.values()
        needs_none = all(each.default is not each.empty or each.kind == each.VAR_KEYWORD for each in arguments)
        if make.__module__.startswith("pandapower.networks") and needs_none and name[0] != "_":
            yield f"pandapower.{name}", lambda make=make: Pandapower(make())


def attempt(peer: Pypower | Pandapower, kind: str, **options: Any) -> tuple[float, str]:
    """The peer's optimum, or else what it raised."""
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            return peer.optimum(kind, **options), ""
    except Exception as error:
        return np.nan, f" (it raised {type(error).__name__})"


def gap(ours: float, theirs: float) -> float:
    return abs(ours - theirs) / max(abs(theirs), 1e-9)


def compare(peer: Pypower | Pandapower, case: Case, kind: str) -> tuple[float, float, str, str]:
    """Our optimum, the peer's, the verdict and its evidence."""
    if MOST_BUSES[kind] < case.N:
        return np.nan, np.nan, "too large for the peer", ""
    labels = solve(case, {}, formulation=kind, solver="thorough")
    meta = under(labels, f"{kind}/meta")
    ours = meta["primal_objective_value"][0] if solved(meta)[0] else np.nan
    theirs, failure = attempt(peer, kind)
    if gap(ours, theirs) <= TOLERANCE:
        return ours, theirs, "equal", f"{gap(ours, theirs):.0e}"
    if infeasible(meta)[0] and np.isnan(theirs) and (apart := distance(peer.model(case), case)) <= 1e-8:
        evidence = f"{apart:.0e}, {meta['termination_status'][0]}"
        return ours, theirs, "infeasible, and the peer finds no optimum of the same model", evidence
    tighter = [] if np.isnan(theirs) else [("at a tighter tolerance", TIGHT)]
    for cause, options in (*tighter, *peer.causes(kind)):
        if (left := gap(ours, attempt(peer, kind, **options)[0])) <= TOLERANCE:
            return ours, theirs, f"equal {cause}", f"{left:.0e}{failure}"
    broken = np.nan if np.isnan(ours) else violation(kind, peer.model(case), under(labels, f"{kind}/primal"))
    if broken <= 1e-5 and not theirs < ours:
        verdict = "the peer finds no optimum" if np.isnan(theirs) else "the peer's is dearer"
        return ours, theirs, f"{verdict}, and ours is feasible in its model", f"{broken:.0e}{failure}"
    return ours, theirs, "UNEXPLAINED", f"{meta['termination_status'][0]}, {broken:.0e}"


def main(names: list[str]) -> int:
    warnings.simplefilter("ignore")
    logging.disable()
    verdicts: Counter[tuple[str, str, str]] = Counter()
    print("| Grid | Buses | Model | Ours | The peer's | Verdict | Gap or violation |\n" + "| --- " * 7 + "|")
    for name, make in peers():
        if names and not {name, *name.split(".")}.intersection(names):
            continue
        random.seed(0)  # Kerber's networks draw their cables
        peer = make()
        try:
            case = load_case(peer.grid, network="exact", dc_model="matpower")
        except PGLearnError:  # without costs, pandapower minimises generation too
            case = load_case(peer.grid, network="exact", dc_model="matpower", costs="uniform")
        for kind in MOST_BUSES:
            ours, theirs, verdict, evidence = compare(peer, case, kind)
            verdicts[name.partition(".")[0], kind, verdict] += 1
            print(f"| {name} | {case.N} | {kind} | {ours:.8g} | {theirs:.8g} | {verdict} | {evidence} |", flush=True)
    for key, count in sorted(verdicts.items()):
        print(count, *key)
    return any(verdict == "UNEXPLAINED" for *_, verdict in verdicts)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
