"""Which solver takes which formulation."""

import time
from dataclasses import replace

from pglearn_datasets.errors import PGLearnError, unknown, warn
from pglearn_datasets.formulations import EconomicDispatch
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.kkt import reduced_costs
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.outcome import Outcome
from pglearn_datasets.solvers.reference import clarabel, highs, ipopt
from pglearn_datasets.solvers.reference.ac_program import ACProgram
from pglearn_datasets.solvers.reference.blocks import Cost
from pglearn_datasets.solvers.reference.programs import dc_program, dispatch_program, soc_program
from pglearn_datasets.solvers.spec import ModelSpec

_SOLVERS = {
    "ACOPF": ("Ipopt",),
    "SOCOPF": ("Clarabel",),
    "DCOPF": ("HiGHS", "Clarabel"),
    "EconomicDispatch": ("HiGHS", "Clarabel"),
}
_PROGRAMS = {"SOCOPF": soc_program, "DCOPF": dc_program, "EconomicDispatch": dispatch_program}
_CONIC = {"HiGHS": highs, "Clarabel": clarabel}


def checked(spec: ModelSpec) -> ModelSpec:
    """The spec with a solver and attributes that work on this machine. Call it once, before any worker starts."""
    solvers = _SOLVERS[spec.formulation.kind]
    solver = spec.solver or solvers[0]
    if solver not in solvers:
        raise unknown(f"solver for {spec.name}:", solver, solvers)
    # A config may come with a dataset, so it must not load a library or write a file.
    paths = [name for name in spec.attributes if name.endswith(("lib", "_file", "_file_name"))]
    if paths:
        warn(f"Ignoring {', '.join(paths)} of {spec.name}: a config may not name files. See PGLEARN_HSL_LIBRARY.")
    attributes = {name: value for name, value in spec.attributes.items() if name not in paths}
    try:
        if solver == "Ipopt":
            attributes = ipopt.usable(attributes)
        else:
            _CONIC[solver].configured(attributes, spec.time_limit)
    except PGLearnError as error:
        raise PGLearnError(f"[OPF.{spec.name}] solver.attributes: {error}") from None
    return replace(spec, solver=solver, attributes=attributes)


def solve_reference(spec: ModelSpec, case: Case, inputs: Arrays, cost: Cost | None = None) -> Outcome:
    """Build and solve one instance. `cost` replaces the formulation's own objective."""
    start = time.perf_counter()
    formulation = spec.formulation
    own_cost, cost = cost is None, cost or Cost.of(formulation, case, inputs)
    solver = spec.solver or _SOLVERS[formulation.kind][0]
    if solver == "Ipopt":
        outcome = ipopt.solve(ACProgram(formulation, case, inputs, cost), spec.attributes, spec.time_limit)
    else:
        program = _PROGRAMS[formulation.kind](formulation, case, inputs)
        outcome = _CONIC[solver].solve(program, cost, spec.attributes, spec.time_limit)
    if own_cost and outcome.dual and isinstance(formulation, EconomicDispatch):
        # Where both rows of `pg` or `pf` bind, what cancels in their signed dual belongs to a bound of r or δf.
        costs = reduced_costs(formulation, case, inputs, outcome.primal, outcome.dual)
        outcome.dual = {**outcome.dual, **{name: costs[name] for name in formulation.bounded}}
    outcome.build_time = time.perf_counter() - start - outcome.solve_time - outcome.extract_time
    return outcome
