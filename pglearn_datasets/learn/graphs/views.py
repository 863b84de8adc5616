"""The three views. Labels and per-sample features derive from the formulation's schema."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pglearn_datasets.errors import PGLearnError, warn
from pglearn_datasets.formulations import Formulation, Key
from pglearn_datasets.formulations.arrays import Arrays, at_buses
from pglearn_datasets.formulations.source_fields import (
    finite_angle_limits,
    finite_limits,
    has_iron_losses,
    kink_fields,
    reactive_cost_fields,
    source_fields,
)
from pglearn_datasets.grid import Case
from pglearn_datasets.grid.parts import placed
from pglearn_datasets.learn.graphs.layout import Block, Feature, Features, Link, Stored, StoreKey, Summed

_BRANCH = ("smax", "dvamin", "dvamax", "g", "b", "gff", "gft", "gtf", "gtt", "bff", "bft", "btf", "btt")
_LIMITS = ("pgmin", "pgmax", "qgmin", "qgmax")
_NODE_NAMES = ("x", "y", "dual")
_EDGE_NAMES = ("edge_attr", "edge_label", "edge_dual")
_OPFDATA_LABELS = ("va", "vm", "pg", "qg", "pt", "qt", "pf", "qf")
_OPFDATA_GENERATORS = ("mbase", "pg", "pmin", "pmax", "qg", "qmin", "qmax", "vg", "c2", "c1", "c0")
_OPFDATA_BRANCHES = {
    "ac_line": ("angmin", "angmax", "b_fr", "b_to", "r", "x", "rate_a", "rate_b", "rate_c"),
    "transformer": ("angmin", "angmax", "r", "x", "rate_a", "rate_b", "rate_c", "tap", "shift", "b_fr", "b_to"),
}
# The columns that show a field of another name.
_FIELD_OF = {
    **{"c2": "quadratic_cost", "base_kv": "vnom", "angmin": "dvamin", "angmax": "dvamax", "rate_a": "smax"},
    **{"pg": "pg0", "pmin": "pgmin", "pmax": "pgmax", "qg": "qg0", "qmin": "qgmin", "qmax": "qgmax"},
}


@dataclass(frozen=True)
class Content:
    """What a view arranges: a case, and the columns of the formulation stored under `name`."""

    case: Case
    name: str
    formulation: Formulation
    dual: bool
    gen_outages: bool
    varying: Collection[str]
    """The fields of the case that differ by sample."""

    def fields(
        self, names: Sequence[str], parts: np.ndarray | slice = slice(None), source: Arrays | None = None
    ) -> dict[str, np.ndarray | Stored]:
        """Features from the fields of the case, or else from those in `source`."""
        known = {**(source or {}), **vars(self.case), **finite_limits(self.case), **kink_fields(self.case)}
        known |= finite_angle_limits(self.case)
        known["quadratic_cost"] = self.case.quadratic_cost

        def feature(field: str) -> np.ndarray | Stored:
            return Stored(f"case/{field}") if field in self.varying else known[field][parts]

        return {name: feature(_FIELD_OF.get(name, name)) for name in names}

    def inputs(self, axis: str | None) -> dict[str, Feature]:
        keys = {name: key for name, key in self.formulation.inputs.items() if not name.endswith("_status")}
        return _stored("input", keys, axis)

    def primal(self, axis: str | None, order: Sequence[str] = ()) -> dict[str, Feature]:
        labels = _stored(f"{self.name}/primal", self.formulation.primal, axis)
        return {name: labels[name] for name in order if name in labels} | labels

    def duals(self, axis: str | None) -> dict[str, Feature]:
        return _stored(f"{self.name}/dual", self.formulation.dual, axis) if self.dual else {}

    def block(
        self,
        store: StoreKey,
        axis: str,
        features: Features,
        links: tuple[Link, ...] = (),
        *,
        parts: np.ndarray | None = None,
        prefix: str = "",
        order: Sequence[str] = (),
    ) -> Block:
        """A block with features and labels, under PyG's usual names for nodes or edges."""
        names = [prefix + name for name in (_EDGE_NAMES if axis == "branch" else _NODE_NAMES)]
        groups = dict(zip(names, (features, self.primal(axis, order), self.duals(axis)), strict=True))
        return Block(
            store,
            axis,
            np.arange(self.case.size(axis)) if parts is None else parts,
            {name: group for name, group in groups.items() if group},
            links,
            is_nodes=axis != "branch" and not prefix,
            label=names[1] if groups[names[1]] else None,
            id={"branch": "e_id", "gen": f"{prefix or 'n_'}id"}.get(axis),
        )

    def whole(self) -> Block:
        """What belongs to no bus or branch."""
        return Block(None, None, np.arange(1), {"graph_dual": duals} if (duals := self.duals(None)) else {})


def hetero(content: Content) -> list[Block]:
    case, branches = content.case, content.fields(_BRANCH)
    forward, back = ("bus", "branch", "bus"), ("bus", "rev_branch", "bus")
    reverse = Link(back, "edge_index", (case.bus_to, case.bus_fr))
    return [
        content.whole(),
        content.block("bus", "bus", _bus_features(content)),
        content.block("generator", "gen", _gen_features(content), _attached("generator", case.gen_bus)),
        content.block("load", "load", content.inputs("load"), _attached("load", case.load_bus)),
        content.block(forward, "branch", branches, (Link(forward, "edge_index", (case.bus_fr, case.bus_to)),)),
        Block(back, "branch", np.arange(case.E), {"edge_attr": branches}, (reverse,), id="e_id"),
        *_dc_lines(content, ("bus", "dc_line", "bus")),
        *_dc_lines(content, ("bus", "rev_dc_line", "bus"), step=-1),
    ]


