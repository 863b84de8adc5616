"""An instance is the case with its sample's inputs laid over it. `resolve` is the one place that does so.

    grid = resolve(case, inputs)  # inputs by their short keys: "smax", not "input/smax"
    grid.smax                     # (batch, E) if the inputs have it, else the case's own (E,)
    grid.bff                      # likewise, if the inputs have "r" or "x"

So index a field on its last axis, as in `grid.vmax[..., grid.bus_fr]`. Demand, statuses and reserves are always read
from the inputs: `grid.pd` stays the nominal demand. A formulation's methods resolve by themselves.

With torch, `case` is any object that has a `Case`'s arrays as tensors, those in `DERIVED` too, and its `ref_bus`,
`network` and `dc_model`. Put every `input/<field>` of the batch with a name in `FIELDS` into `inputs`, on the device
and in the dtype of those tensors. Then hand `(case, inputs)` to the formulation, and read any field of your own from
`resolve(case, inputs)`. Gradients reach the inputs. `impedance(grid)` gives r and x, whether or not they vary.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.arrays import Array, Arrays, Grid
from pglearn_datasets.grid.case import ARRAYS, Case
from pglearn_datasets.grid.parts import dc_susceptance, slopes_before

FIELDS: Mapping[str, str] = {
    **dict.fromkeys(("c0", "c1", "c2", "pgmin", "pgmax", "qgmin", "qgmax"), "gen"),
    **dict.fromkeys(("vmin", "vmax"), "bus"),
    **dict.fromkeys(("smax", "r", "x"), "branch"),
    "kink_slope": "kink",
}
"""What may differ by sample, besides demand and statuses, with its axis."""
_CASE_FIELDS = frozenset({*FIELDS, "tap", "shift", "b_fr", "b_to"}.union(*ARRAYS.values()) - {"pd", "qd"})
_TWO_PORT = frozenset(f"{part}{ends}" for part in "gb" for ends in ("ff", "ft", "tf", "tt"))
LIMITS = (("pgmin", "pgmax"), ("qgmin", "qgmax"), ("vmin", "vmax"))


class Instances:
    """The fields of `base`, but for those in `changed`, which follow from the inputs in `given`."""

    def __init__(self, base: Grid, given: Arrays, changed: Arrays) -> None:
        self.base, self.given, self._known = base, given, changed

    @property
    def changed(self) -> Arrays:
        # These take most of the time, and DC flows read none of them.
        if "b" in self._known and "bff" not in self._known:
            self._known = {**self._known, **_two_port(self.base, self._known["g"], self._known["b"])}
        return self._known

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # copying and pickling look for these before there is a base
            raise AttributeError(name)
        if name in self._known or (name in _TWO_PORT and name in self.changed):
            return self._known[name]
        if name == "extras":
            return {key: self._known.get(key, value) for key, value in self.base.extras.items()}
        return getattr(self.base, name)


def resolve(case: Grid, inputs: Arrays) -> Grid:
    """The grid of a batch, or of one sample: `case` itself if the inputs change nothing. Resolving again is free."""
    if _CASE_FIELDS.isdisjoint(inputs):
        return case
    given = {name: inputs[name] for name in inputs if name in _CASE_FIELDS}
    if isinstance(case, Instances):
        if all(case.given.get(name) is values for name, values in given.items()):
            return case
        case, given = case.base, {**case.given, **given}
    changed = {name: _checked(case, name, values) for name, values in given.items()}
    if "c2" in changed:
        if getattr(case, "network", None) == "basic" and (changed["c2"] != 0).any():
            raise PGLearnError("The inputs have a 'c2', but a basic network has linear costs. Use network='exact'.")
        changed["quadratic_cost"] = changed["c2"]
    changed |= _coinciding(case, changed)
    if "r" in changed or "x" in changed:
        changed = dict(zip("rx", impedance(case), strict=True)) | changed
        changed |= _admittance(changed["r"], changed["x"])
        changed["dc_b"] = dc_susceptance(case, changed["g"], changed["b"])
    return Instances(case, given, changed)


def sample_case(case: Case, sample: Arrays) -> Case:
    """One sample's grid as a `Case`, for code that takes one instance at a time."""
    grid = resolve(case, sample)
    if not isinstance(grid, Instances):
        return case
    arrays = {name: getattr(grid, name) for names in ARRAYS.values() for name in names}
    arrays["dc_shorts"] = grid.dc_shorts[grid.b[grid.dc_shorts] == 0]
    return replace(grid.base, **arrays, extras=grid.extras)


def varied(inputs: Arrays) -> list[str]:
    """The inputs that replace a field of the case."""
    return [name for name in inputs if name in _CASE_FIELDS]


def plain(inputs: Arrays) -> dict[str, Array]:
    """The other inputs: those that go with `sample_case`."""
    return {name: inputs[name] for name in inputs if name not in _CASE_FIELDS}


def own_fields(case: Case, names: Iterable[str], samples: int) -> dict[str, np.ndarray]:
    """The case's own values of these fields, as the inputs of a batch."""
    own = dict(zip("rx", impedance(case), strict=True)) | {"c2": case.quadratic_cost}
    return {name: np.tile(own[name] if name in own else getattr(case, name), (samples, 1)) for name in names}


