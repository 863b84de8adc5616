"""The paper's DC and SOC models and economic dispatch, for one instance, as sparse matrices."""

import numpy as np

from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.network import FLOWS, outflow
from pglearn_datasets.formulations.ptdf import shift_flows
from pglearn_datasets.formulations.schema import BUS
from pglearn_datasets.formulations.socopf import turned
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.branches import flow_coefficients, flow_ends
from pglearn_datasets.solvers.reference.conic_program import TURN, ConicProgram, Term

_FAR = 10.0  # times the total demand


def dc_program(formulation: Formulation, case: Case, inputs: Arrays) -> ConicProgram:
    program = ConicProgram(formulation, case, inputs)
    x, each, on = program.x, np.arange(case.E), inputs["branch_status"] * 1.0
    va_fr, va_to = x["va"][case.bus_fr], x["va"][case.bus_to]
    demand = np.bincount(case.load_bus, inputs["pd"], case.N) + case.gs
    balance = [*supply(case, x["pg"], inputs["gen_status"]), (case.bus_fr, x["pf"], -on), (case.bus_to, x["pf"], on)]
    program.add("slack_bus", [(0, x["va"][case.ref_bus], 1)], 0, 0)
    program.x_lower[x["va"][case.other_refs]] = program.x_upper[x["va"][case.other_refs]] = 0.0
    program.add("kcl_p", balance, demand, demand)
    b, held = on * case.dc_b, shift_flows(case, inputs)
    program.add("ohm_pf", [(each, va_fr, b), (each, va_to, -b), (each, x["pf"], -1)], held, held)
    program.add("va_diff", [(each, va_fr, on), (each, va_to, -on)], *where_on(on, case.dvamin, case.dvamax))
    return program


def supply(case: Case, outputs: np.ndarray, running: np.ndarray, reactive: bool = False) -> list[Term]:
    """What the generators, whose variables are `outputs`, put into the balances of the buses."""
    sending = case.dcline_from[:0] if reactive else case.dcline_from
    far = case.far_bus[sending], outputs[sending], (running * case.far_share)[sending]
    return [(case.gen_bus, outputs, running * 1.0), far]


def soc_program(formulation: Formulation, case: Case, inputs: Arrays) -> ConicProgram:
    program = ConicProgram(formulation, case, inputs)
    x, each, on = program.x, np.arange(case.E), inputs["branch_status"] * 1.0
    add_balances(program, inputs)
    add_ohms_law(program, on)
    add_angle_limits(program, on)
    add_ratings(program, np.ones(case.E, bool))
    # The rotated cone, turned by 45° into ((w_i + w_j)/2, (w_i − w_j)/2, wr, wi).
    w_fr, w_to = x["w"][case.bus_fr], x["w"][case.bus_to]
    terms = [(4 * each, w_fr, 0.5), (4 * each, w_to, 0.5), (4 * each + 1, w_fr, 0.5), (4 * each + 1, w_to, -0.5)]
    terms += [(4 * each + 2, x["wr"], 1), (4 * each + 3, x["wi"], 1)]
    program.add_cones("jabr", terms, np.zeros((case.E, 4)), TURN)
    return program


def add_balances(program: ConicProgram, inputs: Arrays) -> None:
    case, x, on = program.case, program.x, inputs["branch_status"] * 1.0
    for power, shunt in (("p", -case.gs), ("q", case.bs)):
        demand = np.bincount(case.load_bus, inputs[f"{power}d"], case.N)
        balance = [
            *supply(case, x[f"{power}g"], inputs["gen_status"], power == "q"),
            (case.bus_fr, x[f"{power}f"], -on),
            (case.bus_to, x[f"{power}t"], -on),
            (np.arange(case.N), x["w"], shunt),
        ]
        program.add(f"kcl_{power}", balance, demand, demand)


def add_ohms_law(program: ConicProgram, on: np.ndarray) -> None:
    case, x, each = program.case, program.x, np.arange(len(on))
    for flow, end, (own, real, imaginary) in zip(FLOWS, flow_ends(case), flow_coefficients(case) * on, strict=True):
        terms = [(each, x["w"][end], own), (each, x["wr"], real), (each, x["wi"], imaginary), (each, x[flow], -1)]
        program.add(f"ohm_{flow}", terms, 0, 0)


