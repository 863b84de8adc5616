"""Labels without a dataset: for inputs that the caller has, or for seeds as they are asked for."""

import os
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.formulations import EconomicDispatch
from pglearn_datasets.formulations.columns import Batch, all_solved, prefixed, take
from pglearn_datasets.formulations.instance import FIELDS
from pglearn_datasets.formulations.schema import FIELD_KEYS
from pglearn_datasets.generation.origin import find_origin
from pglearn_datasets.generation.recipe import configured, sampler_of, series_of, settings_of
from pglearn_datasets.generation.running.demand_range import auto_range
from pglearn_datasets.generation.running.sizes import chunk_rows
from pglearn_datasets.generation.running.worker import as_stored
from pglearn_datasets.grid.case import Case, DCModel, Network
from pglearn_datasets.grid.formats.cost_table import Costs
from pglearn_datasets.grid.reader import Choices
from pglearn_datasets.solvers import BatchSolver
from pglearn_datasets.solvers.batch import default_inputs
from pglearn_datasets.solvers.spec import ModelSpec
from pglearn_datasets.storage.cases import GivenCase

_KEYS = {**EconomicDispatch.inputs, **FIELD_KEYS}
_REACTIVE = ("ACOPF", "SOCOPF", "SOCOPFQuad", "SDPOPF", "SparseSDPOPF")
_CARRIED = ("seed", "timestamp")  # columns of a dataset that decide no label
_STREAM_OPTIONS = (
    "range",
    "noise",
    "noise_type",
    "n_minus_1",
    "commit",
    "reserves",
    "first_seed",
    "dtype",
    "solver",
    "sampler",
    "vary",
    "outages",
    "starts",
    "outage_odds",
    "branch_share",
)
_last = threading.local()


def solve(
    case: GivenCase,
    inputs: Mapping[str, Any],
    *,
    formulation: str | Sequence[str] = "ACOPF",
    network: Network | None = None,
    costs: Costs | None = None,
    dc_model: DCModel | None = None,
    solver: str = "fast",
    starts: int | None = None,
) -> Batch:
    """Solve a batch of your own instances in this process, on one core, and write nothing.

    Args:
        case: The grid: anything that `load_case` takes. Calls with the same `Case` share the solver's set-up.
        inputs: Arrays or tensors in per unit, by name, with or without `input/` before it: `pd` and `qd` as
            (n, loads), `gen_status` and `branch_status` with 0 for a part that is out, or a field of the case such as
            `c1` or `smax`. An input without the first axis holds for all instances, and an absent one is the case's
            own, so `{}` solves the case as it is. AC and its relaxations take `pd` and `qd` only together.
        formulation: One name or several, as in `generate`.
        network: `basic` or `exact`, as in `load_case`.
        costs: Costs in place of the grid's own, as in `load_case`.
        dc_model: `powermodels` or `matpower`, as in `load_case`.
        solver: `fast`, `thorough` or `reference`, as in `generate`.
        starts: For AC, keep the cheapest of this many local optima.

    Returns:
        A dataset's columns, such as `input/pd`, `ACOPF/primal/pg` and `ACOPF/dual/kcl_p`, as NumPy arrays with n rows.
            Numbers are float64. An instance that was not solved has NaN labels, and `ACOPF/meta/termination_status`
            says why.

    Example:
        ```python
        import numpy as np

        from pglearn_datasets import load_case, solve

        case = load_case("14_ieee")
        factors = np.array([[0.9], [1.0], [3.0]])
        labels = solve(case, {"pd": factors * case.pd, "qd": factors * case.qd})
        print(labels["ACOPF/meta/termination_status"])
        print(labels["ACOPF/meta/primal_objective_value"])
        ```
    """
    choices = Choices(network, costs, dc_model)
    asked = (
        case if isinstance(case, Case) and costs is None else None,
        str(formulation),
        network,
        dc_model,
        solver,
        starts,
    )
    # A solver takes longer to set up than a small batch to solve. Its arrays belong to one thread.
    if asked[0] is None or getattr(_last, "asked", None) != asked:
        origin = find_origin(case, choices, formulation)
        flags = {"formulations": formulation, "solver": solver, "starts": starts}
        _, job = configured(origin, settings_of(flags, origin, None))
        _last.asked, _last.job, _last.solver = asked, job, BatchSolver(job.case, job.specs, job.method)
    batch = whole_inputs(_last.job.case, _last.job.specs, inputs)
    return prefixed("input", batch) | _last.solver.solve(batch)


