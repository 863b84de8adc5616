"""The paper's models in Pyomo, written from the paper and sharing no constraint with the solvers or the checks."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.extend.pyomo_data import GivenFormulation, as_formulation, plain_numbers, sample_inputs
from pglearn_datasets.formulations import ACOPF, DCOPF, SOCOPF, EconomicDispatch, SOCOPFQuad
from pglearn_datasets.formulations.instance import sample_case
from pglearn_datasets.formulations.ptdf import is_cut
from pglearn_datasets.solvers.branches import idle_voltages
from pglearn_datasets.storage.cases import GivenCase, load_case


def to_pyomo(
    case: GivenCase, formulation: GivenFormulation = "ACOPF", sample: Mapping[str, Any] | None = None
) -> pyo.ConcreteModel:
    """One instance as a Pyomo model, to change or to solve as you like.

    Args:
        case: The grid: anything that `load_case` takes.
        formulation: A name such as `ACOPF`, `SOCOPF`, `DCOPF` or `ED`, or a `Formulation`. A subclass of a built-in
            one gets that one's model. The SDP formulations have none.
        sample: A row of a dataset, or a mapping with any of one sample's inputs, such as `pd`, `gen_status` or `smax`,
            in per unit. The case gives the rest.

    Returns:
        A model whose objective is `cost`. Its variables and constraints have the dataset's names, and 0-based indices.

    Example:
        ```python
        import pyomo.environ as pyo

        from pglearn_datasets import load_case, to_pyomo

        case = load_case("14_ieee")
        model = to_pyomo(case, "DCOPF", {"pd": 1.1 * case.pd})
        model.cap = pyo.Constraint(expr=model.pg[0] <= 2.5)
        pyo.SolverFactory("highs").solve(model)
        print(pyo.value(model.cost), model.pg[1].value)
        ```
    """
    kind = as_formulation(formulation)
    inputs = sample_inputs(kind, sample)
    grid = sample_case(load_case(case), inputs)
    kind.check_case(grid)
    d = plain_numbers(grid, inputs)
    m = pyo.ConcreteModel(name=f"{kind.kind} of {grid.case}")
    m.buses, m.gens, m.branches = (pyo.Set(initialize=range(count)) for count in (grid.N, grid.G, grid.E))
    m.pg = _switched(m.gens, d.pgmin, d.pgmax, d.gen_status)
    m.cost = pyo.Objective(
        expr=sum(d.c2[g] * m.pg[g] ** 2 + d.c1[g] * m.pg[g] + d.c0[g] for g in m.gens if d.gen_status[g])
        if any(d.c2)
        else sum(d.gen_status[g] * (d.c1[g] * m.pg[g] + d.c0[g]) for g in m.gens)
    )
    if d.kink_gen:
        _piecewise_costs(m, d)
    if isinstance(kind, ACOPF):
        _acopf(m, d)
    elif isinstance(kind, SOCOPF | SOCOPFQuad):
        _socopf(m, d)
    elif isinstance(kind, DCOPF):
        _dcopf(m, d)
    elif isinstance(kind, EconomicDispatch):
        _economic_dispatch(m, d, kind)
    else:
        raise PGLearnError(f"{kind.kind} has no Pyomo model: it extends no built-in formulation, or is an SDP.")
    for g, *terms in zip(d.qcost_gen, d.qcost_0, d.qcost_1, d.qcost_2, strict=True) if "qg" in kind.primal else ():
        m.cost.expr += d.gen_status[g] * sum(c * m.qg[g] ** power for power, c in enumerate(terms) if c)
    return m


def _piecewise_costs(m: Any, d: Any) -> None:
    """The output `beyond` each kink costs what the slope rises by there."""
    m.kinks = pyo.Set(initialize=range(len(d.kink_gen)))
    m.beyond = pyo.Var(m.kinks, bounds=(0, None))
    m.kink = _each(m.kinks, lambda k: m.beyond[k] - m.pg[d.kink_gen[k]] >= -d.kink_pg[k])
    slope = list(d.c1)
    for k, g in enumerate(d.kink_gen):
        m.cost.expr += d.gen_status[g] * (d.kink_slope[k] - slope[g]) * m.beyond[k]
        slope[g] = d.kink_slope[k]


def _acopf(m: Any, d: Any) -> None:
    m.vm = pyo.Var(
        m.buses, bounds=lambda _, i: (d.vmin[i], d.vmax[i]), initialize=lambda _, i: (d.vmin[i] + d.vmax[i]) / 2
    )
    angle = _angles(m, d)
    if d.case.shift.any():  # equal angles are no place to start
        m.va.set_values(dict(enumerate(idle_voltages(d.case)[1].tolist())))
    product = [m.vm[i] * m.vm[j] for i, j in zip(d.bus_fr, d.bus_to, strict=True)]
    wr, wi = ([product[e] * turn(angle[e]) for e in m.branches] for turn in (pyo.cos, pyo.sin))
    _power_flow(m, d, [m.vm[i] ** 2 for i in m.buses], wr, wi)


def _socopf(m: Any, d: Any) -> None:
    on = d.branch_status
    limits = list(zip(d.dvamin, d.dvamax, strict=True))
    wide = [max(-low, high) >= math.pi / 2 for low, high in limits]
    # The extremes of vm_i·vm_j·cos θ and vm_i·vm_j·sin θ are at the limits, or at θ = 0. Wide limits do not count.
    axes = [quarter * math.pi / 2 for quarter in range(4)]
    corners = [
        [
            (size * math.cos(angle), size * math.sin(angle))
            for size in (d.vmin[i] * d.vmin[j], d.vmax[i] * d.vmax[j])
            for angle in (axes if is_wide else (low, high, min(max(0, low), high)))
        ]
        for i, j, (low, high), is_wide in zip(d.bus_fr, d.bus_to, limits, wide, strict=True)
    ]
    least, most = (np.transpose([pick(each, axis=0) for each in corners]).tolist() for pick in (np.min, np.max))
    m.w = pyo.Var(m.buses, bounds=lambda _, i: (d.vmin[i] ** 2, d.vmax[i] ** 2))
    m.wr, m.wi = _switched(m.branches, least[0], most[0], on), _switched(m.branches, least[1], most[1], on)
    _power_flow(m, d, m.w, m.wr, m.wi)
    m.jabr = _each(m.branches, lambda e: m.wr[e] ** 2 + m.wi[e] ** 2 - m.w[d.bus_fr[e]] * m.w[d.bus_to[e]] <= 0)

    def past(e: int, limit: float) -> Any:
        """wi − tan(limit)·wr. Wide limits are measured from their middle."""
        middle = sum(limits[e]) / 2 * wide[e]
        cos, sin = math.cos(middle), math.sin(middle)
        return cos * m.wi[e] - sin * m.wr[e] - math.tan(limit - middle) * (cos * m.wr[e] + sin * m.wi[e])

    convex = [on[e] and high - low < math.pi for e, (low, high) in enumerate(limits)]
    m.va_diff_lb = _each(m.branches, lambda e: past(e, d.dvamin[e]) >= 0, convex)
    m.va_diff_ub = _each(m.branches, lambda e: past(e, d.dvamax[e]) <= 0, convex)


def _dcopf(m: Any, d: Any) -> None:
    angle = _angles(m, d)
    m.pf = _switched(m.branches, [-limit for limit in d.smax], d.smax, d.branch_status)
    m.kcl_p = _each(
        m.buses,
        lambda i: (
            _supplied(m, d, i) - _total(m.pf, d.leaving[i]) + _total(m.pf, d.entering[i]) - d.pd[i] - d.gs[i] == 0
        ),
    )
    m.ohm_pf = _each(m.branches, lambda e: d.branch_status[e] * d.dc_b[e] * (angle[e] - d.dc_shift[e]) - m.pf[e] == 0)


def _economic_dispatch(m: Any, d: Any, kind: EconomicDispatch) -> None:
    on, running = d.branch_status, [g for g in m.gens if d.gen_status[g]]
    if is_cut(d.case, susceptance := np.array(on) * d.dc_b):
        raise PGLearnError("Economic dispatch has no PTDF here: branches that are out, or have x = 0, cut the grid.")
    incidence = d.case.A.toarray()
    weighted = susceptance[:, None] * incidence
    others = [i for i in m.buses if i != d.case.ref_bus]
    ptdf = np.zeros_like(incidence)
    ptdf[:, others] = np.linalg.solve((incidence.T @ weighted)[np.ix_(others, others)], weighted[:, others].T).T
    shifted = susceptance * d.dc_shift
    fixed = (ptdf @ (d.pd - incidence.T @ shifted) + shifted).tolist()
    supplied = {i: _supplied(m, d, i) for i in m.buses if d.gens[i] or d.arriving[i]}

    m.pg.setlb(None)
    m.pg.setub(None)
    m.r = _switched(m.gens, d.rmin, d.rmax, d.gen_status)
    m.pf = pyo.Var(m.branches)
    m.δf = _switched(m.branches, [0] * len(on), [math.inf if kind.soft_thermal_limit else 0] * len(on), on)
    m.cost.expr += kind.thermal_penalty * _total(m.δf, m.branches)
    soft = float(kind.soft_thermal_limit)
    m.power_balance = pyo.Constraint(expr=sum(supplied.values()) == sum(d.pd))
    m.reserve_requirement = pyo.Constraint(expr=_total(m.r, running) >= d.reserve_requirement)
    m.ptdf_flow = _each(
        m.branches, lambda e: sum(float(ptdf[e, i]) * supplied[i] for i in supplied) - m.pf[e] == fixed[e]
    )
    m.pg_lb = _each(m.gens, lambda g: m.pg[g] >= (d.pgmin[g] if d.gen_status[g] else 0))
    m.pg_ub = _each(m.gens, lambda g: m.pg[g] + m.r[g] <= (d.pgmax[g] if d.gen_status[g] else 0))
    m.pf_lb = _each(m.branches, lambda e: m.pf[e] + soft * m.δf[e] >= -on[e] * d.smax[e])
    m.pf_ub = _each(m.branches, lambda e: m.pf[e] - soft * m.δf[e] <= on[e] * d.smax[e])


def _angles(m: Any, d: Any) -> list[Any]:
    """Add the bus angles with their constraints, and return each branch's difference."""
    m.va = pyo.Var(m.buses, initialize=0.0, bounds=lambda _, i: (0, 0) if i in d.other_refs else (None, None))
    angle = [m.va[i] - m.va[j] for i, j in zip(d.bus_fr, d.bus_to, strict=True)]
    m.slack_bus = pyo.Constraint(expr=m.va[d.case.ref_bus] == 0)
    limited = (d.case.has_angle_limit * d.branch_status).tolist()
    m.va_diff = _each(m.branches, lambda e: (d.dvamin[e], angle[e], d.dvamax[e]), limited)
    return angle


