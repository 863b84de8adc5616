"""The immutable description of a grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from typing import Literal

import numpy as np
from scipy import sparse

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.grid import angles, derived, parts

Network = Literal["basic", "exact"]
NETWORKS: tuple[Network, ...] = ("basic", "exact")
DCModel = Literal["powermodels", "matpower"]
DC_MODELS: tuple[DCModel, ...] = ("powermodels", "matpower")

PUBLISHED_ARRAYS: Mapping[str, tuple[str, ...]] = {
    "bus": ("vnom", "gs", "bs", "vmin", "vmax"),
    "load": ("pd", "qd", "load_bus"),
    "gen": ("pgmin", "pgmax", "qgmin", "qgmax", "c0", "c1", "c2", "gen_bus"),
    "branch": (
        *("bus_fr", "bus_to", "smax", "dvamin", "dvamax", "g", "b"),
        *("gff", "gft", "gtf", "gtt", "bff", "bft", "btf", "btt"),
    ),
}
OPTIONAL_ARRAYS: Mapping[str, tuple[str, ...]] = {
    "kink": ("kink_gen", "kink_pg", "kink_slope"),
    "qcost": ("qcost_gen", "qcost_0", "qcost_1", "qcost_2"),
    "dcline": ("dcline_from", "dcline_to", "dcline_loss"),
    "other_ref": ("other_refs",),
    "dc_short": ("dc_shorts",),
}
ARRAYS = {**PUBLISHED_ARRAYS, **OPTIONAL_ARRAYS}
INDICES: Mapping[str, str] = {
    **dict.fromkeys(("load_bus", "gen_bus", "bus_fr", "bus_to", "other_refs"), "bus"),
    **dict.fromkeys(("kink_gen", "qcost_gen", "dcline_from", "dcline_to"), "gen"),
    "dc_shorts": "branch",
}
DERIVED = (
    *("quadratic_cost", "ref_buses", "island_ref", "far_bus", "far_share", "kink_first", "kink_previous"),
    *("dc_b", "dc_shift", "is_short", "inverse_tap", "wide_branches", "is_wide", "has_angle_limit"),
    *("has_sector", "sector_centre", "sector_low", "sector_high", "is_ref"),
)
"""The arrays that formulations read, and that follow from the others."""
_MAY_BE_INFINITE = ("pgmin", "pgmax", "qgmin", "qgmax", "dvamin", "dvamax")


def _none() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Case:
    """A grid, under the names of `case.json`. Get one from `load_case`.

    Values are in per unit of `base_mva` and in radians, costs are per hour, and indices count from 0. A case is
    immutable, and so are its arrays: `dataclasses.replace` makes a changed copy, and checks it. The arrays from
    `kink_gen` to `dc_shorts` are empty in a published case.

    Attributes:
        N: The number of buses.
        L: The number of loads.
        G: The number of generators. The two terminals of each DC line count too, after the real ones.
        E: The number of branches, that is of lines and transformers.
        case: The grid's name.
        network: How its file was read: `basic` or `exact`.
        base_mva: The MVA in one per unit.
        ref_bus: The reference bus, whose angle is 0.
        vnom: (N,) Nominal voltages, in kV.
        gs: (N,) Shunt conductances.
        bs: (N,) Shunt susceptances.
        vmin: (N,) Lower limits of the voltage magnitude.
        vmax: (N,) Upper limits of the voltage magnitude.
        pd: (L,) Nominal active demand.
        qd: (L,) Nominal reactive demand.
        load_bus: (L,) The bus of each load.
        pgmin: (G,) Lower limits of active output.
        pgmax: (G,) Upper limits of active output.
        qgmin: (G,) Lower limits of reactive output.
        qgmax: (G,) Upper limits of reactive output.
        c0: (G,) The constant in a generator's cost, c0 + c1·pg + c2·pg².
        c1: (G,) Its linear coefficient; in a piecewise cost, the slope before the first kink.
        c2: (G,) Its quadratic coefficient, which counts only in the `exact` network.
        gen_bus: (G,) The bus of each generator.
        bus_fr: (E,) The bus that each branch runs from.
        bus_to: (E,) The bus that it runs to.
        smax: (E,) Ratings, as apparent power.
        dvamin: (E,) Lower limits of va_from − va_to; −inf for none.
        dvamax: (E,) Upper limits of va_from − va_to; inf for none.
        g: (E,) Series conductances, where g + j·b = 1/(r + j·x).
        b: (E,) Series susceptances.
        gff: (E,) The real part of Yff. A branch draws Yff·V_from + Yft·V_to at its from end.
        gft: (E,) The real part of Yft.
        gtf: (E,) The real part of Ytf. A branch draws Ytf·V_from + Ytt·V_to at its to end.
        gtt: (E,) The real part of Ytt.
        bff: (E,) The imaginary part of Yff.
        bft: (E,) The imaginary part of Yft.
        btf: (E,) The imaginary part of Ytf.
        btt: (E,) The imaginary part of Ytt.
        extras: Arrays that no formulation needs, by name, such as the file's bus numbers in `bus_id`.
        kink_gen: The generator of each kink of a piecewise cost. Kinks are sorted by generator and output.
        kink_pg: The output at each kink.
        kink_slope: The cost's slope from that output on.
        qcost_gen: The generators whose reactive output has a cost.
        qcost_0: The constant in that cost, qcost_0 + qcost_1·qg + qcost_2·qg².
        qcost_1: Its linear coefficient.
        qcost_2: Its quadratic coefficient.
        dcline_from: The generator that is each DC line's sending terminal. Its pg is minus the power sent.
        dcline_to: The generator that is its receiving terminal. Its own pg is minus the standing loss.
        dcline_loss: The share of the power sent that does not arrive at the bus of `dcline_to`.
        other_refs: The reference bus of each island but that of `ref_bus`.
        dc_shorts: The branches with x = 0, for which DC flows take r as the reactance.
        dc_model: The model of DC flows: `powermodels` or `matpower`.
        ref_buses: The reference bus of each island, `ref_bus` first.
        island_ref: (N,) The reference bus of each bus.
        is_terminal: (G,) Which generators are the ends of DC lines.
        dc_b: (E,) A DC flow is dc_b·(va_from − va_to − dc_shift).
        dc_shift: (E,) The phase shifts that DC flows follow.

    Example:
        ```python
        from dataclasses import replace

        from pglearn_datasets import load_case

        case = load_case("14_ieee")
        print(case.N, "buses and", case.pd.sum() * case.base_mva, "MW of demand")
        weaker = replace(case, smax=0.8 * case.smax)
        ```
    """

    case: str
    network: Network
    base_mva: float
    ref_bus: int

    vnom: np.ndarray
    gs: np.ndarray
    bs: np.ndarray
    vmin: np.ndarray
    vmax: np.ndarray

    pd: np.ndarray
    qd: np.ndarray
    load_bus: np.ndarray

    pgmin: np.ndarray
    pgmax: np.ndarray
    qgmin: np.ndarray
    qgmax: np.ndarray
    c0: np.ndarray
    c1: np.ndarray
    c2: np.ndarray
    gen_bus: np.ndarray

    bus_fr: np.ndarray
    bus_to: np.ndarray
    smax: np.ndarray
    dvamin: np.ndarray
    dvamax: np.ndarray
    g: np.ndarray
    b: np.ndarray
    gff: np.ndarray
    gft: np.ndarray
    gtf: np.ndarray
    gtt: np.ndarray
    bff: np.ndarray
    bft: np.ndarray
    btf: np.ndarray
    btt: np.ndarray

    extras: Mapping[str, np.ndarray] = field(default_factory=dict)

    kink_gen: np.ndarray = field(default_factory=_none)
    kink_pg: np.ndarray = field(default_factory=_none)
    kink_slope: np.ndarray = field(default_factory=_none)
    qcost_gen: np.ndarray = field(default_factory=_none)
    qcost_0: np.ndarray = field(default_factory=_none)
    qcost_1: np.ndarray = field(default_factory=_none)
    qcost_2: np.ndarray = field(default_factory=_none)
    dcline_from: np.ndarray = field(default_factory=_none)
    dcline_to: np.ndarray = field(default_factory=_none)
    dcline_loss: np.ndarray = field(default_factory=_none)
    other_refs: np.ndarray = field(default_factory=_none)
    dc_shorts: np.ndarray = field(default_factory=_none)
    dc_model: DCModel = "powermodels"

    def __post_init__(self) -> None:
        if self.network not in NETWORKS:
            raise unknown("network mode", self.network, NETWORKS)
        if self.dc_model not in DC_MODELS:
            raise unknown("DC model", self.dc_model, DC_MODELS)
        for axis, names in ARRAYS.items():
            for name in names:
                object.__setattr__(self, name, self._checked(name, axis))
        object.__setattr__(self, "extras", {name: _read_only(value) for name, value in self.extras.items()})
        if not 0 <= self.ref_bus < self.N or self.ref_bus % 1:
            raise PGLearnError(f"The reference bus of {self.case} is not one of its {self.N} buses.")
        if fault := parts.first_fault(self):
            raise PGLearnError(f"In {self.case}, {fault}")

    def _checked(self, name: str, axis: str) -> np.ndarray:
        values = _read_only(getattr(self, name), np.float64)
        if values.shape != (self.size(axis),):
            raise PGLearnError(
                f"'{name}' of {self.case} has shape {values.shape}; it needs one value per {axis}, {self.size(axis)}."
            )
        if name in INDICES:
            bad = (values < 0) | (values >= self.size(INDICES[name])) | (values != np.floor(values))
        else:
            bad = np.isnan(values) if name in _MAY_BE_INFINITE else ~np.isfinite(values)
        if bad.any():
            needed = f"a {INDICES[name]} of the grid" if name in INDICES else "a finite number"
            raise PGLearnError(f"'{name}' of {self.case} is not {needed} at {axis} {int(bad.argmax()) + 1}.")
        return _read_only(values, np.int64) if name in INDICES else values

    def __repr__(self) -> str:
        return f"Case({self.case!r}, network={self.network!r}, N={self.N}, L={self.L}, G={self.G}, E={self.E})"

    def size(self, axis: str) -> int:
        """How many parts of one kind the grid has.

        Args:
            axis: `bus`, `load`, `gen`, `branch`, `kink` or `dcline`.
        """
        if axis not in ARRAYS:
            raise unknown("axis", axis, ARRAYS)
        return int(np.size(getattr(self, ARRAYS[axis][0])))

    @property
    def N(self) -> int:
        return self.size("bus")

    @property
    def L(self) -> int:
        return self.size("load")

    @property
    def G(self) -> int:
        return self.size("gen")

    @property
    def E(self) -> int:
        return self.size("branch")

    @cached_property
    def quadratic_cost(self) -> np.ndarray:
        """The `c2` that labels obey. A `basic` case may list one, but its costs are linear, so this is 0."""
        return self.c2 if self.network == "exact" else _read_only(np.zeros(self.G))

    ref_buses = cached_property(derived.ref_buses)
    island_ref = cached_property(parts.island_references)
    is_ref = cached_property(derived.is_ref)
    is_terminal = cached_property(derived.is_terminal)
    far_bus = cached_property(derived.far_bus)
    far_share = cached_property(derived.far_share)
    kink_first = cached_property(derived.kink_first)
    kink_previous = cached_property(derived.kink_previous)
    shift = cached_property(angles.phase_shifts)
    inverse_tap = cached_property(derived.inverse_tap)
    is_short = cached_property(derived.is_short)
    dc_b = cached_property(derived.dc_b)
    dc_shift = cached_property(derived.dc_shift)
    has_angle_limit = cached_property(derived.has_angle_limit)
    is_wide = cached_property(derived.is_wide)
    wide_branches = cached_property(derived.wide_branches)
    _sectors = cached_property(angles.sectors)
    has_sector, sector_centre, sector_low, sector_high = (
        property(attrgetter(f"_sectors.{name}")) for name in angles.Sectors._fields
    )

    @cached_property
    def A(self) -> sparse.csr_array:
        """The sparse (E, N) branch incidence matrix: +1 at the from bus, −1 at the to bus."""
        return sparse.csr_array((self._incidence(self.bus_fr) - self._incidence(self.bus_to)).T)

    @cached_property
    def Ag(self) -> sparse.csr_array:
        """The sparse (N, G) generator incidence matrix."""
        return self._incidence(self.gen_bus)

    @property
    def bus_arcs_fr(self) -> list[list[int]]:
        """For each bus, the branches that run from it."""
        return self._at_each_bus(self.bus_fr)

    @property
    def bus_arcs_to(self) -> list[list[int]]:
        """For each bus, the branches that run to it."""
        return self._at_each_bus(self.bus_to)

    @property
    def bus_gens(self) -> list[list[int]]:
        """For each bus, the generators at it."""
        return self._at_each_bus(self.gen_bus)

    @property
    def bus_loads(self) -> list[list[int]]:
        """For each bus, the loads at it."""
        return self._at_each_bus(self.load_bus)

    def _incidence(self, buses: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(buses)), (buses, np.arange(len(buses)))), shape=(self.N, len(buses)))

    def _at_each_bus(self, buses: np.ndarray) -> list[list[int]]:
        found: list[list[int]] = [[] for _ in range(self.N)]
        for part, bus in enumerate(buses.tolist()):
            found[bus].append(part)
        return found


def _read_only(values: object, dtype: type | None = None) -> np.ndarray:
    array: np.ndarray = np.array(values, dtype=dtype)
    array.flags.writeable = False
    return array
