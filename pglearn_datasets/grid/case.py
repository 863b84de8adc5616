"""The immutable description of a grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from typing import Literal

import numpy as np
from scipy import sparse

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.grid import angles, parts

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
    """A grid under the names of `case.json`: per unit, radians, read-only arrays and 0-based indices.

    `extras` holds arrays that no formulation needs, such as the source file's bus numbers. A published case has few,
    and none of these parts:

    - At a *kink*, the cost of generator `kink_gen` takes the slope `kink_slope`, from the output `kink_pg` on. Kinks
      are sorted by generator and output, and `c1` is the slope before the first.
    - The reactive output of generator `qcost_gen` costs qcost_0 + qcost_1·qg + qcost_2·qg².
    - A *DC line* joins two terminals, which count as generators. The pg of `dcline_from` is minus the power sent. All
      of that but the share `dcline_loss` arrives at the bus of `dcline_to`, whose own pg is minus the standing loss.
    - `other_refs` has the reference bus of each island but that of `ref_bus`.
    - `dc_shorts` are branches with x = 0, for which DC flows take r as the reactance.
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
        """How many there are of `bus`, `load`, `gen`, `branch`, `kink` or `dcline`."""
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
        """The `c2` that labels obey. Published cases may list one, but their costs are linear."""
        return self.c2 if self.network == "exact" else _read_only(np.zeros(self.G))

    @cached_property
    def ref_buses(self) -> np.ndarray:
        """The reference bus of each island, `ref_bus` first."""
        return np.append(int(self.ref_bus), self.other_refs)

    @cached_property
    def island_ref(self) -> np.ndarray:
        """The reference bus of each bus."""
        return parts.island_references(self)

    @cached_property
    def is_ref(self) -> np.ndarray:
        return np.asarray(np.arange(self.N) == self.island_ref)

    @cached_property
    def is_terminal(self) -> np.ndarray:
        """Which generators are the ends of DC lines."""
        return np.isin(np.arange(self.G), [self.dcline_from, self.dcline_to])

    @cached_property
    def far_bus(self) -> np.ndarray:
        """Each generator's pg also counts `far_share` times at this bus: the far end, if it sends into a DC line."""
        return parts.placed(self.gen_bus, self.dcline_from, self.gen_bus[self.dcline_to])

    @cached_property
    def far_share(self) -> np.ndarray:
        return parts.placed(np.zeros(self.G), self.dcline_from, self.dcline_loss - 1)

    @cached_property
    def kink_first(self) -> np.ndarray:
        """Which kinks are their generator's first. Each other follows `kink_previous`."""
        return np.diff(self.kink_gen, prepend=-1) != 0

    @cached_property
    def kink_previous(self) -> np.ndarray:
        return np.arange(len(self.kink_gen)) - ~self.kink_first

    @cached_property
    def shift(self) -> np.ndarray:
        """Each branch's phase shift."""
        return angles.phase_shifts(self)

    @cached_property
    def inverse_tap(self) -> np.ndarray:
        return np.hypot(self.gft, self.bft) / np.hypot(self.g, self.b).clip(min=1e-300)

    @cached_property
    def is_short(self) -> np.ndarray:
        """Which branches are `dc_shorts`. In MATPOWER's model, all with x = 0 are."""
        return parts.placed((self.b == 0) & (self.dc_model == "matpower"), self.dc_shorts, True)

    @cached_property
    def dc_b(self) -> np.ndarray:
        """A DC flow is dc_b·(va_from − va_to − dc_shift)."""
        return parts.dc_susceptance(self, self.g, self.b)

    @cached_property
    def dc_shift(self) -> np.ndarray:
        return self.shift if self.dc_model == "matpower" else np.zeros(self.E)

    @cached_property
    def has_angle_limit(self) -> np.ndarray:
        return np.isfinite(self.dvamin) | np.isfinite(self.dvamax)

    @cached_property
    def is_wide(self) -> np.ndarray:
        """Which branches allow an angle of 90° or more. `wide_branches` lists them."""
        return np.maximum(-self.dvamin, self.dvamax) >= np.pi / 2

    @cached_property
    def wide_branches(self) -> np.ndarray:
        return np.flatnonzero(self.is_wide)

    @cached_property
    def _sectors(self) -> angles.Sectors:
        return angles.sectors(self)

    has_sector, sector_centre, sector_low, sector_high = (
        property(attrgetter(f"_sectors.{name}")) for name in angles.Sectors._fields
    )

    @cached_property
    def A(self) -> sparse.csr_array:
        """The (E, N) branch incidence matrix: +1 at the from bus, -1 at the to bus."""
        return sparse.csr_array((self._incidence(self.bus_fr) - self._incidence(self.bus_to)).T)

    @cached_property
    def Ag(self) -> sparse.csr_array:
        """The (N, G) generator incidence matrix."""
        return self._incidence(self.gen_bus)

    @property
    def bus_arcs_fr(self) -> list[list[int]]:
        return self._at_each_bus(self.bus_fr)

    @property
    def bus_arcs_to(self) -> list[list[int]]:
        return self._at_each_bus(self.bus_to)

    @property
    def bus_gens(self) -> list[list[int]]:
        return self._at_each_bus(self.gen_bus)

    @property
    def bus_loads(self) -> list[list[int]]:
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
