"""The formulations that a config can name, and what is asked of those from elsewhere."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import entry_points
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.formulations.acopf import ACOPF
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.columns import take
from pglearn_datasets.formulations.constraints import Constraint, Semidefinite
from pglearn_datasets.formulations.dcopf import DCOPF
from pglearn_datasets.formulations.economic_dispatch import EconomicDispatch
from pglearn_datasets.formulations.instance import varied
from pglearn_datasets.formulations.schema import Formulation
from pglearn_datasets.formulations.sdpopf import SDPOPF, SparseSDPOPF
from pglearn_datasets.formulations.socopf import SOCOPF
from pglearn_datasets.formulations.socopf_quad import SOCOPFQuad
from pglearn_datasets.grid import Case

BUILT_IN: Mapping[str, type[Formulation]] = {
    model.kind: model for model in (ACOPF, DCOPF, SOCOPF, EconomicDispatch, SOCOPFQuad, SDPOPF, SparseSDPOPF)
}
# The folder names of PGLearn.jl's example config, as the tables that they stand for.
SHORT_NAMES: Mapping[str, dict[str, Any]] = {
    "ED": {"type": "EconomicDispatch"},
    "EDSoftThermal": {"type": "EconomicDispatch", "kwargs": {"soft_thermal_limit": True}},
}
_REPLACEABLE = (SOCOPFQuad.kind, SDPOPF.kind, SparseSDPOPF.kind)  # plug-ins of these names predate them
_kinds = dict(BUILT_IN)


def add_kind(model: type[Formulation]) -> None:
    if model.kind not in _REPLACEABLE and (model.kind in BUILT_IN or model.kind in SHORT_NAMES):
        raise PGLearnError(f"{model.__name__} needs a `kind` of its own; {model.kind!r} is built in.")
    _kinds[model.kind] = model


def built_in_kind(formulation: Formulation) -> str | None:
    """None for a plug-in, also if it has taken a built-in name."""
    model, registered = BUILT_IN.get(formulation.kind), _kinds.get(formulation.kind)
    is_own = model and isinstance(formulation, model) and (registered is model or type(formulation) is model)
    return formulation.kind if is_own else None


def known_kinds() -> list[str]:
    _import_plugins()
    return list(_kinds)


def get_formulation(kind: str, options: Mapping[str, Any] | None = None) -> Formulation:
    """The formulation of this name, be it built in or registered.

    Args:
        kind: A formulation's `kind`, or `ED` or `EDSoftThermal` for economic dispatch with hard or soft ratings.
        options: Arguments for its constructor, as a config's `kwargs` are.

    Returns:
        An instance of its class.

    Example:
        ```python
        from pglearn_datasets.formulations import get_formulation

        dispatch = get_formulation("EDSoftThermal")
        print(dispatch, list(dispatch.primal))
        ```
    """
    if kind in SHORT_NAMES:
        kind, options = SHORT_NAMES[kind]["type"], options or SHORT_NAMES[kind].get("kwargs")
    if kind not in known_kinds():
        raise unknown("formulation", kind, [*known_kinds(), *SHORT_NAMES])
    try:
        return _kinds[kind](**(options or {}))
    except TypeError as error:
        raise PGLearnError(f"{kind} does not take the kwargs {options} ({error}).") from None


def may_have_dc_flows(models: object) -> bool:
    """Whether any of these is not known to be AC or a relaxation of it. They are names, or a config's `OPF` table."""
    if isinstance(models, Mapping):
        models = [table.get("type", name) if isinstance(table, Mapping) else name for name, table in models.items()]
    names = set(re.findall(r"\w+", str(models).lower()))
    return not names or not names <= {kind.kind.lower() for kind in (ACOPF, SOCOPF, SOCOPFQuad, SDPOPF, SparseSDPOPF)}


def takes(kind: str, options: Mapping[str, Any]) -> bool:
    try:
        get_formulation(kind, options)
    except ValueError:
        return False
    return True


def check_batching(formulation: Formulation, case: Case, inputs: Arrays, x: Arrays) -> None:
    """Refuse a plug-in that mixes up samples whose fields differ, as with `case.pgmax.sum()` or `case.smax[3]`."""
    if type(formulation) in BUILT_IN.values() or not varied(inputs) or not len(inputs["pd"]):
        return

    def figures(rows: list[int]) -> np.ndarray:
        """The objective and both sides of each constraint, for the last of these rows."""
        given, point = take(inputs, np.array(rows)), take(x, np.array(rows))
        sides = [side for group in formulation.groups(case, given, point).values() for side in _sides(group)]
        return np.concatenate([side[-1] for side in (formulation.objective(case, given, point), *sides)], axis=None)

    try:
        follows = np.allclose(figures([0, -1]), figures([-1]), rtol=1e-6, atol=1e-6, equal_nan=True)
    except PGLearnError:
        raise
    except (IndexError, TypeError, ValueError):
        follows = False
    if not follows:
        raise PGLearnError(
            f"{formulation.kind} cannot follow {', '.join(varied(inputs))} from sample to sample. Its methods must "
            "use the last axis of the case's fields, as in case.smax[..., 3] and case.pgmax.sum(-1)."
        )


def _sides(group: Constraint) -> Sequence[np.ndarray]:
    if isinstance(group, Semidefinite):
        return group.w, group.wr, group.wi
    return np.broadcast_arrays(*vars(group).values())


@cache
def _import_plugins() -> None:
    """Only installed packages are imported, never a module that a config or a dataset names."""
    for plugin in entry_points(group="pglearn_datasets.plugins"):
        plugin.load()
