"""Which solver takes which formulation."""

import time
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError, unknown, warn
from pglearn_datasets.formulations import SOCOPF, Formulation
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.columns import Result, Termination
from pglearn_datasets.formulations.instance import plain, sample_case
from pglearn_datasets.formulations.registry import add_kind, built_in_kind
from pglearn_datasets.formulations.socopf_quad import SOCOPFQuad, quadratic_duals
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.outcome import Outcome
from pglearn_datasets.solvers.reference import clarabel, highs, ipopt
from pglearn_datasets.solvers.reference.attempts import attempts, ray
from pglearn_datasets.solvers.reference.blocks import Cost
from pglearn_datasets.solvers.reference.probing import probed_program
from pglearn_datasets.solvers.reference.verdicts import FINAL, SUSPECTED, Verdict, judge
from pglearn_datasets.solvers.spec import ModelSpec, Solve

_SOLVERS = {
    "ACOPF": ("Ipopt",),
    **dict.fromkeys(("SOCOPF", "SOCOPFQuad", "SDPOPF", "SparseSDPOPF"), ("Clarabel",)),
    "DCOPF": ("HiGHS", "Clarabel"),
    "EconomicDispatch": ("HiGHS", "Clarabel"),
}
_CONIC = {"HiGHS": highs, "Clarabel": clarabel}
_PLUGINS: dict[str, Solve] = {}


def register_formulation(formulation: type[Formulation], solve: Solve) -> None:
    """Make a formulation of your own known to this process, for `generate`, `solve`, `stream` and `evaluate`.

    For the command line, name the module that calls this as an entry point in the group `pglearn_datasets.plugins`.

    Args:
        formulation: A subclass of `Formulation`, whose `kind` is not that of a built-in one.
        solve: A function of `(formulation, case, sample)` that returns the `Outcome` of one sample, with its duals.
            It is checked like any other label, and filed as failed if it is no optimum.

    Example:
        ```python
        from pglearn_datasets import solve, to_pyomo
        from pglearn_datasets.extend import register_formulation, solve_pyomo
        from pglearn_datasets.formulations import DCOPF

        class PyomoDC(DCOPF):
            kind = "PyomoDC"

        def by_pyomo(formulation, case, sample):
            return solve_pyomo(to_pyomo(case, formulation, sample), formulation, case, sample)

        register_formulation(PyomoDC, by_pyomo)
        print(solve("14_ieee", {}, formulation="PyomoDC")["PyomoDC/primal/pg"])
        ```
    """
    if isinstance(formulation, Formulation) or not hasattr(formulation, "kind"):
        raise PGLearnError(f"Register a subclass of Formulation that has a `kind`; got {formulation!r:.60}.")
    add_kind(formulation)
    _PLUGINS[formulation.kind] = solve


def checked(spec: ModelSpec, lenient: bool = False) -> ModelSpec:
    """The spec with a solver and attributes that work on this machine. Call it once, before any worker starts.

    `lenient` is for a dataset's config, which its user cannot correct: what does not exist here is left out.
    """
    if spec.formulation.kind in _PLUGINS:
        return replace(spec, plugin=_PLUGINS[spec.formulation.kind])
    solvers = _SOLVERS[spec.formulation.kind]
    solver = spec.solver or solvers[0]
    if solver == clarabel.WIDE and "Clarabel" in solvers:
        warn(
            f"{spec.name}: there is no 128-bit arithmetic here. Using Clarabel in float64 at tolerances of 1e-8, or "
            "1e-6 for a sample that stalls, in place of the config's tolerances, regularization and refinement."
        )
        solver, spec = "Clarabel", replace(spec, attributes=clarabel.narrowed(spec.attributes), fallback=clarabel.USUAL)
    elif solver == "Ipopt" and spec.formulation.kind == SOCOPFQuad.kind:
        warn(f"{spec.name}: its labels come from the conic form here, so Ipopt and its attributes are not used.")
        solver, spec = "Clarabel", replace(spec, attributes={})
    elif solver not in solvers and lenient:
        warn(f"{spec.name}: there is no solver {solver!r} here. Using {solvers[0]} with its usual attributes.")
        solver, spec = solvers[0], replace(spec, attributes={})
    elif solver not in solvers:
        error = unknown(f"solver for {spec.name}:", solver, solvers)
        raise PGLearnError(f"{error} Or leave {spec.name} out with --formulations.")
    # A config may come with a dataset, so it must not load a library or write a file.
    paths = [name for name in spec.attributes if name.endswith(("lib", "_file", "_file_name"))]
    if paths:
        warn(f"Ignoring {', '.join(paths)} of {spec.name}: a config may not name files. See PGLEARN_HSL_LIBRARY.")
    attributes = {name: value for name, value in spec.attributes.items() if name not in paths}
    if lenient and (refused := [name for name, value in attributes.items() if not _accepts(solver, name, value)]):
        warn(f"Ignoring {', '.join(refused)} of {spec.name}, which {solver} does not accept here.")
        attributes = {name: value for name, value in attributes.items() if name not in refused}
    try:
        return replace(spec, solver=solver, attributes=_usable(solver, attributes))
    except PGLearnError as error:
        raise PGLearnError(f"[OPF.{spec.name}] solver.attributes: {error}") from None


