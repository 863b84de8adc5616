"""What the solvers share of the branches: Ohm's law as one table, and the voltages at which they carry least."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pglearn_datasets.grid import Case


def flow_coefficients(case: Case) -> np.ndarray:
    """A (..., 4, 3, E) array: pf, qf, pt and qt each as a sum over (w at its own end, wr, wi)."""
    rows = [
        *(case.gff, case.gft, case.bft),
        *(-case.bff, -case.bft, case.gft),
        *(case.gtt, case.gtf, -case.btf),
        *(-case.btt, -case.btf, -case.gtf),
    ]
    # In memory, a branch's twelve lie together, as the fast solver wants them.
    return np.moveaxis(np.stack(rows, axis=-1).reshape(*case.gff.shape, 4, 3), -3, -1)


def flow_ends(case: Case) -> np.ndarray:
    """A (4, E) array: the bus that pf, qf, pt and qt each leave."""
    return np.array([case.bus_fr, case.bus_fr, case.bus_to, case.bus_to])


def idle_voltages(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """Magnitudes and angles at which little flows.

    At a flat start, a stiff transformer off its nominal ratio would carry a thousand times its rating.
    """
    series = case.g + 1j * case.b
    log_ratio = -np.log(case.inverse_tap)
    weighted = case.A.T @ sparse.diags_array(np.abs(series))
    laplacian = weighted @ case.A
    pull = np.median(np.abs(series)) / 10
    middle = np.log((case.vmin + case.vmax) / 2)
    magnitudes = spsolve(laplacian + pull * sparse.eye_array(case.N), weighted @ log_ratio + pull * middle)
    angles = spsolve(laplacian + 1e-6 * pull * sparse.eye_array(case.N), weighted @ case.shift)
    return np.exp(magnitudes), angles - angles[case.island_ref]