def _power_flow(m: Any, d: Any, w: Any, wr: Any, wi: Any) -> None:
    """Kirchhoff's and Ohm's laws and the ratings, with w = |V|² and wr + j·wi = V_from·conj(V_to)."""
    on, fr, to = d.branch_status, d.bus_fr, d.bus_to
    m.qg = _switched(m.gens, d.qgmin, d.qgmax, d.gen_status)
    m.pf, m.qf, m.pt, m.qt = (_switched(m.branches, [-limit for limit in d.smax], d.smax, on) for _ in range(4))

    def sent(i: int, at_from: Any, at_to: Any) -> Any:
        return _total(at_from, d.leaving[i]) + _total(at_to, d.entering[i])

    m.kcl_p = _each(m.buses, lambda i: _supplied(m, d, i) - sent(i, m.pf, m.pt) - d.gs[i] * w[i] == d.pd[i])
    m.kcl_q = _each(m.buses, lambda i: _total(m.qg, d.gens[i]) - sent(i, m.qf, m.qt) + d.bs[i] * w[i] == d.qd[i])
    each = m.branches
    m.ohm_pf = _each(each, lambda e: on[e] * (d.gff[e] * w[fr[e]] + d.gft[e] * wr[e] + d.bft[e] * wi[e]) - m.pf[e] == 0)
    m.ohm_qf = _each(each, lambda e: on[e] * (d.gft[e] * wi[e] - d.bff[e] * w[fr[e]] - d.bft[e] * wr[e]) - m.qf[e] == 0)
    m.ohm_pt = _each(each, lambda e: on[e] * (d.gtt[e] * w[to[e]] + d.gtf[e] * wr[e] - d.btf[e] * wi[e]) - m.pt[e] == 0)
    m.ohm_qt = _each(
        each, lambda e: -on[e] * (d.btt[e] * w[to[e]] + d.btf[e] * wr[e] + d.gtf[e] * wi[e]) - m.qt[e] == 0
    )
    m.sm_fr = _each(each, lambda e: m.pf[e] ** 2 + m.qf[e] ** 2 <= d.smax[e] ** 2)
    m.sm_to = _each(each, lambda e: m.pt[e] ** 2 + m.qt[e] ** 2 <= d.smax[e] ** 2)


def _supplied(m: Any, d: Any, i: int) -> Any:
    """The active power of a bus's generators, and what DC lines bring to it. A terminal's pg is minus what it sends."""
    return _total(m.pg, d.gens[i]) - sum(kept * m.pg[g] for g, kept in d.arriving[i])


def _each(parts: Any, rule: Any, status: list[int] | None = None) -> pyo.Constraint:
    """A constraint for each part, or for each that is in service."""
    return pyo.Constraint(parts, rule=lambda _, k: rule(k) if status is None or status[k] else pyo.Constraint.Skip)


def _switched(parts: Any, lower: list[float], upper: list[float], status: list[int]) -> pyo.Var:
    return pyo.Var(parts, bounds=lambda _, k: (lower[k], upper[k]) if status[k] else (0, 0))


def _total(variable: Any, parts: Any) -> Any:
    return sum(variable[k] for k in parts)
