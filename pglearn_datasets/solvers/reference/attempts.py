"""The ways in which the reference solvers try one instance, in order, until an answer holds."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from pglearn_datasets.errors import warn
from pglearn_datasets.formulations import SOCOPF, EconomicDispatch
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.clique_cones import solver_settings
from pglearn_datasets.formulations.cliques import pattern_of
from pglearn_datasets.formulations.columns import Termination
from pglearn_datasets.formulations.kkt import price_scale, reduced_costs
from pglearn_datasets.formulations.ptdf import is_cut, susceptances
from pglearn_datasets.formulations.sdpopf import SparseSDPOPF
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.outcome import Outcome
from pglearn_datasets.solvers.reference import clarabel, highs, ipopt
from pglearn_datasets.solvers.reference.ac_program import ACProgram
from pglearn_datasets.solvers.reference.blocks import Cost
from pglearn_datasets.solvers.reference.clique_program import CliqueProgram
from pglearn_datasets.solvers.reference.conic_program import ConicProgram
from pglearn_datasets.solvers.reference.programs import dc_program, dispatch_program, soc_program
from pglearn_datasets.solvers.reference.series_program import SeriesProgram
from pglearn_datasets.solvers.reference.verdicts import SUSPECTED
from pglearn_datasets.solvers.spec import ModelSpec

Attempt = Callable[[float], Outcome]  # given the seconds that are left

# From this admittance or rating, in per unit, the paper's SOC form gives wrong costs, some of which pass the check.
_STIFF = 1e4
_FIRMER = {"static_regularization_constant": 1e-7}
# The power of the admittance that scales a voltage drop, the unit of cost in largest prices, and other attributes.
_SEMIDEFINITE: tuple[tuple[float, float, dict[str, Any]], ...] = (
    (0.5, 0.01, {}),
    (0.5, 0.1, _FIRMER),
    (0.75, 0.01, {"max_step_fraction": 0.9}),
    (0.5, 1.0, _FIRMER | {"iterative_refinement_enable": True}),
    (0.25, 0.001, {"iterative_refinement_enable": True, "max_step_fraction": 0.8}),
)


def attempts(spec: ModelSpec, case: Case, inputs: Arrays, other_cost: Cost | None) -> Iterator[Attempt]:
    cost = other_cost or Cost.of(spec.formulation, case, inputs)
    if spec.formulation.kind == "ACOPF":
        return _nonlinear(spec, case, inputs, cost)
    price = 1.0 if other_cost else price_scale(case)
    if isinstance(spec.formulation, SparseSDPOPF):
        return _semidefinite(spec, case, inputs, cost, price)
    if spec.formulation.kind in ("SOCOPF", "SOCOPFQuad"):
        return _conic(spec, case, inputs, cost, price)
    return _linear(spec, case, inputs, cost, own_cost=not other_cost)


def ray(program: ConicProgram, seconds: float) -> Arrays:
    """Duals that prove the programme infeasible, if it is."""
    if program.cone_sizes:
        return clarabel.solve(program, Cost({}, {}), clarabel.TIGHT, seconds).dual
    return highs.least_violation(program, seconds)


def _nonlinear(spec: ModelSpec, case: Case, inputs: Arrays, cost: Cost) -> Iterator[Attempt]:
    program = ACProgram(spec.formulation, case, inputs, cost)
    first: list[Outcome] = []

    def usual(seconds: float) -> Outcome:
        first.append(ipopt.solve(program, spec.attributes, seconds))
        return first[0]

    def again(attributes: Mapping[str, Any], seconds: float) -> Outcome:
        return _without_idle_ratings(case, inputs, ipopt.solve(program, attributes, seconds))

    yield usual
    if first[0].primal:  # otherwise a tighter tolerance would only repeat the same iterations
        yield lambda _: _without_idle_ratings(case, inputs, replace(first[0], solve_time=0.0, extract_time=0.0))
        tight = _tightened(spec.attributes, ipopt.TIGHT)
        for attributes in (tight, tight | {"nlp_scaling_method": "none"}):
            yield partial(again, attributes)


def _without_idle_ratings(case: Case, inputs: Arrays, outcome: Outcome) -> Outcome:
    """Ipopt leaves noise as the dual of a rating that does not bind, and a stiff branch's slack can be 1e14."""
    x, y = outcome.primal, dict(outcome.dual)
    for name, p, q in (("sm_fr", "pf", "qf"), ("sm_to", "pt", "qt")) if x else ():
        idle = np.hypot(x[p], x[q]) < inputs["branch_status"] * case.smax * 0.9
        y |= {key: np.where(idle, 0.0, y[key]) for key in (name, p, q)}
    return replace(outcome, dual=y)


