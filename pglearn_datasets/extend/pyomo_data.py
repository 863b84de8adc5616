"""From what a user gives as a formulation and a sample to the numbers of a Pyomo model."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError, unknown, warn
from pglearn_datasets.formulations import EconomicDispatch, Formulation, get_formulation
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.columns import Batch, under
from pglearn_datasets.formulations.instance import FIELDS, varied
from pglearn_datasets.grid.case import ARRAYS, Case
from pglearn_datasets.solvers.batch import default_inputs

GivenFormulation = str | Formulation | type[Formulation]


def as_formulation(given: GivenFormulation) -> Formulation:
    if isinstance(given, Formulation):
        return given
    return given() if isinstance(given, type) else get_formulation(given)


def sample_inputs(formulation: Formulation, sample: Mapping[str, Any] | None) -> Batch:
    """The inputs in a dataset's row or in a mapping, as arrays under their short keys."""
    if not isinstance(sample, Mapping | None):
        raise PGLearnError(f'The sample must map names to arrays, as in {{"pd": pd}}; got a {type(sample).__name__}.')
    given = {str(name): value for name, value in (sample or {}).items()}
    given |= under(given, "input")
    known = dict.fromkeys([*EconomicDispatch.inputs, *formulation.inputs, *FIELDS, *varied(given)])
    short = {name: values for name, values in given.items() if "/" not in name}
    for name in sorted(short.keys() - {*known, "seed", "timestamp"}):
        warn(f"A part of the sample is not used. {unknown('input', name, known)}")
    return {name: _numbers(name, values) if name in known else values for name, values in short.items()}


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values)
        return array if array.dtype == bool and name.endswith("_status") else array.astype(float)
    except (TypeError, ValueError):
        raise PGLearnError(f"The sample's {name} is not an array of numbers.") from None


def plain_numbers(case: Case, sample: Arrays) -> SimpleNamespace:
    """Plain Python numbers, with demand summed by bus and only the parts in service listed at each bus."""
    inputs = {}
    for name, (default,) in default_inputs(case).items():
        inputs[name] = np.asarray(sample.get(name, default), float)
        if inputs[name].shape != default.shape:
            raise PGLearnError(
                f"The sample's {name} has shape {inputs[name].shape}; {case.case} needs {default.shape}."
            )
    arrays = {name: getattr(case, name) for names in ARRAYS.values() for name in names} | inputs
    arrays |= {name: np.bincount(case.load_bus, inputs[name], case.N) for name in ("pd", "qd")}
    d = SimpleNamespace(case=case, **{name: array.tolist() for name, array in arrays.items()})
    d.c2, d.dc_b, d.dc_shift = (values.tolist() for values in (case.quadratic_cost, case.dc_b, case.dc_shift))
    d.arriving = [[] for _ in range(case.N)]
    for sending, receiving, loss in zip(d.dcline_from, d.dcline_to, d.dcline_loss, strict=True):
        d.arriving[d.gen_bus[receiving]] += [(sending, 1 - loss)] if d.gen_status[sending] else []
    d.gens = [[g for g in gens if d.gen_status[g]] for gens in case.bus_gens]
    d.leaving = [[e for e in arcs if d.branch_status[e]] for arcs in case.bus_arcs_fr]
    d.entering = [[e for e in arcs if d.branch_status[e]] for arcs in case.bus_arcs_to]
    return d