def homogeneous(content: Content) -> list[Block]:
    case, generators = content.case, _gen_features(content)

    def in_service(values: np.ndarray | Stored) -> Feature:
        if content.gen_outages:
            return Summed(case, case.gen_bus, "input/gen_status", values)
        if isinstance(values, Stored):
            return Summed(case, case.gen_bus, values.column)
        return at_buses(case, values, case.gen_bus)

    buses = _bus_features(content) | {name: Summed(case, case.load_bus, f"input/{name}") for name in ("pd", "qd")}
    summed = {**content.fields(_LIMITS), "generators": np.ones(case.G), **content.fields(["c1"])}
    buses |= {name: in_service(values) for name, values in summed.items()}

    twice = np.tile(np.arange(case.E), 2)
    branches = content.fields(_BRANCH, twice) | {"direction": np.repeat([1.0, -1.0], case.E)}
    ends = np.concatenate([case.bus_fr, case.bus_to]), np.concatenate([case.bus_to, case.bus_fr])
    return [
        content.whole(),
        content.block(None, "bus", buses),
        content.block(None, "gen", generators, (Link(None, "gen_index", (case.gen_bus,)),), prefix="gen_"),
        content.block(None, "branch", branches, (Link(None, "edge_index", ends),), parts=twice),
        *_dc_lines(content, None),
    ]


def opfdata(content: Content) -> list[Block]:
    """The stores and columns of `torch_geometric.datasets.OPFDataset`."""
    if content.inputs("gen"):
        raise PGLearnError(f"The opfdata view has no columns for the reserves of {content.name}. Use view='hetero'.")
    _warn_of_what_opfdata_lacks(content.case)
    case, order, source = content.case, _OPFDATA_LABELS, source_fields(content.case)
    buses = content.fields(("base_kv", "bus_type", "vmin", "vmax"), source=source)
    generators = content.fields(_OPFDATA_GENERATORS, source=source)
    shunts = np.flatnonzero((case.gs != 0) | (case.bs != 0))
    blocks = [
        content.whole(),
        content.block("bus", "bus", buses, order=order),
        content.block("generator", "gen", generators, _attached("generator", case.gen_bus), order=order),
        content.block("load", "load", content.inputs("load"), _attached("load", case.load_bus)),
        Block("shunt", "bus", shunts, {"x": content.fields(("bs", "gs"), shunts)}, _attached("shunt", shunts), True),
    ]
    for kind, names in _OPFDATA_BRANCHES.items():
        store, parts = ("bus", kind, "bus"), np.flatnonzero(source["transformer"] == (kind == "transformer"))
        link = Link(store, "edge_index", (case.bus_fr[parts], case.bus_to[parts]))
        features = content.fields(names, parts, source)
        blocks.append(content.block(store, "branch", features, (link,), parts=parts, order=order))
    return blocks


VIEWS: Mapping[str, Callable[[Content], list[Block]]] = {view.__name__: view for view in (hetero, homogeneous, opfdata)}


def _stored(prefix: str, keys: Mapping[str, Key], axis: str | None) -> dict[str, Feature]:
    return {
        name if component is None else f"{name}[{component}]": Stored(f"{prefix}/{name}", component)
        for name, key in keys.items()
        if key.axis == axis
        for component in (range(key.width) if key.width else [None])
    }


def _bus_features(content: Content) -> dict[str, Feature]:
    is_ref = np.arange(content.case.N) == content.case.island_ref
    return {**content.fields(("vnom", "vmin", "vmax", "gs", "bs")), "is_ref": is_ref}


def _gen_features(content: Content) -> dict[str, Feature]:
    case = content.case
    features = {**content.fields((*_LIMITS, "c2", "c1", "c0")), **content.inputs("gen")}
    if len(case.dcline_from):
        features["terminal"] = placed(-1.0 * case.is_terminal, case.dcline_from, 1.0)
    return features | content.fields(list(kink_fields(case))) | reactive_cost_fields(case)


def _dc_lines(content: Content, store: StoreKey, step: int = 1) -> list[Block]:
    """An edge stands for its sending terminal, so it has that generator's limits, id and outages."""
    case = content.case
    if not len(case.dcline_from):
        return []
    attribute, index, ids = (
        ("edge_attr", "edge_index", "e_id") if store else ("dcline_attr", "dcline_index", "dcline_id")
    )
    features = {**content.fields(("pgmin", "pgmax"), case.dcline_from), "loss": case.dcline_loss}
    link = Link(store, index, (case.gen_bus[case.dcline_from], case.gen_bus[case.dcline_to])[::step])
    return [Block(store, "gen", case.dcline_from, {attribute: features}, (link,), id=ids)]


def _warn_of_what_opfdata_lacks(case: Case) -> None:
    parts = {
        "the kinks of piecewise costs (c1 is the first slope)": len(case.kink_gen),
        "DC lines (each shows as two unconnected generators)": len(case.dcline_from),
        "reactive costs": len(case.qcost_gen),
        "iron losses": has_iron_losses(case),
    }
    if lacking := [name for name, present in parts.items() if present]:
        warn(f"The opfdata view has no place for {' or '.join(lacking)}, which the labels obey. Use view='hetero'.")


def _attached(kind: str, buses: np.ndarray) -> tuple[Link, ...]:
    return (
        Link((kind, f"{kind}_link", "bus"), "edge_index", (None, buses)),
        Link(("bus", f"{kind}_link", kind), "edge_index", (buses, None)),
    )
