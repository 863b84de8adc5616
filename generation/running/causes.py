"""Why few samples of a run are feasible, and what would help."""

from collections import Counter

import numpy as np

from pglearn_datasets.formulations.arrays import summed
from pglearn_datasets.formulations.columns import Batch, Termination, infeasible, solved, under
from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.generation.running.ledger import Ledger
from pglearn_datasets.generation.running.solved_rows import solved_rows
from pglearn_datasets.grid import Case
from pglearn_datasets.grid.parts import islands
from pglearn_datasets.storage import Header

FEW = 0.75  # of the samples
_OFTEN, _MOST_NAMED = 5, 3  # draws of an outage that none survived, before it is named; and how many are


def why_few(ledger: Ledger) -> str:
    causes = Causes(ledger.header)
    for batch in solved_rows(ledger, ["input", *(f"{name}/meta" for name in ledger.header.config["OPF"])]):
        causes.add(batch)
    return causes.message()


def _systems(case: Case) -> np.ndarray:
    """Each bus's island, where those that DC lines join count as one."""
    sending, receiving = case.gen_bus[case.dcline_from], case.gen_bus[case.dcline_to]
    return islands(case.N, np.append(case.bus_fr, sending), np.append(case.bus_to, receiving))


class Causes:
    """Gives each unsolved sample the first cause that holds. Sums of powers come first, as they need no solver.

    They have a column for each system that must supply itself. The terminals of DC lines add nothing to them.
    """

    def __init__(self, header: Header) -> None:
        self._header, self._system = header, _systems(header.case)
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self._statuses: Counter[str] = Counter()
        parts = header.case.G + header.case.E
        self._lost, self._survived = np.zeros(parts, int), np.zeros(parts, int)
        self._samples = 0

    def add(self, batch: Batch) -> None:
        case, inputs = self._header.case, under(batch, "input")
        metas = {name: under(batch, f"{name}/meta") for name in self._header.config["OPF"]}
        unsolved = {name: ~solved(meta) for name, meta in metas.items()}
        feasible = ~np.any(list(unsolved.values()), axis=0)
        grid, running, systems = resolve(case, inputs), inputs["gen_status"], self._system.max() + 1
        demand, left = summed(inputs["pd"].astype(float), self._system[case.load_bus], systems), ~feasible

        def total(by_generator: np.ndarray, counted: np.ndarray = running) -> np.ndarray:
            return summed(np.where(counted & ~case.is_terminal, by_generator, 0.0), self._system[case.gen_bus], systems)

        def blame(cause: str, holds: np.ndarray, *compared: np.ndarray) -> np.ndarray:
            rows = left & holds.reshape(len(left), -1).any(1)
            left[rows] = False
            self._counts[cause] += int(rows.sum())
            if compared and rows.any():
                row = rows.argmax()
                at = row, holds[row].argmax()
                powers = " against ".join(f"{values[at] * case.base_mva:.6g} MW" for values in compared)
                powers += ", in one island" * int(holds.shape[1] > 1)
                self._examples.setdefault(cause, f" (seed {inputs['seed'][row]}: {powers})")
            return rows

        least, most, intact = total(grid.pgmin), total(grid.pgmax), total(grid.pgmax, np.ones_like(running))
        short = demand > most
        blame("fatal outage", short & (most <= 0) & (intact > 0))
        blame("capacity", short & (demand > intact), demand, most)
        blame("outage", short, demand, most)
        blame("minimum", demand < least, demand, least)
        for name in metas:
            if (formulation := self._header.formulation(name)) and "rmax" in formulation.inputs:
                offered = total(np.minimum(inputs["rmax"], grid.pgmax - grid.pgmin))
                spare, wanted = np.minimum(offered, most - demand), inputs["reserve_requirement"][:, None]
                blame("reserves", unsolved[name][:, None] & (wanted > spare), wanted, spare)
        failed = blame("solver", ~np.any([infeasible(meta) for meta in metas.values()], axis=0))
        for name, meta in metas.items():
            self._statuses.update(meta["termination_status"][failed & unsolved[name]].tolist())
        out = ~np.hstack([running, inputs["branch_status"]])
        self._lost += out[blame("network", ~feasible)].sum(0)
        self._survived += out[feasible].sum(0)
        self._samples += len(demand)

    def message(self) -> str:
        feasible = self._samples - self._counts.total()
        opening = f"Only {feasible:,} of {self._samples:,} samples are feasible in every formulation."
        if not feasible:
            opening = "No sample is feasible in every formulation, so train and test are empty."
        texts, parts = self._texts(), [opening]
        for cause, count in (+self._counts).most_common():
            finding, advice = texts[cause]
            parts.append(f"In {count:,}, {finding}{self._examples.get(cause, '')}: {advice}.")
        return " ".join(parts)

    def _texts(self) -> dict[str, tuple[str, str]]:
        sampler = self._header.config["sampler"]
        lower, higher = "try a lower --range", "try a higher --range"
        if sampler["load"]["noise_type"] == "TimeSeries":
            lower = higher = "check the unit of the time series, and that it is meant for this grid"
        elif "custom" in sampler:
            lower = higher = "check the demand that the sampler gives"
        if not sampler.get("commit") and np.sum(~self._header.case.is_terminal) > 1:
            higher = f"give --commit, which switches units off, or {higher}"
        intact = "leave out --n-minus-1" if sampler["status"]["type"] == "Nminus1" else "check the given gen_status"
        if "outages" in sampler["status"]:
            intact = "ask for fewer --outages"
        if sampler.get("vary", {}).keys() - {"cost"}:
            lower += ", or less --vary"
        fewer = "try lower --reserves" if "reserve" in sampler else "check the given reserves"
        timed_out = Termination.TIME_LIMIT in self._statuses
        statuses = ", ".join(status for status, _ in self._statuses.most_common())
        limits = "the network's limits on flows, voltages or reactive power, or its losses, leave no solution"
        return {
            "fatal outage": ("the outage leaves nothing that generates, which no demand survives", intact),
            "capacity": ("demand is above the generators' capacity", lower),
            "outage": ("demand is above the capacity that the outage leaves", f"{lower}, or {intact}"),
            "minimum": ("demand is below the sum of the generators' minimum outputs", higher),
            "reserves": ("the reserve requirement is above what the generators can hold back", fewer),
            "solver": (
                f"the solver failed ({statuses}), which does not show that they are infeasible",
                "try a higher --time-limit" if timed_out else "try the other --solver",
            ),
            "network": (limits, lower + self._never_survived()),
        }

    def _never_survived(self) -> str:
        parts = np.flatnonzero((self._lost >= _OFTEN) & (self._survived == 0))
        if not len(parts) or not self._survived.any():
            return ""
        gens = self._header.case.G
        names = [f"generator {part + 1}" if part < gens else f"branch {part - gens + 1}" for part in parts]
        more = f" or {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        return f", though no sample at all survived the outage of {' or '.join(names[:_MOST_NAMED])}{more}"
