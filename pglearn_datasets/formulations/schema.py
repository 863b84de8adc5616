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
    """The shape of a variable, an input or a dual, for one sample.

    Attributes:
        axis: What it has a value for each of: `bus`, `load`, `gen` or `branch`. None is one value in all.
        width: For the dual of a cone, how many values each part has.

    Example:
        ```python
        from pglearn_datasets import load_case
        from pglearn_datasets.formulations import Key

        case = load_case("14_ieee")
        print(Key("gen").shape(case), Key("branch", 3).shape(case), Key(None).shape(case))
        ```
    """

    axis: str | None
    width: int | None = None

    def shape(self, case: Case) -> tuple[int, ...]:
        """The shape on one grid, without the axis of samples.

        Args:
            case: The grid.
        """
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
    """An optimisation model, stated once for scoring, verifying and training. Subclass it to add your own.

    The methods are pure functions of a `Case` and of mappings from short keys, such as `pd`, `pg` and `kcl_p`, to
    arrays with a row for each of n samples, in per unit and radians. `inputs` may also be a dataset's batch, with keys
    such as `input/pd`. Without `gen_status` or `branch_status` in it, everything is in service. Where it holds a field
    of the case, such as `smax`, the methods of any subclass see that in `case`, with the axis of samples first. For
    torch tensors, use `learn.Physics`.

    Methods:
        flows: `flows(case, inputs, x)` returns the branch flows that follow from the other variables, by name. Every
            built-in formulation has it. A plug-in may, so that predictions can leave its flows out.

    Example:
        ```python
        from pglearn_datasets import load_case, solve
        from pglearn_datasets.formulations import DCOPF

        case, model = load_case("14_ieee"), DCOPF()
        labels = solve(case, {}, formulation="DCOPF")
        x = {name: labels[f"DCOPF/primal/{name}"] for name in model.primal}
        x["pg"] = 0.9 * x["pg"]  # cheaper, but too little
        print(model.objective(case, labels, x))
        print(model.violations(case, labels, x)["kcl_p"].max())
        ```
    """

    kind: ClassVar[str]
    """Its name in `formulations`, and its `type` in a config."""
    linear: ClassVar[bool]
    """Whether every constraint is affine or conic in x. Duals then give lower bounds and infeasibility proofs."""
    inputs: ClassVar[Mapping[str, Key]] = {"pd": LOAD, "qd": LOAD, "gen_status": GEN, "branch_status": BRANCH}
    """The inputs that every sample has, with their shapes."""
    primal: ClassVar[Mapping[str, Key]]
    """The variables, with their shapes."""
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
        """The duals, with their shapes: one for each of `rows`, and one for each of `bounded`."""
        return {**self.rows, **{name: self.primal[name] for name in self.bounded}}

    @abstractmethod
    def bounds(self, case: Grid, inputs: Arrays) -> Bounds:
        """The `(lower, upper)` limits of each of `bounded`, by name.

        Args:
            case: The grid.
            inputs: The samples' inputs.
        """

    @abstractmethod
    def constraints(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Constraint]:
        """Each of `rows` at x, by name, as an `Equal`, a `Between` or a cone.

        Args:
            case: The grid.
            inputs: The samples' inputs.
            x: The variables.
        """

    @abstractmethod
    def priced_gradients(self, case: Grid, inputs: Arrays, x: Arrays, y: Arrays) -> dict[str, Array]:
        """Σ y·∇c over `rows`, by variable. At an optimum it is the cost's gradient less the duals of the bounds.

        Args:
            case: The grid.
            inputs: The samples' inputs.
            x: The variables.
            y: The duals.
        """

    def check_case(self, case: Grid) -> None:  # noqa: B027
        """Raise a `PGLearnError` for a grid on which the model means nothing, before anything is written.

        Args:
            case: The grid.
        """

    def implied_bounds(self, case: Grid, inputs: Arrays) -> Bounds:
        """`bounds`, and any further limits of single variables that follow from the constraints.

        Args:
            case: The grid.
            inputs: The samples' inputs.
        """
        return self.bounds(case, inputs)

    def nearest_duals(self, case: Grid, y: Arrays) -> Arrays:
        """The duals of `rows`, moved into any cone that several rows make up together."""
        return y

    def nodal_prices(self, case: Grid, inputs: Arrays, y: Arrays) -> Array:
        """What one more unit of active demand costs at each bus, per hour, as (n, buses).

        Args:
            case: The grid.
            inputs: The samples' inputs.
            y: The duals.
        """
        return y["kcl_p"]

    def objective(self, case: Grid, inputs: Arrays, x: Arrays) -> Array:
        """The cost per hour, as (n,).

        It is Σ c2·pg² + c1·pg + c0 over the generators in service, and what kinks and reactive costs add.

        Args:
            case: The grid.
            inputs: The samples' inputs.
            x: The variables.
        """
        cost = (case.quadratic_cost * x["pg"] + case.c1) * x["pg"] + case.c0
        total = in_service(cost, inputs.get("gen_status")).sum(-1)
        if self.prices_reactive(case):
            qg = x["qg"][..., case.qcost_gen]
            cost = (case.qcost_2 * qg + case.qcost_1) * qg + case.qcost_0
            total = total + where_running(cost, inputs, case.qcost_gen).sum(-1)
        return total + kinks.added_cost(case, inputs, x["pg"]).sum(-1) if len(case.kink_gen) else total

    def objective_gradient(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Array]:
        """The cost's gradient, by name, for the variables that have a cost. At a kink, it is the slope below.

        Args:
            case: The grid.
            inputs: The samples' inputs.
            x: The variables.
        """
        slope = in_service(2 * case.quadratic_cost * x["pg"] + case.c1, inputs.get("gen_status"))
        gradient = {"pg": slope + kinks.added_slope(case, inputs, x["pg"]) if len(case.kink_gen) else slope}
        if self.prices_reactive(case) and "qg" in x:
            slope = 2 * case.qcost_2 * x["qg"][..., case.qcost_gen] + case.qcost_1
            gradient["qg"] = summed(where_running(slope, inputs, case.qcost_gen), case.qcost_gen, len(case.gen_bus))
        return gradient

    def prices_reactive(self, case: Grid) -> bool:
        return bool(len(case.qcost_gen)) and "qg" in self.primal

    def groups(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Constraint]:
        """`constraints` and `bounds` together: every group of constraints at x, under the name of its dual.

        Args:
            case: The grid.
            inputs: The samples' inputs.
            x: The variables.
        """
        bounds = {name: Between(low, x[name], high) for name, (low, high) in self.bounds(case, inputs).items()}
        return self.constraints(case, inputs, x) | bounds

    def violations(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Array]:
        """How far x breaks each constraint, by group, as (n, parts) or (n,); 0 where it holds.

        Args:
            case: The grid.
            inputs: The samples' inputs.
            x: The variables.
        """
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
