"""The fields that graphs and other formats show. Those of MATPOWER that a case lacks are recovered or filled in."""

import numpy as np

from pglearn_datasets.formulations.arrays import Arrays, Grid, end_to_end
from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.grid import Case
from pglearn_datasets.grid.angles import TURN
from pglearn_datasets.grid.parts import placed


def source_fields(case: Case) -> dict[str, np.ndarray]:
    fields = _branch_fields(case) | _bus_and_gen_fields(case) | _stand_ins(case) | dict(case.extras)
    return fields | {"bus_type": placed(fields["bus_type"], case.other_refs, 3)}


def sample_fields(case: Case, inputs: Arrays) -> dict[str, np.ndarray]:
    """Every field that a batch's inputs change, with a row for each sample."""
    grid = resolve(case, inputs)
    if grid is case:
        return {}
    stand_ins = {name: values for name, values in _stand_ins(grid).items() if name not in case.extras}
    fields = grid.changed | finite_limits(grid) | kink_fields(grid) | stand_ins
    return {name: values for name, values in fields.items() if values.ndim > 1}


def finite_limits(case: Grid) -> dict[str, np.ndarray]:
    """The generators' limits. A network cannot read infinity, so an absent limit is ten times the base demand."""
    large = 10 * np.hypot(case.pd, case.qd).sum()
    names = ("pgmin", "pgmax", "qgmin", "qgmax")
    return {name: np.nan_to_num(getattr(case, name), posinf=large, neginf=-large) for name in names}


def finite_angle_limits(case: Case) -> dict[str, np.ndarray]:
    """An absent limit is a whole turn from the branch's phase shift."""
    return {
        "dvamin": np.where(np.isinf(case.dvamin), case.shift - TURN, case.dvamin),
        "dvamax": np.where(np.isinf(case.dvamax), case.shift + TURN, case.dvamax),
    }


def kink_fields(case: Grid) -> dict[str, np.ndarray]:
    """Each generator's k-th kink. One that has fewer gets kinks at `pgmax` that leave its slope as it is."""
    if not len(case.kink_gen):
        return {}
    own = np.arange(case.G)
    counts, first = np.bincount(case.kink_gen, minlength=case.G), case.G + np.searchsorted(case.kink_gen, own)
    outputs, slopes = end_to_end(finite_limits(case)["pgmax"], case.kink_pg), end_to_end(case.c1, case.kink_slope)
    fields = {}
    for k in range(counts.max()):
        fields[f"kink_pg[{k}]"] = outputs[..., np.where(k < counts, first + k, own)]
        fields[f"kink_slope[{k}]"] = slopes[..., np.where(counts > 0, first + np.minimum(k, counts - 1), own)]
    return fields


def reactive_cost_fields(case: Case) -> dict[str, np.ndarray]:
    """By generator, if any has such a cost."""
    names = ("qcost_2", "qcost_1", "qcost_0") if len(case.qcost_gen) else ()
    return {name: placed(np.zeros(case.G), case.qcost_gen, getattr(case, name)) for name in names}


def has_iron_losses(case: Case) -> bool:
    """Whether a branch has a shunt conductance."""
    shunts = np.abs(case.gff - case.g * case.inverse_tap**2) + np.abs(case.gtt - case.g)
    return bool((shunts > 1e-9 * np.hypot(case.g, case.b)).any())


def _branch_fields(case: Case) -> dict[str, np.ndarray]:
    """With y = 1/(r + jx) and t = tap·e^(j·shift): Ytf = −y/t, Ytt = y + j·b_to and Yff = (y + j·b_fr)/tap²."""
    y = case.g + 1j * case.b
    impedance, ratio = 1 / y, -y / (case.gtf + 1j * case.btf)
    return {
        "r": impedance.real,
        "x": impedance.imag,
        "tap": abs(ratio),
        "shift": np.angle(ratio),
        "b_fr": case.bff * abs(ratio) ** 2 - case.b,
        "b_to": case.btt - case.b,
        "transformer": (abs(ratio - 1) > 1e-9) | (case.vnom[case.bus_fr] != case.vnom[case.bus_to]),
    }


def _bus_and_gen_fields(case: Case) -> dict[str, np.ndarray]:
    bus_type = np.ones(case.N)
    bus_type[case.gen_bus], bus_type[case.ref_bus] = 2, 3
    return {"bus_type": bus_type, "mbase": np.full(case.G, case.base_mva), "vg": np.ones(case.G)}


def _stand_ins(grid: Grid) -> dict[str, np.ndarray]:
    limits = finite_limits(grid)
    return {
        "rate_b": grid.smax,
        "rate_c": grid.smax,
        "pg0": (limits["pgmin"] + limits["pgmax"]) / 2,
        "qg0": (limits["qgmin"] + limits["qgmax"]) / 2,
    }
