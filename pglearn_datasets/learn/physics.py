"""A formulation's objective, constraints and incidence operations on torch tensors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from pglearn_datasets.errors import PGLearnError, unknown, warn
from pglearn_datasets.formulations import EconomicDispatch, Formulation, Key, get_formulation, network
from pglearn_datasets.formulations.arrays import Grid, at_buses, in_service
from pglearn_datasets.formulations.columns import under
from pglearn_datasets.formulations.constraints import Equal
from pglearn_datasets.formulations.instance import resolve, varied
from pglearn_datasets.grid import Case
from pglearn_datasets.learn.loading.units import DemandWatch, is_marked
from pglearn_datasets.learn.tensor_case import TensorCase
from pglearn_datasets.storage import Source, open_store
from pglearn_datasets.storage.conventions.versions import recorded_fields

Tensors = Mapping[str, Tensor]
STATUSES = {"gen": "gen_status", "branch": "branch_status"}
_ENDS = {"gen": "gen_bus", "load": "load_bus", "from": "bus_fr", "to": "bus_to"}
_PER_UNIT = "Physics, the losses and Proxy need per unit: give them the batch as loaded, or Normalizer.inverse of it."


class Physics(nn.Module):
    """A formulation's cost and constraints on one grid, as differentiable functions of tensors.

    They are the functions that scoring uses. It is a torch module without weights, so it follows `.to(device)` and
    `.double()`. Its methods take two kinds of dictionary, whose tensors have the samples along the first axis and
    are in per unit and radians:

    - `batch` maps column names to tensors, as a `TensorLoader` gives them. It needs `input/pd`, for AC and SOC
      `input/qd`, and for economic dispatch the reserves. Without the statuses, everything is in service. A column
      such as `input/smax` takes the place of the case's field.
    - `x` maps variables to tensors, such as `pg` (samples, generators), `vm` (samples, buses) and `pf` (samples,
      branches).

    Args:
        source: A dataset's folder or Hub id, or a `Case`.
        formulation: A formulation's name, or a `Formulation`. A name gets the options that the dataset has for it.

    Attributes:
        case (Case): The grid, as NumPy arrays.
        grid (Module): The case's arrays as tensors, under the same names, such as `grid.pgmax`.
        independent (tuple[str, ...]): The variables that a model must predict. `complete` derives the others.

    Example:
        ```python
        from pglearn_datasets.learn import Physics, TensorLoader

        physics, batch = Physics("data/14_ieee"), next(iter(TensorLoader("data/14_ieee", 4)))
        x = physics.labels(batch)
        x["pg"] = 0.9 * x["pg"]  # cheaper than the optimum, but short of the demand
        print(physics.objective(batch, x), physics.violations(batch, x)["kcl_p"].sum(-1))
        ```
    """

    def __init__(self, source: Source | Case, formulation: str | Formulation = "ACOPF") -> None:
        super().__init__()
        store = None if isinstance(source, Case) else open_store(source)
        if store and isinstance(formulation, str):
            formulation = store.spelled(formulation)
        self.name = formulation if isinstance(formulation, str) else formulation.kind
        self.case: Case = store.case if store else source  # type: ignore[assignment]
        if isinstance(formulation, str):
            formulation = store.formulation(formulation) if store else get_formulation(formulation)
        formulation.check_case(self.case)
        self.formulation: Any = formulation
        self.is_dispatch = isinstance(formulation, EconomicDispatch)
        self.grid: Any = TensorCase(self.case, with_ptdf=self.is_dispatch)
        self._watch = DemandWatch(self.case)
        self._stored_fields = sorted(recorded_fields(store.contents)) if store else []

        self._shapes = {name: key.shape(self.case) for name, key in formulation.primal.items()}
        self._input_shapes = {name: key.shape(self.case) for name, key in formulation.inputs.items()}
        self._optional = (*STATUSES.values(), *(() if "qg" in formulation.primal else ("qd",)))
        derived = (*self._flow_names(), *(("r", "δf") if self.is_dispatch else ()))
        self.independent = tuple(name for name in formulation.primal if name not in derived)

    def __repr__(self) -> str:
        return f"Physics({self.case.case}, {self.name}, {self.grid.vmin.dtype}, {self.grid.vmin.device})"

    def objective(self, batch: Tensors, x: Tensors) -> Tensor:
        """The cost of each instance.

        Args:
            batch: A batch in per unit.
            x: The prediction. Only what has a price is read: `pg`, for economic dispatch also `δf`, and `qg` if the
                grid has reactive costs.

        Returns:
            A tensor of shape (samples,), in the case's currency per hour.
        """
        self._check(x, ("pg", "δf") if self.is_dispatch else ("pg",))
        self._check(x, ("qg",) * self.formulation.prices_reactive(self.grid))
        return self.formulation.objective(self.grid, self._inputs(batch), x)

    def violations(self, batch: Tensors, x: Tensors) -> dict[str, Tensor]:
        """How far a prediction breaks each constraint.

        Args:
            batch: A batch in per unit.
            x: Every variable of the formulation, as `complete` gives them.

        Returns:
            A tensor for each group of constraints, such as `kcl_p` (samples, buses). It is 0 where a constraint holds,
            and positive elsewhere.
        """
        self._check_whole(x)
        return self.formulation.violations(self.grid, self.inputs(batch), x)

    def residuals(self, batch: Tensors, x: Tensors) -> dict[str, Tensor]:
        """The left side less the right side of each equality. Unlike a violation, it has a sign.

        Args:
            batch: A batch in per unit.
            x: Every variable of the formulation, as `complete` gives them.

        Returns:
            A tensor for each group of equalities, such as `kcl_p` (samples, buses).
        """
        self._check_whole(x)
        rows = self.formulation.constraints(self.grid, self.inputs(batch), x)
        return {name: row.value for name, row in rows.items() if isinstance(row, Equal)}

    def bounds(self, batch: Tensors) -> dict[str, tuple[Tensor, Tensor]]:
        """The limits of each variable that has any.

        Args:
            batch: A batch in per unit.

        Returns:
            `(lower, upper)` by variable. They broadcast against it: (parts,), or (samples, parts) where they may differ
            by sample. Both are 0 for a part that is out of service.
        """
        return self.formulation.implied_bounds(self.grid, self._inputs(batch))

    def complete(self, batch: Tensors, x: Tensors) -> dict[str, Tensor]:
        """Derive the other variables from the `independent` ones.

        Flows follow from Ohm's law, or for economic dispatch from the PTDF. There, each generator also offers all the
        reserve that it has left, and `δf` is the overload of a soft limit.

        Args:
            batch: A batch in per unit.
            x: The `independent` variables: `pg`, `qg`, `vm` and `va` for ACOPF, `pg` and `va` for DCOPF, `pg`, `qg`,
                `w`, `wr` and `wi` for SOCOPF, and `pg` for economic dispatch.

        Returns:
            Every variable of the formulation, by name.
        """
        self._check(x, self.independent)
        inputs, x = self._inputs(batch), dict(x)
        grid = resolve(self.grid, inputs)
        if len(self.independent) < len(self._shapes):
            x.update(self.formulation.flows(grid, inputs, x))
        if self.is_dispatch:
            bounds = self.formulation.implied_bounds(grid, inputs)
            x["r"] = (grid.pgmax - x["pg"]).clamp(*bounds["r"])
            x["δf"] = (x["pf"].abs() - grid.smax).clamp(*bounds["δf"])
        return {name: x[name] for name in self._shapes}

    def grid_of(self, batch: Tensors) -> Grid:
        """`grid` with the batch's own costs, limits and impedances laid over it.

        Args:
            batch: A batch in per unit.

        Returns:
            An object with the attributes of `grid`. Those that the batch sets have the samples along the first axis.
        """
        return resolve(self.grid, self._inputs(batch))

    def at_buses(self, batch: Tensors, values: Tensor, of: str) -> Tensor:
        """Sum values of generators, loads or branches at their buses. Parts that are out of service add nothing.

        What arrives over a DC line is not in the sum of `pg`, but `residuals` counts it.

        Args:
            batch: A batch in per unit.
            values: One for each part, (samples, parts).
            of: `gen`, `load`, or for branches the end to sum at, `from` or `to`.

        Returns:
            A tensor of shape (samples, buses).
        """
        if of not in _ENDS:
            raise unknown("kind of part", of, _ENDS)
        require_tensors(batch)
        status = None if of == "load" else batch.get("input/gen_status" if of == "gen" else "input/branch_status")
        return at_buses(self.grid, in_service(values, status), getattr(self.grid, _ENDS[of]))

    def across_branches(self, batch: Tensors, values: Tensor) -> Tensor:
        """The value at each branch's from bus less that at its to bus.

        Args:
            batch: A batch in per unit.
            values: One for each bus, (samples, buses), such as `va`.

        Returns:
            A tensor of shape (samples, branches), with 0 for a branch that is out of service.
        """
        require_tensors(batch)
        return in_service(network.angle_difference(self.grid, values), batch.get("input/branch_status"))

    def inputs(self, batch: Tensors) -> dict[str, Tensor]:
        """The inputs that the formulation reads, checked for their shapes.

        Args:
            batch: A batch in per unit.

        Returns:
            The columns without their prefix: `pd` for `input/pd`, and so on.
        """
        return self._inputs(batch, reads_demand=True)

    def _inputs(self, batch: Tensors, reads_demand: bool = False) -> dict[str, Tensor]:
        require_tensors(batch)
        self.grid.unrounded()
        given = under(batch, "input")
        if reads_demand and "pd" in given:
            _require_tensor("input/pd", given["pd"])
        inputs = {name: given[name].to(self.grid.vmin) for name in varied(given)}
        if not torch.compiler.is_compiling() and (
            lacking := [name for name in self._stored_fields if name not in given]
        ):
            warn(
                f"The dataset has its own {', '.join(lacking)} in each sample, but this batch does not, so the case's "
                "values are used. Load those input/ columns too, or give Physics the Case instead of the dataset."
            )
        for name, shape in self._input_shapes.items():
            if name in given:
                inputs[name] = self._shaped(f"input/{name}", given[name], shape)
            elif name not in self._optional:
                raise PGLearnError(f"The batch has no 'input/{name}', which {self.name} needs.")
        if normalised := [name for name in inputs if is_marked(given[name])]:
            message = f"The batch's 'input/{normalised[0]}' is normalised. {_PER_UNIT}"
            if reads_demand or self.is_dispatch or not {"pd", "qd"}.issuperset(normalised):
                raise PGLearnError(message)
            warn(message)  # costs, limits and Ohm's law come out right all the same
        elif "pd" in inputs:
            self._watch.look(inputs["pd"])
        return inputs

    def labels(self, batch: Tensors) -> dict[str, Tensor]:
        """The batch's optimal solutions, as an `x`.

        Args:
            batch: A batch in per unit.

        Returns:
            The columns without their prefix: `pg` for `ACOPF/primal/pg`, and so on.
        """
        require_tensors(batch)
        columns = {name: f"{self.name}/primal/{name}" for name in self._shapes}
        for column in columns.values():
            if column not in batch:
                raise PGLearnError(
                    f"The batch has no {column!r}. Load it with formulation={self.name!r}, and primal among its parts."
                )
        if any(is_marked(batch[column]) for column in columns.values()):
            warn(f"The batch's labels are normalised, so they match only a prediction that is too. {_PER_UNIT}")
        return {name: batch[column] for name, column in columns.items()}

    def _flow_names(self) -> list[str]:
        """What the formulation's `flows` method returns. A plug-in may have none."""
        if not hasattr(self.formulation, "flows"):
            return []
        if self.is_dispatch:  # calling it would load compiled code
            return ["pf"]
        inputs, x = ({k: np.ones((1, *s)) for k, s in shapes.items()} for shapes in (self._input_shapes, self._shapes))
        return list(self.formulation.flows(self.case, inputs, x))

    def _check_whole(self, x: Tensors) -> None:
        self._check(x, tuple(self._shapes))
        for name in self._shapes:
            _require_tensor(name, x[name])

    def _check(self, x: Tensors, names: tuple[str, ...], constants: bool = False) -> None:
        """With `constants`, one number may stand for all values of a variable."""
        if not isinstance(x, dict) and not hasattr(x, "keys"):
            raise PGLearnError(f'A prediction maps variables to tensors, as in {{"pg": pg}}; got a {type(x).__name__}.')
        for name in names:
            if name not in x:
                advice = "" if name in self.independent else " Physics.complete(batch, x) derives it."
                raise PGLearnError(
                    f"The prediction has no {name!r}. {self.name} needs {', '.join(names)} here.{advice}"
                )
            if not constants or getattr(x[name], "shape", ()) != ():
                self._shaped(name, x[name], self._shapes[name])

    def _shaped(self, name: str, values: Tensor, shape: tuple[int, ...]) -> Tensor:
        if shape and values.shape[-1:] != shape:
            raise PGLearnError(f"{name!r} has shape {tuple(values.shape)}; {self.case.case} needs (..., {shape[0]}).")
        return values


