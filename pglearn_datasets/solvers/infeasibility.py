"""Why a case is infeasible: the point that breaks its limits least, and the limits that it breaks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pglearn_datasets.formulations import ACOPF, DCOPF, SOCOPF, EconomicDispatch, Formulation, network
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.columns import Batch, Termination, take
from pglearn_datasets.formulations.registry import built_in_kind
from pglearn_datasets.formulations.schema import Bounds
from pglearn_datasets.formulations.socopf import turned
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.batch import default_inputs
from pglearn_datasets.solvers.reference import clarabel, highs, ipopt
from pglearn_datasets.solvers.reference.ac_program import ACProgram
from pglearn_datasets.solvers.reference.blocks import Cost
from pglearn_datasets.solvers.reference.elastic import ElasticAC, ElasticConic
from pglearn_datasets.solvers.reference.programs import dc_program, dispatch_program
from pglearn_datasets.solvers.reference.series_program import SeriesProgram

# Per unit of voltage, per radian, and per mean load. What a real grid lets slip first is cheapest: a feeder's voltages
# sag long before it sheds load, and an overloaded line is blamed before the generators behind it.
_WEIGHTS = {"voltage": 10.0, "angle": 10.0, "flow": 1.0, "reactive power": 1.0, "active power": 4.0}
_BALANCES = {"kcl_p": "active balance", "kcl_q": "reactive balance"}
_WEIGHTS |= dict.fromkeys(_BALANCES.values(), 100.0)
_A_LITTLE_MORE = 1.2
_NOISE = 1e-6  # per unit or radians
_VOLTAGES = np.array([0.5, 1.5])  # times the limits. Further out, power is missing instead
_FREE = dict.fromkeys(network.FLOWS, (-np.inf, np.inf))  # these bounds only repeat the ratings
# AC needs these where Ipopt is absent or fails. Unlike SOC, DC cannot burn a surplus. What cures AC cures SDP.
_STAND_INS: dict[str, tuple[Formulation, ...]] = {"ACOPF": (SOCOPF(), DCOPF()), "SOCOPFQuad": (SOCOPF(),)}
_STAND_INS |= dict.fromkeys(("SDPOPF", "SparseSDPOPF"), (ACOPF(), SOCOPF()))
_FOUND = (Termination.LOCALLY_SOLVED, Termination.ALMOST_LOCALLY_SOLVED)


@dataclass(frozen=True)
class Violation:
    """A `quantity` of the part `at` on an `axis` has a `value` beyond its `limit`, in per unit or radians.

    A balance is what is left over at a bus, and its limit is 0.
    """

    quantity: str
    axis: str
    at: int
    value: float
    limit: float

    @property
    def amount(self) -> float:
        return abs(self.value - self.limit)


@dataclass(frozen=True)
class LeastViolation:
    """`violations` are those of the model `kind`, and the weightiest comes first."""

    kind: str
    violations: list[Violation]


def is_explained(formulation: Formulation) -> bool:
    """A plug-in has constraints that are unknown here."""
    return built_in_kind(formulation) in (*_SOLVERS, *_STAND_INS)


def least_violation(formulation: Formulation, case: Case, time_limit: float) -> LeastViolation | None:
    """At the case's own demand, or None if the solvers fail. `time_limit` is for each run."""
    inputs = take(default_inputs(case), 0)
    own = [formulation] if formulation.kind in _SOLVERS else []
    for model in (*own, *_STAND_INS.get(formulation.kind, ())):
        found = _ranked(model, case, inputs, time_limit)
        if found and found[0].quantity == "active power" and any(each.quantity != "active power" for each in found):
            # The others may only buy a little less of it, through the losses. Then they are no causes.
            plainer = _ranked(model, case, inputs, time_limit, discount=1e-3)
            found = plainer if plainer and _active_power(plainer) <= _A_LITTLE_MORE * _active_power(found) else found
        if found or (found is not None and model is formulation):
            return LeastViolation(model.kind, found)
    return None