def _conic(spec: ModelSpec, case: Case, inputs: Arrays, cost: Cost, price: float) -> Iterator[Attempt]:
    paper, series = (cache(partial(build, SOCOPF(), case, inputs)) for build in (soc_program, SeriesProgram))
    tight = _tightened(spec.attributes, clarabel.TIGHTEST)
    unbalanced = tight | {"equilibrate_enable": False}
    usual, *retries = ((paper, attributes, 1.0) for attributes in _clarabel_settings(spec, spec.attributes))
    rescaled = [(series, tight, 1.0), (series, tight, price), (series, unbalanced, 1.0), (series, unbalanced, price)]
    stiff = max(np.hypot(case.g, case.b).max(initial=0), case.smax.max(initial=0)) > _STIFF
    order = [*rescaled, usual, *retries] if stiff else [usual, *rescaled, *retries]
    if spec.formulation.kind == "SOCOPFQuad":  # a cone's dual has the direction of a gradient only when very accurate
        order = [*rescaled, *((series, tight | retry, price) for retry in clarabel.RETRIES), usual]
    for program, attributes, unit in order:
        yield partial(clarabel.solve, program(), cost, attributes, unit=unit)


def _semidefinite(spec: ModelSpec, case: Case, inputs: Arrays, cost: Cost, price: float) -> Iterator[Attempt]:
    program = cache(partial(CliqueProgram, spec.formulation, case, inputs))
    attributes = solver_settings(pattern_of(case)) | _tightened(spec.attributes, clarabel.TIGHT)
    for power, unit, change in _SEMIDEFINITE:
        yield partial(clarabel.solve, program(power), cost, attributes | change, unit=unit * price)


def _linear(spec: ModelSpec, case: Case, inputs: Arrays, cost: Cost, own_cost: bool) -> Iterator[Attempt]:
    formulation = spec.formulation
    dispatch = isinstance(formulation, EconomicDispatch)
    if dispatch and is_cut(case, susceptances(case, inputs)):
        warn(
            f"{spec.name}: branches that are out, or have x = 0, cut the grid of a sample in two, so it has no flows "
            "by PTDF. It is filed as INVALID_MODEL."
        )
        yield lambda _: Outcome(spec.solver or "none", Termination.INVALID_MODEL)
        return
    program = (dispatch_program if dispatch else dc_program)(formulation, case, inputs)

    def solve(solver: Callable[..., Outcome], attributes: Mapping[str, Any], seconds: float) -> Outcome:
        outcome = solver(program, cost, attributes, seconds)
        if outcome.termination_status in SUSPECTED:
            began, dual = time.perf_counter(), ray(program, seconds)
            return replace(outcome, dual=dual, solve_time=outcome.solve_time + time.perf_counter() - began)
        if outcome.primal and dispatch and own_cost:
            # Where both rows of `pg` or `pf` bind, what cancels in their signed dual belongs to a bound of r or δf.
            costs = reduced_costs(formulation, case, inputs, outcome.primal, outcome.dual)
            outcome.dual = {**outcome.dual, **{name: costs[name] for name in formulation.bounded}}
        return outcome

    attributes = spec.attributes
    if spec.solver != "Clarabel":
        # HiGHS's method for quadratic costs is not made for models of this size.
        if not any(np.any(values) for values in cost.quadratic.values()):
            yield partial(solve, highs.solve, attributes)
            yield partial(solve, highs.solve, _tightened(attributes, highs.TIGHT) | {"presolve": "off"})
        attributes = {}
    for settings in _clarabel_settings(spec, attributes):
        yield partial(solve, clarabel.solve, settings)
    rescaled = partial(clarabel.solve, unit=price_scale(case) if own_cost else 1.0)
    yield partial(solve, rescaled, _tightened(attributes, clarabel.TIGHTEST))


def _clarabel_settings(spec: ModelSpec, attributes: Mapping[str, Any]) -> list[dict[str, Any]]:
    retries = [{**spec.fallback, **retry} for retry in ({}, *clarabel.RETRIES) if spec.fallback or retry]
    return [{**attributes, **change} for change in ({}, *retries)]


def _tightened(attributes: Mapping[str, Any], tolerances: Mapping[str, float]) -> dict[str, Any]:
    return {**attributes, **{name: min(most, float(attributes.get(name, 1))) for name, most in tolerances.items()}}