def sizes_of(case: Case, keys: Mapping[str, Key]) -> dict[str, int]:
    """How many parts each key has a value for. A value of the whole grid counts as one."""
    return {name: case.size(key.axis) if key.axis else 1 for name, key in keys.items()}


def require_batch_axis(pd: Tensor) -> None:
    if pd.dim() != 2:
        raise PGLearnError(f"'input/pd' has shape {tuple(pd.shape)}, but needs the batch axis first: (samples, loads).")


def require_physics(physics: Physics) -> Physics:
    if not hasattr(physics, "grid"):
        raise PGLearnError(f"This takes Physics(source, formulation), not a {type(physics).__name__}.")
    return physics


def require_tensors(batch: Tensors) -> Tensors:
    if isinstance(batch, dict):
        return batch
    if hasattr(batch, "edge_stores"):  # a graph answers `get` too, and would pass for a batch in which nothing is out
        raise PGLearnError(
            "This takes a batch of tensors, not of graphs. Use a TensorLoader, or GraphDataset.to_tensors(batch)."
        )
    if not hasattr(batch, "keys"):
        raise PGLearnError(
            f"A batch maps columns such as 'input/pd' to tensors; got a {type(batch).__name__}. "
            "For one, take next(iter(loader)) of a TensorLoader."
        )
    return batch


def _require_tensor(name: str, values: object) -> None:
    if not isinstance(values, Tensor):
        raise PGLearnError(f"{name!r} is of type {type(values).__name__}. Make it a tensor with torch.as_tensor.")