def whole_inputs(case: Case, specs: Sequence[ModelSpec], inputs: Mapping[str, Any]) -> Batch:
    """Inputs as `solve` takes them, checked, in float64, and with all that these formulations read."""
    if not isinstance(inputs, Mapping):
        raise PGLearnError(f'The inputs must map names to arrays, as in {{"pd": pd}}; got a {type(inputs).__name__}.')
    given: Batch = {}
    for column, values in inputs.items():
        name = str(column).removeprefix("input/")
        if name in given:
            raise PGLearnError(f"The inputs have both {name!r} and 'input/{name}'. Give one.")
        if "/" not in name and name not in _CARRIED:
            given[name] = _checked(case, name, values)
    needs_both = any(spec.formulation.kind in _REACTIVE for spec in specs)
    if needs_both and len(demands := given.keys() & {"pd", "qd"}) == 1:
        raise PGLearnError(
            f"The inputs have only {demands.pop()!r}. Give both 'pd' and 'qd', if only as the case's own."
        )
    rows = {name: len(array) for name, array in given.items() if array.ndim > len(_KEYS[name].shape(case))}
    if len(set(rows.values())) > 1:
        raise PGLearnError(f"The inputs differ in their number of rows: {rows}.")
    count = next(iter(rows.values()), 1)
    batch = default_inputs(case, count, any("rmax" in spec.formulation.inputs for spec in specs))
    return batch | {name: np.broadcast_to(a, (count, *_KEYS[name].shape(case))).copy() for name, a in given.items()}


def _checked(case: Case, name: str, values: Any) -> np.ndarray:
    if name not in _KEYS:
        raise unknown("input", name, _KEYS)
    try:
        array = np.asarray(values.detach().cpu().double() if hasattr(values, "detach") else values, np.float64)
    except (TypeError, ValueError):
        raise PGLearnError(f"The input {name!r} is not an array of numbers.") from None
    if (shape := _KEYS[name].shape(case)) not in (array.shape, array.shape[1:]):
        raise PGLearnError(f"The input {name!r} has shape {array.shape}; each instance needs {shape}.")
    if name.endswith("_status"):
        if not np.isin(array, (0, 1)).all():
            raise PGLearnError(f"The input {name!r} must be 1 for a part in service, and 0 for one that is out.")
        return array != 0
    if name not in FIELDS and not np.isfinite(array).all():
        raise PGLearnError(f"The input {name!r} has a value that is not finite.")
    return array


class FreshSamples:
    """The feasible samples of any seeds, as `generate` would store them. Each process and thread solves for itself."""

    def __init__(self, case: GivenCase, formulation: Any, choices: Choices, options: dict[str, Any]) -> None:
        if others := [name for name in options if name not in _STREAM_OPTIONS]:
            raise unknown("option of a stream:", others[0], ("formulation", *_STREAM_OPTIONS))
        origin = find_origin(case, choices, formulation)
        settings = settings_of(options | {"formulations": formulation}, origin, None)
        config, self._job = configured(origin, settings)
        if series_of(origin, settings, config, None):
            raise PGLearnError(f"{origin.source}: follows a time series, which ends. Use generate.")
        self._draw = sampler_of(origin, settings, config, self._job, None)
        if settings.range == "auto":
            config["sampler"]["load"] |= dict(zip("lu", auto_range(self._job), strict=True))
        self._draw = self._draw.settled(settings.first_seed)
        self._config, self.first_seed, self.rows = config, settings.first_seed, chunk_rows(self._job, 1, sent=True)
        self._solvers: dict[tuple[int, int], BatchSolver] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_solvers": {}}

    def blank(self) -> Batch:
        """The columns, without rows."""
        inputs = replace(self._draw, custom=None)(range(1, 2))
        return take(as_stored(self._config, inputs, self._job.failed(1)), slice(0))

    def __call__(self, seeds: range) -> Batch:
        job, inputs, own = self._job, self._draw(seeds), (os.getpid(), threading.get_ident())
        if own not in self._solvers:
            self._solvers[own] = BatchSolver(job.case, job.specs, job.method)
        batch = as_stored(self._config, inputs, self._solvers[own].solve(inputs))
        return take(batch, all_solved(batch, (spec.name for spec in job.specs)))
