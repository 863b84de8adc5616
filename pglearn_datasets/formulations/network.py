"""The parts of a model that several formulations share."""

from pglearn_datasets.formulations.arrays import Array, Arrays, Grid, at_buses, in_service
from pglearn_datasets.formulations.constraints import Between, Constraint, Equal
from pglearn_datasets.formulations.schema import BRANCH, BUS, Bounds

FLOWS = ("pf", "qf", "pt", "qt")
POWER_FLOW_ROWS = {"kcl_p": BUS, "kcl_q": BUS} | {f"ohm_{flow}": BRANCH for flow in FLOWS}


def switched_bounds(lower: Array, upper: Array, status: Array | None) -> tuple[Array, Array]:
    """A part that is out has both limits at 0."""
    return in_service(lower, status), in_service(upper, status)


def power_bounds(case: Grid, inputs: Arrays) -> Bounds:
    """The limits of pg, qg and the four flows."""
    gens = inputs.get("gen_status")
    return {
        "pg": switched_bounds(case.pgmin, case.pgmax, gens),
        "qg": switched_bounds(case.qgmin, case.qgmax, gens),
        **dict.fromkeys(FLOWS, switched_bounds(-case.smax, case.smax, inputs.get("branch_status"))),
    }


def angle_difference(case: Grid, va: Array) -> Array:
    return va[..., case.bus_fr] - va[..., case.bus_to]


def angle_limits(case: Grid, inputs: Arrays, difference: Array) -> Between:
    return Between(*(where_limited(case, inputs, side) for side in (case.dvamin, difference, case.dvamax)))


def where_limited(case: Grid, inputs: Arrays, per_branch: Array) -> Array:
    """0 for a branch that is out or has no angle limit, whose row is then 0 ≤ 0 ≤ 0."""
    if len(case.wide_branches):
        per_branch = in_service(per_branch, case.has_angle_limit)
    return in_service(per_branch, inputs.get("branch_status"))


def reference_angles(case: Grid, va: Array) -> Equal:
    """The row is one number, so with several islands it is Σ|va| over their reference buses."""
    if not len(case.other_refs):
        return Equal(va[..., case.ref_bus])
    return Equal(sum(abs(va[..., case.ref_buses])[..., island] for island in range(len(case.ref_buses))))


def at_references(case: Grid, y: Array) -> Array:
    """The gradient of `reference_angles`, times its dual."""
    return y[..., None] * case.is_ref


def outflow(case: Grid, per_branch: Array) -> Array:
    """Aᵀ·values: the sum over the branches that leave each bus, less the sum over those that enter it."""
    return at_buses(case, per_branch, case.bus_fr) - at_buses(case, per_branch, case.bus_to)


def net_injection(case: Grid, inputs: Arrays, generation: Array, demand: Array, reactive: bool = False) -> Array:
    """Generation less demand, by bus. Active power also arrives over DC lines."""
    supplied = in_service(generation, inputs.get("gen_status"))
    net = at_buses(case, supplied, case.gen_bus) - at_buses(case, demand, case.load_bus)
    if reactive or not len(case.dcline_from):
        return net
    return net + at_buses(case, (supplied * case.far_share)[..., case.dcline_from], case.gen_bus[case.dcline_to])


def generator_prices(case: Grid, inputs: Arrays, price: Array) -> Array:
    """What a unit of each pg is worth at these prices: the transpose of `net_injection`."""
    worth = price[..., case.gen_bus]
    if len(case.dcline_from):
        worth = worth + price[..., case.far_bus] * case.far_share
    return in_service(worth, inputs.get("gen_status"))


def branch_flows(case: Grid, inputs: Arrays, w: Array, wr: Array, wi: Array) -> dict[str, Array]:
    """Ohm's law, with w = |V|² at each bus and wr + j·wi = V_from·conj(V_to) on each branch."""
    w_fr, w_to = w[..., case.bus_fr], w[..., case.bus_to]
    flows = {
        "pf": case.gff * w_fr + case.gft * wr + case.bft * wi,
        "qf": -case.bff * w_fr - case.bft * wr + case.gft * wi,
        "pt": case.gtt * w_to + case.gtf * wr - case.btf * wi,
        "qt": -case.btt * w_to - case.btf * wr - case.gtf * wi,
    }
    return {name: in_service(flow, inputs.get("branch_status")) for name, flow in flows.items()}


def power_flow_rows(case: Grid, inputs: Arrays, x: Arrays, w: Array, wr: Array, wi: Array) -> dict[str, Constraint]:
    """Kirchhoff's law (generation − flows − shunt − demand) and Ohm's law (voltage expression − flow)."""
    status = inputs.get("branch_status")

    def leaving(at_from: str, at_to: str) -> Array:
        from_side = at_buses(case, in_service(x[at_from], status), case.bus_fr)
        return from_side + at_buses(case, in_service(x[at_to], status), case.bus_to)

    reactive = net_injection(case, inputs, x["qg"], inputs["qd"], reactive=True)
    return {
        "kcl_p": Equal(net_injection(case, inputs, x["pg"], inputs["pd"]) - leaving("pf", "pt") - case.gs * w),
        "kcl_q": Equal(reactive - leaving("qf", "qt") + case.bs * w),
        **{f"ohm_{name}": Equal(flow - x[name]) for name, flow in branch_flows(case, inputs, w, wr, wi).items()},
    }


def power_flow_gradients(case: Grid, inputs: Arrays, y: Arrays) -> dict[str, Array]:
    """Σ y·∇c over `power_flow_rows`, with respect to pg, qg, the flows, w, wr and wi."""
    gens, branches = inputs.get("gen_status"), inputs.get("branch_status")
    p, q = y["kcl_p"], y["kcl_q"]
    pf, qf, pt, qt = (in_service(y[f"ohm_{name}"], branches) for name in FLOWS)
    at_ends = at_buses(case, case.gff * pf - case.bff * qf, case.bus_fr)
    at_ends = at_ends + at_buses(case, case.gtt * pt - case.btt * qt, case.bus_to)
    return {
        "pg": generator_prices(case, inputs, p),
        "qg": in_service(q[..., case.gen_bus], gens),
        "pf": -in_service(p[..., case.bus_fr], branches) - y["ohm_pf"],
        "qf": -in_service(q[..., case.bus_fr], branches) - y["ohm_qf"],
        "pt": -in_service(p[..., case.bus_to], branches) - y["ohm_pt"],
        "qt": -in_service(q[..., case.bus_to], branches) - y["ohm_qt"],
        "w": at_ends - case.gs * p + case.bs * q,
        "wr": case.gft * pf - case.bft * qf + case.gtf * pt - case.btf * qt,
        "wi": case.bft * pf + case.gft * qf - case.btf * pt - case.gtf * qt,
    }