def _ranked(
    model: Formulation, case: Case, inputs: Arrays, seconds: float, discount: float = 1.0
) -> list[Violation] | None:
    weights = _weights(case, inputs)
    prices = _prices(case, weights | {"active power": discount * weights["active power"]})
    if not (x := _SOLVERS[model.kind](model, case, inputs, prices, seconds)):
        return None
    return sorted(_violations(model, case, inputs, x), key=lambda each: -weights[each.quantity] * each.amount)


def _active_power(violations: list[Violation]) -> float:
    return sum(each.amount for each in violations if each.quantity == "active power")


def _weights(case: Case, inputs: Arrays) -> dict[str, float]:
    """Per unit. Measuring power in loads makes them independent of the grid's size and base."""
    loads = np.hypot(inputs["pd"], inputs["qd"])
    loads = loads[loads > 0] if loads.any() else np.ones(1)
    # A few giant loads must not make it cheap to shed the others.
    units = {"voltage": 1.0, "angle": 1.0} | dict.fromkeys(_BALANCES.values(), min(np.median(loads), loads.mean()))
    return {name: float(weight / units.get(name, loads.mean())) for name, weight in _WEIGHTS.items()}


def _prices(case: Case, weights: dict[str, float]) -> Batch:
    """By part, for every quantity."""
    held = np.isin(np.arange(case.N), case.gen_bus)
    prices = {name: np.array(weight) for name, weight in weights.items()}
    # Raising a source would otherwise be the cheapest cure for all the buses that it feeds.
    prices["voltage"] = weights["voltage"] * np.where(held, 2 * case.N / max(held.sum(), 1), 1)
    # A DC line's limit is a rating. A condenser's 0 MW and a line's standing loss are no limits at all.
    is_idle = ((case.pgmin == 0) & (case.pgmax == 0)) | np.isin(np.arange(case.G), case.dcline_to)
    by_unit = np.where(case.is_terminal, weights["flow"], weights["active power"])
    prices["active power"] = np.where(is_idle, 10 * weights["active balance"], by_unit)
    return prices


def _of_power_flow(prices: Batch) -> Batch:
    """The prices that AC and SOC state alike."""
    rows = {"pg": "active power", "qg": "reactive power", "va_diff": "angle", **_BALANCES}
    return {name: prices[quantity] for name, quantity in rows.items()}


def _ac(formulation: Formulation, case: Case, inputs: Arrays, prices: Batch, seconds: float) -> Arrays:
    if not ipopt.is_installed():
        return {}
    program = ACProgram(formulation, case, inputs, Cost({}, {}))
    # These rows are squares. A rating that only stands for none would give way for nothing.
    is_real = case.smax < 100 * (1 + np.hypot(inputs["pd"], inputs["qd"]).sum())
    at_each_end = np.where(is_real, prices["flow"] / (4 * case.smax.clip(min=_NOISE)), np.inf)
    own = {"vm": prices["voltage"], "sm_fr": at_each_end, "sm_to": at_each_end}
    elastic = ElasticAC(program, _of_power_flow(prices) | own, _FREE | {"vm": _outer_voltages(case)})
    termination, x, _ = ipopt.run(elastic, {"tol": 1e-8, "constr_viol_tol": _NOISE, "max_iter": 500}, seconds)
    return program.x.split(x) if termination in _FOUND else {}