def _usable(solver: str, attributes: dict[str, Any]) -> dict[str, Any]:
    for name, value in attributes.items():
        if not isinstance(value, Real | str | np.bool_) or value != value:
            raise PGLearnError(
                f"{solver} does not accept {name} = {value!r:.80}. Give a number, a text, true or false."
            )
        # C would read such a text only up to there, and Python would not print such a number.
        if "\0" in f"{name}{value if isinstance(value, str) else ''}" or (isinstance(value, int) and abs(value) >> 64):
            raise PGLearnError(f"{solver} does not accept this value of {name!r}.")
    if solver == "Ipopt":
        return ipopt.usable(attributes)
    _CONIC[solver].try_out(attributes)
    return attributes


def _accepts(solver: str, name: str, value: Any) -> bool:
    try:
        if (solver, name) != ("Ipopt", "linear_solver"):  # that one has a stand-in, and a warning of its own
            _usable(solver, {name: value})
    except PGLearnError:
        return False
    return True


def solve_reference(
    spec: ModelSpec, case: Case, inputs: Arrays, cost: Cost | None = None, defer: bool = False
) -> Outcome:
    """Build, solve and check one instance.

    `cost` replaces the formulation's own objective, and the answer is then for the caller to check. With `defer`, so
    is an optimum that HiGHS finds: alone, its check would take as long as its solve.
    """
    formulation, case = spec.formulation, sample_case(case, inputs)
    if spec.plugin or built_in_kind(formulation) not in _SOLVERS:
        if cost or not spec.plugin:
            raise PGLearnError(f"{formulation.kind} comes from a plug-in, whose solver minimises only its own cost.")
        return _checked_plugin(spec, case, inputs, spec.plugin(formulation, case, inputs))
    start, inputs = time.perf_counter(), plain(inputs)
    verdicts: list[Verdict] = []
    for attempt in attempts(spec, case, inputs, cost):
        spent = sum(verdict.outcome.solve_time for verdict in verdicts)
        outcome = attempt(max(spec.time_limit - spent, 1e-9))
        status, solved_at = outcome.termination_status, time.perf_counter()
        if outcome.primal_status == Result.FEASIBLE_POINT and (cost or (defer and outcome.solver == "HiGHS")):
            verdicts.append(Verdict(outcome, 0.0))
        else:
            verdicts.append(_judged(formulation, case, inputs, outcome, strict=bool(cost) or spec.strict))
        verdicts[-1].outcome.extract_time += time.perf_counter() - solved_at
        # If our own tighter tolerances run out of iterations, the next attempt may still do.
        if verdicts[-1].doubt <= 1 or (status in FINAL and (len(verdicts) == 1 or status == Termination.TIME_LIMIT)):
            break
    best = min(verdicts, key=lambda verdict: verdict.doubt).outcome
    best.solve_time = sum(verdict.outcome.solve_time for verdict in verdicts)
    best.extract_time = sum(verdict.outcome.extract_time for verdict in verdicts)
    best.build_time = time.perf_counter() - start - best.solve_time - best.extract_time
    return best


def _judged(formulation: Formulation, case: Case, inputs: Arrays, outcome: Outcome, strict: bool) -> Verdict:
    """SOCOPFQuad is solved in its conic form, which also has the proofs of infeasibility."""
    if formulation.kind == SOCOPFQuad.kind and not outcome.primal:
        return judge(SOCOPF(), case, inputs, outcome, strict)
    if formulation.kind == SOCOPFQuad.kind:
        outcome = replace(outcome, dual=quadratic_duals(case, outcome.primal, outcome.dual))
    return judge(formulation, case, inputs, outcome, strict)


def _checked_plugin(spec: ModelSpec, case: Case, inputs: Arrays, outcome: Outcome) -> Outcome:
    formulation = spec.formulation
    verdict = judge(formulation, case, inputs, outcome)
    if verdict.doubt > 1 and formulation.linear and outcome.termination_status in SUSPECTED:
        dual = ray(probed_program(formulation, case, inputs), spec.time_limit)
        verdict = judge(formulation, case, inputs, replace(outcome, dual=dual))
        if verdict.doubt > 1:
            warn(f"{spec.name}: its solver calls a sample infeasible, but that has no proof. It is filed as failed.")
    elif verdict.broken:
        warn(f"{spec.name}: a label from its solver fails the check of {verdict.broken}. It is filed as failed.")
    return verdict.outcome
