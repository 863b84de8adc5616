"""Deriving the variables that a model did not predict from those that it did. No label is used."""

from collections.abc import Collection

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations import (
    ACOPF,
    DCOPF,
    SDPOPF,
    SOCOPF,
    EconomicDispatch,
    Formulation,
    Key,
    SOCOPFQuad,
    SparseSDPOPF,
    network,
)
from pglearn_datasets.formulations.arrays import at_buses, in_service
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.formulations.ptdf import dc_angles
from pglearn_datasets.formulations.schema import GEN
from pglearn_datasets.grid import Case

# A model must predict one of these sets.
_ENOUGH: dict[type, tuple[tuple[str, ...], ...]] = {
    ACOPF: (("vm", "va"), ("pg", "vm"), ("pg", "vg")),
    **dict.fromkeys((SOCOPF, SOCOPFQuad, SDPOPF, SparseSDPOPF), (("w", "wr", "wi"),)),
    DCOPF: (("pg",), ("va",)),
    EconomicDispatch: (("pg",),),
}


def accepted_keys(formulation: Formulation) -> dict[str, Key]:
    """The variables, and for AC also `vg`: the voltage magnitude at each generator."""
    return {**formulation.primal, **({"vg": GEN} if isinstance(formulation, ACOPF) else {})}


def missing_for(formulation: Formulation, case: Case, given: Collection[str]) -> str:
    """What else must be predicted, in words; empty if these variables are enough or there are none."""
    if "vg" in given and ("vm" in given or "va" in given):
        return "vm in place of vg, which is only for a power flow"
    options = _ENOUGH.get(type(formulation)) or (_underivable(formulation, case),)
    lacking = [[name for name in option if name not in given] for option in options]
    return ", or ".join(" and ".join(names) for names in lacking) if given and all(lacking) else ""


def methods(formulation: Formulation, given: Collection[str]) -> dict[str, str]:
    """How each variable that `complete` derives or changes comes about."""
    ways = {name: "branch equations" for name in formulation.primal if name not in given}
    ways |= {name: "power balance" for name in ("pg", "qg") if name in ways}
    if needs_power_flow(formulation, given):
        ways |= {name: "AC power flow" for name in ("qg", "va") if name in ways}
        ways |= {"pg": "AC power flow, at the slack bus", "vm": "AC power flow, at buses without a generator"}
    elif isinstance(formulation, DCOPF) and "va" in ways:
        ways["va"] = "DC power flow"
    elif isinstance(formulation, EconomicDispatch):
        own = {"pf": "PTDF", "r": "spare capacity", "δf": "overload"}
        ways = {name: own.get(name, way) for name, way in ways.items()}
    return ways


def needs_power_flow(formulation: Formulation, given: Collection[str]) -> bool:
    return isinstance(formulation, ACOPF) and "va" not in given


def complete(formulation: Formulation, case: Case, inputs: Batch, given: Batch) -> tuple[Batch, np.ndarray]:
    """Every variable, and which instances' power flows diverged. Those keep their best iterate, with its violations."""
    x, diverged, slack = dict(given), np.zeros(len(inputs["pd"]), bool), None
    if set(x) == set(formulation.primal):
        return x, diverged
    case = resolve(case, inputs)
    if needs_power_flow(formulation, x):
        from pglearn_datasets.solvers.power_flow import solve_power_flow

        flow = solve_power_flow(case, inputs, x["pg"], _set_points(case, inputs, x))
        x |= {"vm": flow.vm, "va": flow.va}
        diverged, slack = ~flow.converged, flow.slack
    elif isinstance(formulation, DCOPF) and "va" not in x:
        x["va"] = _dc_angles(case, inputs, x["pg"])
    flows = formulation.flows(case, inputs, x)  # type: ignore[attr-defined]
    if isinstance(formulation, EconomicDispatch):
        x = _reserves_and_overload(formulation, case, inputs, flows | x) | x
    if slack is not None or any(name in formulation.primal and name not in x for name in ("pg", "qg")):
        x |= _balancing_generation(formulation, case, inputs, x | flows, slack)
    return {name: x[name] if name in x else flows[name] for name in formulation.primal}, diverged


def _underivable(formulation: Formulation, case: Case) -> list[str]:
    """For a formulation from elsewhere: all variables but those that its `flows`, if it has one, returns."""
    inputs, x = (
        {name: np.ones((1, *key.shape(case))) for name, key in keys.items()}
        for keys in (formulation.inputs, formulation.primal)
    )
    derived = formulation.flows(case, inputs, x) if hasattr(formulation, "flows") else {}
    return [name for name in formulation.primal if name not in derived]


def _running(case: Case, inputs: Batch) -> np.ndarray:
    return np.asarray(in_service(np.ones((len(inputs["pd"]), case.G)), inputs.get("gen_status")))


def _set_points(case: Case, inputs: Batch, x: Batch) -> np.ndarray:
    """A voltage per bus. Generators that share a bus get the mean of their `vg`."""
    if "vm" in x:
        return x["vm"]
    running = _running(case, inputs)
    return at_buses(case, x["vg"] * running, case.gen_bus) / at_buses(case, running, case.gen_bus).clip(min=1)


def _dc_angles(case: Case, inputs: Batch, pg: np.ndarray) -> np.ndarray:
    """Any imbalance is left at the reference bus, where it counts as a violation."""
    angles = dc_angles(case, inputs, network.net_injection(case, inputs, pg, inputs["pd"]) - case.gs)
    if np.isnan(angles[:, case.ref_bus]).any():
        raise PGLearnError(
            f"An instance has no DC power flow: branches that are out, or have x = 0, cut {case.case} in two. "
            "Predict 'va' as well."
        )
    return angles


def _reserves_and_overload(formulation: EconomicDispatch, case: Case, inputs: Batch, x: Batch) -> Batch:
    bounds = formulation.bounds(case, inputs)
    return {"r": (case.pgmax - x["pg"]).clip(*bounds["r"]), "δf": (abs(x["pf"]) - case.smax).clip(*bounds["δf"])}


def _balancing_generation(
    formulation: Formulation, case: Case, inputs: Batch, x: Batch, slack: np.ndarray | None
) -> Batch:
    """The missing pg and qg that balance each bus, and pg at the slack bus of a power flow.

    The generators of a bus share in proportion to their ranges, so they are all within their limits if they can be.
    """
    running, bounds = _running(case, inputs), formulation.bounds(case, inputs)
    missing = [name for name in ("pg", "qg") if name in formulation.primal and name not in x]
    start = {name: np.nan_to_num(bounds[name][0], neginf=0.0) * running for name in missing}
    rows = formulation.constraints(case, inputs, x | start)
    movable = dict.fromkeys(missing, running)
    if slack is not None:
        start["pg"], movable["pg"] = x["pg"], running * slack[:, case.gen_bus] * ~case.is_terminal
    for name, allowed in movable.items():
        weight = allowed * (bounds[name][1] - bounds[name][0]).clip(1e-9, 1e9)
        share = weight / at_buses(case, weight, case.gen_bus)[:, case.gen_bus].clip(min=1e-300)
        start[name] = start[name] - share * rows[f"kcl_{name[0]}"].value[:, case.gen_bus]  # type: ignore[union-attr]
    return start