def add_angle_limits(program: ConicProgram, on: np.ndarray) -> None:
    case, x, each = program.case, program.x, np.arange(len(on))
    for limit, lower, upper in ((case.sector_low, 0.0, np.inf), (case.sector_high, -np.inf, 0.0)):
        by_wr, by_wi = turned(case, -on * np.tan(limit), on, 1)
        terms = [(each, x["wi"], by_wi), (each, x["wr"], by_wr)]
        program.add("va_diff", terms, *where_on(on * case.has_sector, lower, upper))


def without_far_limits(program: ConicProgram, inputs: Arrays) -> np.ndarray:
    """Drop the bounds that lie far beyond the demand, and return which ratings do not.

    Clarabel's tolerances are relative to the largest limit, and the rating derived for a stiff branch is huge.
    """
    far = _FAR * (1 + np.abs(inputs["pd"]).sum() + np.abs(inputs["qd"]).sum())
    program.x_lower[program.x_lower < -far], program.x_upper[program.x_upper > far] = -np.inf, np.inf
    return np.asarray(program.case.smax <= far)


def add_ratings(program: ConicProgram, kept: np.ndarray) -> None:
    """A rating that is not `kept` leaves a cone that always holds."""
    x, each = program.x, np.arange(len(kept))
    rating = np.outer(np.where(kept, program.case.smax, 1), [1, 0, 0])
    for name, p, q in (("sm_fr", "pf", "qf"), ("sm_to", "pt", "qt")):
        program.add_cones(name, [(3 * each + 1, x[p], kept), (3 * each + 2, x[q], kept)], rating, np.eye(3))


def dispatch_program(formulation: Formulation, case: Case, inputs: Arrays) -> ConicProgram:
    """Φ is dense, so the angles stand in for it. The duals of the other rows are the same."""
    program = ConicProgram(formulation, case, inputs, {"va": BUS}, {"va": BUS})
    x, each, gens = program.x, np.arange(case.E), np.arange(case.G)
    on, running = inputs["branch_status"] * 1.0, inputs["gen_status"] * 1.0
    flow = [(x["va"][case.bus_fr], on * case.dc_b), (x["va"][case.bus_to], -on * case.dc_b)]
    free, held = np.arange(case.N) != case.ref_bus, shift_flows(case, inputs)
    angles: list[Term] = [(case.ref_bus, x["va"][case.ref_bus], 1)]
    angles += [(bus, pg, share * free[bus]) for bus, pg, share in supply(case, x["pg"], running)]
    for bus, sign in ((case.bus_fr, -1), (case.bus_to, 1)):
        angles += [(bus, va, sign * free[bus] * factor) for va, factor in flow]
    demand = np.bincount(case.load_bus, inputs["pd"], case.N)
    withdrawn = (demand - outflow(case, held)) * free
    program.add("va", angles, withdrawn, withdrawn)
    program.add("power_balance", [(0, x["pg"], running * (1 + case.far_share))], demand.sum(), demand.sum())
    program.add("reserve_requirement", [(0, x["r"], running)], inputs["reserve_requirement"], np.inf)
    program.add("ptdf_flow", [*((each, va, factor) for va, factor in flow), (each, x["pf"], -1)], held, held)
    program.add("pg", [(gens, x["pg"], 1)], np.where(running, case.pgmin, 0), np.inf)
    program.add("pg", [(gens, x["pg"], 1), (gens, x["r"], 1)], -np.inf, np.where(running, case.pgmax, 0))
    soft = program.x_upper[x["δf"]] > 0
    program.add("pf", [(each, x["pf"], 1), (each, x["δf"], 1.0 * soft)], -on * case.smax, np.inf)
    program.add("pf", [(each, x["pf"], 1), (each, x["δf"], -1.0 * soft)], -np.inf, on * case.smax)
    return program


def where_on(on: np.ndarray, lower: np.ndarray | float, upper: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Free the empty rows of branches that are out: 0 ≥ 0 has no interior."""
    return np.where(on, lower, -np.inf), np.where(on, upper, np.inf)
