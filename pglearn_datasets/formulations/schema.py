"""What a formulation declares. Files, features, graphs and reports derive from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from inspect import getattr_static
from typing import Any, ClassVar

from pglearn_datasets.formulations import kinks
from pglearn_datasets.formulations.arrays import Array, Arrays, Grid, in_service, summed, where_running
from pglearn_datasets.formulations.columns import under
from pglearn_datasets.formulations.constraints import Between, Constraint
from pglearn_datasets.formulations.instance import FIELDS, resolve
from pglearn_datasets.grid import Case


@dataclass(frozen=True)
class Key:
    """An array's shape for one sample: a value per `axis` (None: one in all), or `width` values for a conic dual."""

    axis: str | None
    width: int | None = None

    def shape(self, case: Case) -> tuple[int, ...]:
        if self.axis is None:
            return ()
        return (case.size(self.axis),) if self.width is None else (case.size(self.axis), self.width)


SCALAR, BUS, LOAD, GEN, BRANCH = (Key(axis) for axis in (None, "bus", "load", "gen", "branch"))
FIELD_KEYS = {name: Key(axis) for name, axis in FIELDS.items()}

Bounds = dict[str, tuple[Array, Array]]
_READING_THE_CASE = (
    *("bounds", "implied_bounds", "constraints", "groups", "violations", "flows"),
    *("objective", "objective_gradient", "priced_gradients", "nodal_prices"),
)


class Formulation(ABC):
    """An optimisation model, stated once for scoring, verifying and training.

    The methods are pure. `inputs`, the variables `x` and the duals `y` map short keys (`pd`, `pg`, `kcl_p`) to
    batch-first arrays. Without `gen_status` or `branch_status` in `inputs`, everything is in service.
    Where `inputs` holds a field of the case, such as `smax`, the methods of any subclass see it in `case`, with the
    batch axis first.
    """

    kind: ClassVar[str]
    """The `type` in a config."""
    linear: ClassVar[bool]
    """Whether every constraint is affine or conic in x. Duals then give lower bounds and infeasibility proofs."""
    inputs: ClassVar[Mapping[str, Key]] = {"pd": LOAD, "qd": LOAD, "gen_status": GEN, "branch_status": BRANCH}
    primal: ClassVar[Mapping[str, Key]]
    rows: ClassVar[Mapping[str, Key]]
    """The constraints other than bounds, with the shapes of their duals."""
    bounded: ClassVar[tuple[str, ...]]
    """The variables that have bounds. Each gives its name to a constraint group and to a signed dual."""
    inexact_rows: ClassVar[tuple[str, ...]] = ()
    """Rows that the usual solver meets only relative to the size of their terms."""
    broadcasts: ClassVar[bool] = False
    """Whether `groups` takes an x of one row for inputs of many. A subclass has to say so anew."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.broadcasts = vars(cls).get("broadcasts", False)
        for name in _READING_THE_CASE:
            method = getattr_static(cls, name, None)
            if isinstance(method, staticmethod | classmethod):
                setattr(cls, name, type(method)(_resolving(method.__func__, isinstance(method, classmethod))))
            elif callable(method):
                setattr(cls, name, _resolving(method, True))

    def __repr__(self) -> str:
        return f"<Formulation {type(self).__name__}>"

    @property
    def dual(self) -> dict[str, Key]:
        return {**self.rows, **{name: self.primal[name] for name in self.bounded}}

    @abstractmethod
    def bounds(self, case: Grid, inputs: Arrays) -> Bounds:
        """The lower and upper limit of each bounded variable."""

    @abstractmethod
    def constraints(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Constraint]:
        """Each of `rows` at x."""

    @abstractmethod
    def priced_gradients(self, case: Grid, inputs: Arrays, x: Arrays, y: Arrays) -> dict[str, Array]:
        """Σ y·∇c over `rows`, by variable. At an optimum it is the cost's gradient less the bound duals."""

    def check_case(self, case: Grid) -> None:  # noqa: B027
        """Refuse a grid for which the model means nothing."""

    def implied_bounds(self, case: Grid, inputs: Arrays) -> Bounds:
        """`bounds`, and any further limits of single variables that follow from the constraints."""
        return self.bounds(case, inputs)

    def nearest_duals(self, case: Grid, y: Arrays) -> Arrays:
        """The duals of `rows`, moved into any cone that several rows make up together."""
        return y

    def nodal_prices(self, case: Grid, inputs: Arrays, y: Arrays) -> Array:
        """What one more unit of active demand costs at each bus."""
        return y["kcl_p"]

    def objective(self, case: Grid, inputs: Arrays, x: Arrays) -> Array:
        """Σ c2·pg² + c1·pg + c0 over the generators in service, and what kinks and reactive costs add."""
        cost = (case.quadratic_cost * x["pg"] + case.c1) * x["pg"] + case.c0
        total = in_service(cost, inputs.get("gen_status")).sum(-1)
        if self.prices_reactive(case):
            qg = x["qg"][..., case.qcost_gen]
            cost = (case.qcost_2 * qg + case.qcost_1) * qg + case.qcost_0
            total = total + where_running(cost, inputs, case.qcost_gen).sum(-1)
        return total + kinks.added_cost(case, inputs, x["pg"]).sum(-1) if len(case.kink_gen) else total

    def objective_gradient(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Array]:
        """∇f, for the variables that have a cost. At a kink, it is the slope below."""
        slope = in_service(2 * case.quadratic_cost * x["pg"] + case.c1, inputs.get("gen_status"))
        gradient = {"pg": slope + kinks.added_slope(case, inputs, x["pg"]) if len(case.kink_gen) else slope}
        if self.prices_reactive(case) and "qg" in x:
            slope = 2 * case.qcost_2 * x["qg"][..., case.qcost_gen] + case.qcost_1
            gradient["qg"] = summed(where_running(slope, inputs, case.qcost_gen), case.qcost_gen, len(case.gen_bus))
        return gradient

    def prices_reactive(self, case: Grid) -> bool:
        return bool(len(case.qcost_gen)) and "qg" in self.primal

    def groups(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Constraint]:
        """Every constraint group at x, bounds included, under the name of its dual."""
        bounds = {name: Between(low, x[name], high) for name, (low, high) in self.bounds(case, inputs).items()}
        return self.constraints(case, inputs, x) | bounds

    def violations(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Array]:
        """How far x breaks each constraint, by group; 0 where it holds."""
        return {name: group.violation() for name, group in self.groups(case, inputs, x).items()}


def _short_keys(inputs: Arrays) -> Arrays:
    """Otherwise, the outages and costs in a dataset's batch would go unseen."""
    return {**under(inputs, "input"), **inputs} if "input/pd" in inputs and "pd" not in inputs else inputs


def _resolving(method: Callable[..., Any], bound: bool) -> Callable[..., Any]:
    """`method`, called with the inputs laid over the case."""
    if getattr(method, "resolves", None) is method:
        return method

    def with_self(self: Any, case: Grid, inputs: Arrays, *args: Any, **kwargs: Any) -> Any:
        inputs = _short_keys(inputs)
        return method(self, resolve(case, inputs), inputs, *args, **kwargs)

    def without_self(case: Grid, inputs: Arrays, *args: Any, **kwargs: Any) -> Any:
        inputs = _short_keys(inputs)
        return method(resolve(case, inputs), inputs, *args, **kwargs)

    wrapper: Any = wraps(method)(with_self if bound else without_self)
    wrapper.resolves = wrapper  # not True, which a decorator around it would copy
    return wrapper
