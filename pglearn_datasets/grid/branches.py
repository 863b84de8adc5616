"""Admittances and limits of branches."""

import numpy as np

from pglearn_datasets.grid.case import Network
from pglearn_datasets.grid.changes import Changes
from pglearn_datasets.grid.matpower import Table

DEFAULT_ANGLE_LIMIT = 1.0472  # 60°, rounded as in PowerModels


def branch_arrays(
    branch: Table, vmax_fr: np.ndarray, vmax_to: np.ndarray, base_mva: float, network: Network, changes: Changes
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The branch arrays of a `Case`, but for the end buses, and their extras."""
    r, x, charging = branch["BR_R"], branch["BR_X"], branch["BR_B"] / 2
    tap = np.where(branch["TAP"] == 0, 1.0, branch["TAP"])
    shift = np.deg2rad(branch["SHIFT"])
    if network == "basic":
        changes.record("set {} phase shift{s} to 0", shift != 0)
        shift = np.zeros(len(branch))

    arrays = _admittances(r, x, charging, tap, shift)
    dvamin, dvamax = _angle_limits(branch, changes)

    unrated = (branch["RATE_A"] == 0) | np.isinf(branch["RATE_A"])
    changes.record("derived a rating for {} branch{es} without one", unrated)
    angle = np.maximum(np.abs(dvamin), np.abs(dvamax))
    largest_drop = np.sqrt(vmax_fr**2 + vmax_to**2 - 2 * vmax_fr * vmax_to * np.cos(angle))
    largest_flow = np.hypot(arrays["g"], arrays["b"]) * np.maximum(vmax_fr, vmax_to) * largest_drop
    smax = np.where(unrated, largest_flow, branch["RATE_A"] / base_mva)

    extras = {
        "r": r,
        "x": x,
        "b_fr": charging,
        "b_to": charging,
        "tap": tap,
        "shift": shift,
        "rate_b": np.where(np.isfinite(branch["RATE_B"]), branch["RATE_B"], 0.0) / base_mva,
        "rate_c": np.where(np.isfinite(branch["RATE_C"]), branch["RATE_C"], 0.0) / base_mva,
        "transformer": (branch["TAP"] != 0) | (branch["SHIFT"] != 0),
    }
    return arrays | {"smax": smax, "dvamin": dvamin, "dvamax": dvamax}, extras


def _admittances(
    r: np.ndarray, x: np.ndarray, charging: np.ndarray, tap: np.ndarray, shift: np.ndarray
) -> dict[str, np.ndarray]:
    """With y = 1/(r + jx) and t = tap·e^(j·shift): Ytt = y + jB/2, Yff = Ytt/|t|², Yft = −y/conj(t), Ytf = −y/t."""
    size = _squared_modulus(r, x)
    g, b = r / size, -x / size
    tr, ti = tap * np.cos(shift), tap * np.sin(shift)
    ratio = tap**2
    return {
        "g": g,
        "b": b,
        "gff": g / ratio,
        "bff": (b + charging) / ratio,
        "gft": (-g * tr + b * ti) / ratio,
        "bft": (-b * tr - g * ti) / ratio,
        "gtf": (-g * tr - b * ti) / ratio,
        "btf": (-b * tr + g * ti) / ratio,
        "gtt": g,
        "btt": b + charging,
    }


def _squared_modulus(r: np.ndarray, x: np.ndarray) -> np.ndarray:
    """r² + x², rounded as by the fused multiply-add in Julia's complex inverse, to give the published admittances."""
    large, small = np.maximum(np.abs(r), np.abs(x)), np.minimum(np.abs(r), np.abs(x))
    # Veltkamp's split into two halves of 26 bits, whose products are exact.
    scaled = large * (2**27 + 1)
    head = scaled - (scaled - large)
    tail = large - head
    square, total = large**2, large**2 + small**2
    lost_in_square = (head**2 - square) + 2 * head * tail + tail**2
    lost_in_sum = small**2 - (total - square)
    return total + (lost_in_square + lost_in_sum)


def _angle_limits(branch: Table, changes: Changes) -> tuple[np.ndarray, np.ndarray]:
    low, high = branch["ANGMIN"], branch["ANGMAX"]
    unset = (low == 0) & (high == 0)
    no_low, no_high = unset | (low <= -90), unset | (high >= 90)
    changes.record("set missing or wide angle limits to ±60° on {} branch{es}", no_low | no_high)
    dvamin = np.where(no_low, -DEFAULT_ANGLE_LIMIT, np.deg2rad(low))
    dvamax = np.where(no_high, DEFAULT_ANGLE_LIMIT, np.deg2rad(high))
    branch.refuse(dvamin > dvamax, "has angmin {ANGMIN} and angmax {ANGMAX}, which allow no angle. Correct the limits.")
    return dvamin, dvamax