def check_fields(case: Case, inputs: Arrays) -> None:
    """Refuse a NumPy batch in which some sample's fields make no grid."""
    grid, samples = resolve(case, inputs), len(inputs["pd"])

    def refuse(bad: np.ndarray, name: str, fault: str) -> None:
        if bad.any():
            row, part = np.argwhere(bad)[0]
            where = f"For seed {inputs['seed'][row]}" if "seed" in inputs else f"In row {row} of the inputs"
            raise PGLearnError(f"{where}, {name!r} {fault} at {FIELDS[name]} {part + 1}.")

    for name in (names := varied(inputs)):
        if (values := getattr(grid, name)).shape[:-1] != (samples,):
            raise PGLearnError(f"The input {name!r} has shape {values.shape}; it needs a row per sample, {samples}.")
        absent = {"min": -np.inf, "max": np.inf}[name[-3:]] if name.startswith(("pg", "qg")) else np.nan
        refuse(~np.isfinite(values) & (values != absent), name, "is not a finite number")
        if name in ("smax", "vmin", "c2"):
            refuse(values < 0, name, "is negative")
    for lower, upper in LIMITS:
        if lower in names or upper in names:
            refuse(getattr(grid, lower) > getattr(grid, upper), lower, f"is above {upper!r}")
    if len(case.kink_gen) and names:
        refuse(np.atleast_2d(grid.kink_slope < slopes_before(grid)), "kink_slope", "is below the slope before it")
        kinked = np.isin(np.arange(case.G), case.kink_gen)
        refuse(np.atleast_2d(kinked & (grid.quadratic_cost != 0)), "c2", "is not 0, though the cost is piecewise,")


def impedance(grid: Grid) -> tuple[Array, Array]:
    """r and x of each branch. A published case lists neither, so they come from r + jx = 1/(g + jb)."""
    if isinstance(grid, Instances) and ("r" in grid.given or "x" in grid.given):
        return grid.r, grid.x
    size = grid.g**2 + grid.b**2
    return grid.g / size, -grid.b / size


def _checked(case: Grid, name: str, values: Array) -> Array:
    if name not in FIELDS:
        raise PGLearnError(f"The input {name!r} cannot differ by sample. These fields can: {', '.join(FIELDS)}.")
    if isinstance(values, (np.ndarray, list, tuple)):  # torch.compile cannot follow a union
        values = np.asanyarray(values, np.float64)
    axis, shape = FIELDS[name], tuple(getattr(values, "shape", ()))
    if shape[-1:] != (size := tuple(getattr(case, ARRAYS[axis][0]).shape)):
        raise PGLearnError(f"The input {name!r} has shape {shape}; it needs one value per {axis}, {size[0]}.")
    return values


def _coinciding(case: Grid, changed: Arrays) -> dict[str, Array]:
    """Two limits that only float32 rounding tells apart, made equal. A fixed output would have a range of ±1e-8."""
    found: dict[str, Array] = {}
    for lower, upper in LIMITS:
        name, opposite = (upper, lower) if upper in changed else (lower, upper)
        if name not in changed:
            continue
        values, limit = changed[name], changed.get(opposite, getattr(case, opposite))
        if type(values) is np.ndarray and type(limit) is np.ndarray:
            with np.errstate(over="ignore"):
                rounded = (values != limit) & (values.astype(np.float32) == limit.astype(np.float32))
            found |= {name: np.where(rounded, limit, values)} if rounded.any() else {}
    return found


def _admittance(r: Array, x: Array) -> dict[str, Array]:
    size = r**2 + x**2
    if isinstance(size, np.ndarray) and not np.asarray(size).all():
        branch = np.argwhere(np.asarray(size) == 0)[0, -1]
        raise PGLearnError(f"The inputs 'r' and 'x' leave branch {branch + 1} without an impedance.")
    inverse = size**-1
    return {"g": r * inverse, "b": -x * inverse}


def _two_port(case: Grid, g: Array, b: Array) -> dict[str, Array]:
    """With y = g + jb and the tap t: Yft = −y/conj(t), Ytf = −y/t, Yff = y/|t|² + shunt, Ytt = y + shunt.

    The taps and shunts stay, and are what the case's own admittances imply.
    """
    own_r, own_x = impedance(case)
    found = {"gtt": g + (case.gtt - case.g), "btt": b + (case.btt - case.b)}
    for ends in ("ft", "tf"):
        own_g, own_b = getattr(case, f"g{ends}"), getattr(case, f"b{ends}")
        real, imaginary = own_g * own_r - own_b * own_x, own_g * own_x + own_b * own_r  # Y/y
        found |= {f"g{ends}": g * real - b * imaginary, f"b{ends}": g * imaginary + b * real}
    scale = real**2 + imaginary**2  # 1/|t|²
    return found | {"gff": g * scale + (case.gff - case.g * scale), "bff": b * scale + (case.bff - case.b * scale)}
