"""From some duals of the SDP models or of SOCOPFQuad to all that a lower bound needs.

Any choice gives a valid bound. These make it tight, by leaving on each variable no reduced cost but the dual of its
limits, or 0 if that is not given.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pglearn_datasets.formulations.arrays import Arrays, Grid, at_buses, summed
from pglearn_datasets.formulations.cliques import pattern_of
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.formulations.dual_completion import jabr_dual, ohm_duals
from pglearn_datasets.formulations.sdpopf import SparseSDPOPF
from pglearn_datasets.formulations.semidefinite import hermitian, least_eigenvalue
from pglearn_datasets.formulations.socopf import SOCOPF
from pglearn_datasets.formulations.socopf_quad import RATINGS

_MATRIX = ("s", "sr", "si")


def matrix_dual(case: Grid, inputs: Arrays, y: Arrays) -> Batch:
    """The S that the other duals leave."""
    priced = SparseSDPOPF().priced_gradients(case, inputs, {}, {**y, **dict.fromkeys(_MATRIX, 0.0)})
    left, weight = _left(priced, y), 4 * pattern_of(case).share
    return {"s": left["w"] / 2, "sr": left["wr"] / weight, "si": left["wi"] / weight}


def semidefinite_completions(case: Grid, inputs: Arrays, rows: Batch, given: Arrays) -> Iterator[Batch]:
    """`rows` has 0 for what is not `given`.

    S is the one that the others leave, the given one, or the sum of SOC's cones, which suffers least from poor duals.
    """
    y = _with_ohm(case, inputs, rows, given)
    left = matrix_dual(case, inputs, {**given, **y})
    yield y | left
    if any(name in given for name in _MATRIX):
        yield y | {name: dual for name, dual in left.items() if name not in given}
    off_diagonal = matrix_dual(case, inputs, y)
    for jabr in (jabr_dual(SOCOPF(), case, inputs, y, tilt) for tilt in (None, 0.0)):
        at_ends = at_buses(case, jabr[..., 0], case.bus_fr) + at_buses(case, jabr[..., 1], case.bus_to)
        yield y | off_diagonal | {"s": at_ends / np.sqrt(8)}


def conic_duals(case: Grid, inputs: Arrays, given: Arrays) -> Iterator[Batch]:
    """Duals of `SOCOPF` for those of `SOCOPFQuad`, whose quadratic rows' duals say nothing without a point."""
    linear = {name: dual for name, dual in given.items() if name not in (*RATINGS, "jabr")}
    y = {name: np.zeros((len(inputs["pd"]), *key.shape(case))) for name, key in SOCOPF.rows.items()} | linear
    y = _with_ohm(case, inputs, y, given)
    priced = SOCOPF().priced_gradients(case, inputs, {}, y)
    for name, (p, q) in RATINGS.items():
        y[name] = np.stack([np.hypot(priced[p], priced[q]), -priced[p], -priced[q]], axis=-1)
    yield {name: dual for name, dual in y.items() if name != "jabr"}
    left = _left(priced, y)
    sizes = np.hypot(left["wr"], left["wi"])
    voltages = np.array([_voltages(case, *sample) for sample in zip(left["w"], sizes, strict=True)])
    ratio, sides = voltages[:, case.bus_to] / voltages[:, case.bus_fr], sizes / np.sqrt(2)
    yield y | {"jabr": np.stack([sides * ratio, sides / ratio, left["wr"], left["wi"]], axis=-1)}


def _left(priced: Arrays, y: Arrays) -> Batch:
    return {name: -priced[name] - y.get(name, 0.0) for name in ("w", "wr", "wi")}


def _with_ohm(case: Grid, inputs: Arrays, y: Batch, given: Arrays) -> Batch:
    return y | {name: dual for name, dual in ohm_duals(case, inputs, y).items() if name not in given}


def _voltages(case: Grid, at_bus: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """At an optimum, at_bus·v = Σ sizes·v_other/2 over a bus's branches. So v is a least eigenvector."""
    from scipy.sparse.linalg import spsolve

    pattern = pattern_of(case)
    matrix = hermitian(pattern, at_bus, summed(-sizes / 2, pattern.pair, len(pattern.lead)))
    least, norm = least_eigenvalue(matrix), abs(matrix).max()
    if np.isnan(least) or not norm:
        return np.ones(pattern.buses)
    return np.abs(
        spsolve(matrix / norm + (1e-12 - least / norm) * sparse.eye_array(pattern.buses), np.ones(len(at_bus)))
    )
