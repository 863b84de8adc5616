"""Admittances and limits of branches."""

import numpy as np

from pglearn_datasets.grid.case import Case, Network
from pglearn_datasets.grid.changes import Changes, counted, listed
from pglearn_datasets.grid.matpower import Table, Tables
from pglearn_datasets.grid.matpower.tables import BRANCH_ADDITIONS
from pglearn_datasets.grid.parts import islands

BASIC_ANGLE_LIMIT = 1.0472  # 60°, rounded as in PowerModels
NO_RATING = 1e10  # MVA. MATPOWER takes as much for none
_PLACEHOLDER = 1e6  # MW
_MOST_DEMAND = 10  # times the case's own


def branch_arrays(
    branch: Table, bus: Table, gen: Table, tables: Tables, network: Network, changes: Changes
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The branch arrays of a `Case`, but for the end buses, and their extras."""
    base_mva = tables.base_mva
    r, x, charging = branch["BR_R"], branch["BR_X"], branch["BR_B"] / 2
    tap = np.where(branch["TAP"] == 0, 1.0, branch["TAP"])
    shift = np.deg2rad(branch["SHIFT"])
    if network == "basic":
        changes.record("set {} phase shift{s} to 0", shift != 0, is_loss=True)
        shift = np.zeros(len(branch))

    arrays = _admittances(r, x, charging, tap, shift)
    additions = _add_to_admittances(arrays, branch, tables, tap, shift) if tables.branch_additions else {}
    dvamin, dvamax = (_angle_limits if network == "exact" else _basic_angle_limits)(branch, changes)
    branch.refuse(dvamin > dvamax, "has angmin {ANGMIN} and angmax {ANGMAX}, which allow no angle. Correct the limits.")

    vmax_fr, vmax_to = (bus["VMAX"][bus.find(branch[end])] for end in ("F_BUS", "T_BUS"))
    if network == "exact":
        unrated = (branch["RATE_A"] == 0) | (branch["RATE_A"] >= NO_RATING)
        changes.record("derived a rating that no flow reaches for {} branch{es} without one", unrated)
        largest_flow = np.maximum(_largest_ac_flow(arrays, vmax_fr, vmax_to), _largest_dc_flow(bus, gen) / base_mva)
    else:
        unrated = (branch["RATE_A"] == 0) | np.isinf(branch["RATE_A"])
        changes.record("derived a rating for {} branch{es} without one", unrated, is_loss=True)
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
        "branch_row": branch.rows + 1,
    }
    return arrays | {"smax": smax, "dvamin": dvamin, "dvamax": dvamax}, extras | additions


def dc_shorts(bus: Table, branch: Table) -> np.ndarray:
    """The branches with x = 0 whose ends no other kind of branch joins."""
    fr, to, has_x = bus.find(branch["F_BUS"]), bus.find(branch["T_BUS"]), branch["BR_X"] != 0
    if has_x.all():
        return np.zeros(0, int)
    island = islands(len(bus), fr[has_x], to[has_x])
    return np.flatnonzero(island[fr] != island[to])


def record_dc_model(case: Case, changes: Changes) -> None:
    """Where DC flows leave out more than they do on any grid."""
    extras = case.extras
    if case.dc_model == "powermodels":
        kinds = {"{} phase shift{s}": extras["shift"] != 0, "{} tap{s}": extras["tap"] != 1}
        if ignored := [counted(kind, which) for kind, which in kinds.items() if which.any()]:
            changes.add(f"DC flows ignore {listed(ignored)}, unless you give --dc-model matpower")
    if "g_fr" in extras:
        changes.record(
            "DC flows ignore the iron losses of {} branch{es}", (extras["g_fr"] != 0) | (extras["g_to"] != 0)
        )
    changes.record("DC flows take r as the reactance of {} branch{es} with x = 0", case.is_short)
    changes.record("DC flows avoid {} branch{es} with x = 0", (case.b == 0) & ~case.is_short)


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


def _add_to_admittances(
    arrays: dict[str, np.ndarray], branch: Table, tables: Tables, tap: np.ndarray, shift: np.ndarray
) -> dict[str, np.ndarray]:
    """pandapower's shunt conductance, and what it adds to each quantity as seen from the to bus. Returns extras."""
    added = {name: tables.addition(name, branch) for name in BRANCH_ADDITIONS}
    for name, values in added.items():
        branch.refuse(~np.isfinite(values), f"has no finite number in mpc.branch_{name}. Give one.")
    g_fr, g_to, b_to = added["g"] / 2, (added["g"] + added["g_asym"]) / 2, (branch["BR_B"] + added["b_asym"]) / 2
    back = _admittances(branch["BR_R"] + added["r_asym"], branch["BR_X"] + added["x_asym"], b_to, tap, shift)
    arrays |= {name: back[name] for name in ("gtf", "btf", "btt")}
    arrays |= {"gff": arrays["gff"] + g_fr / tap**2, "gtt": back["gtt"] + g_to}
    return {"g_fr": g_fr, "g_to": g_to, "b_to": b_to}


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


def _largest_ac_flow(arrays: dict[str, np.ndarray], vmax_fr: np.ndarray, vmax_to: np.ndarray) -> np.ndarray:
    """|S| ≤ |Yff|·Vf² + |Yft|·Vf·Vt at any angle, in SOC too, and likewise at the other end."""
    ff, ft, tf, tt = (np.hypot(arrays[f"g{ends}"], arrays[f"b{ends}"]) for ends in ("ff", "ft", "tf", "tt"))
    return np.maximum(vmax_fr * (ff * vmax_fr + ft * vmax_to), vmax_to * (tt * vmax_to + tf * vmax_fr))


def _largest_dc_flow(bus: Table, gen: Table) -> float:
    """Twice the MW that the grid can supply or take, since no angle bounds a DC flow."""
    # An external grid has limits of a billion MW, or none.
    least, most = (np.where(np.abs(gen[limit]) < _PLACEHOLDER, gen[limit], np.nan) for limit in ("PMIN", "PMAX"))
    supply = most.clip(min=0).sum() - bus["PD"].clip(max=0).sum()
    intake = _MOST_DEMAND * (np.abs(bus["PD"]).sum() + np.abs(bus["GS"]).sum()) - np.nansum(least.clip(max=0))
    # What such a grid takes in comes from the others.
    return 2 * float(np.fmin(supply, intake + np.isnan(least).any() * np.nansum(most.clip(min=0))))


def _angle_limits(branch: Table, changes: Changes) -> tuple[np.ndarray, np.ndarray]:
    """By MATPOWER's rules: two zeros, or a full turn, stand for none."""
    low, high = branch["ANGMIN"], branch["ANGMAX"]
    unset = (low == 0) & (high == 0)
    changes.record(
        "took a single angle limit of 0 as a limit on {} branch{es}, as MATPOWER does", (low == 0) != (high == 0)
    )
    branch.refuse((low == np.inf) | (high == -np.inf), "has angmin {ANGMIN} and angmax {ANGMAX}, which allow no angle.")
    return np.where(unset | (low <= -360), -np.inf, np.deg2rad(low)), np.where(
        unset | (high >= 360), np.inf, np.deg2rad(high)
    )


def _basic_angle_limits(branch: Table, changes: Changes) -> tuple[np.ndarray, np.ndarray]:
    low, high = branch["ANGMIN"], branch["ANGMAX"]
    unset = (low == 0) & (high == 0)
    no_low, no_high = unset | (low <= -90), unset | (high >= 90)
    changes.record("set missing or wide angle limits to ±60° on {} branch{es}", no_low | no_high, is_loss=True)
    return np.where(no_low, -BASIC_ANGLE_LIMIT, np.deg2rad(low)), np.where(no_high, BASIC_ANGLE_LIMIT, np.deg2rad(high))