def _soc(formulation: Formulation, case: Case, inputs: Arrays, prices: Batch, seconds: float) -> Arrays:
    """The bounds of wr and wi follow from the limits that give way, so they wait until it is known how far those do."""
    program = SeriesProgram(formulation, case, inputs)
    at_each_end = np.array([prices["flow"] / 2, np.inf, np.inf])
    by_name = _of_power_flow(prices) | {"w": prices["voltage"] / 2, "sm_fr": at_each_end, "sm_to": at_each_end}
    least, most = _outer_voltages(case)

    def solved(products: Bounds) -> Arrays:
        elastic = ElasticConic(program, by_name, _FREE | {"w": (least**2, most**2)} | products)
        attempts = (
            clarabel.solve(elastic, elastic.cost, clarabel.TIGHT | more, seconds) for more in ({}, *clarabel.RETRIES)
        )
        return next((outcome.primal for outcome in attempts if outcome.primal), {})

    x = solved(dict.fromkeys(("wr", "wi"), (-np.inf, np.inf)))
    if not x or case.is_wide.all():
        return x
    vm, angle = np.sqrt(x["w"]), _soc_angles(case, x)
    voltages = {"vmin": np.minimum(case.vmin, vm), "vmax": np.maximum(case.vmax, vm)}
    wider = replace(case, **voltages, dvamin=np.fmin(case.dvamin, angle), dvamax=np.fmax(case.dvamax, angle))
    bounds = formulation.bounds(wider, inputs)
    return solved({name: bounds[name] for name in ("wr", "wi")}) or x


def _linear(formulation: Formulation, case: Case, inputs: Arrays, prices: Batch, seconds: float) -> Arrays:
    is_dispatch = isinstance(formulation, EconomicDispatch)
    by_name = {"pg": prices["active power"], "pf": prices["flow"]}
    by_name |= {} if is_dispatch else {"kcl_p": prices["active balance"], "va_diff": prices["angle"]}
    elastic = ElasticConic((dispatch_program if is_dispatch else dc_program)(formulation, case, inputs), by_name, {})
    return highs.solve(elastic, elastic.cost, highs.TIGHT, seconds).primal


_SOLVERS = {"ACOPF": _ac, "SOCOPF": _soc, "DCOPF": _linear, "EconomicDispatch": _linear}


def _outer_voltages(case: Case) -> tuple[np.ndarray, np.ndarray]:
    return _VOLTAGES[0] * case.vmin, _VOLTAGES[1] * case.vmax


def _soc_angles(case: Case, x: Arrays) -> np.ndarray:
    """NaN where SOC has no angle limit."""
    real, imaginary = turned(case, x["wr"], x["wi"], -1)
    return np.where(case.has_sector, case.sector_centre + np.arctan2(imaginary, real), np.nan)


def _violations(formulation: Formulation, case: Case, inputs: Arrays, x: Arrays) -> Iterator[Violation]:
    ranges: dict[tuple[str, str], tuple] = {("active power", "gen"): (case.pgmin, x["pg"], case.pgmax)}
    if "qg" in x:
        ranges["reactive power", "gen"] = case.qgmin, x["qg"], case.qgmax
        ranges["voltage", "bus"] = case.vmin, x["vm"] if "vm" in x else np.sqrt(x["w"]), case.vmax
        ranges["flow", "branch"] = 0, np.maximum(np.hypot(x["pf"], x["qf"]), np.hypot(x["pt"], x["qt"])), case.smax
    elif not getattr(formulation, "soft_thermal_limit", False):
        ranges["flow", "branch"] = 0, np.abs(x["pf"]), case.smax
    if "va_diff" in formulation.rows:
        angle = network.angle_difference(case, x["va"]) if "va" in x else _soc_angles(case, x)
        ranges["angle", "branch"] = case.dvamin, angle, case.dvamax
        rows = formulation.constraints(case, inputs, x)
        for name, quantity in _BALANCES.items():
            ranges |= {(quantity, "bus"): (0, rows[name].value, 0)} if name in rows else {}  # type: ignore[union-attr]
    for (quantity, axis), (lower, values, upper) in ranges.items():
        limits = values.clip(lower, upper)
        for at in np.flatnonzero(np.abs(values - limits) > _NOISE).tolist():
            yield Violation(quantity, axis, at, float(values[at]), float(limits[at]))
