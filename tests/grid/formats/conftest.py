import numpy as np
import pytest


@pytest.fixture(scope="session")
def admittances():
    """A case's bus admittance matrix, in MVA."""

    def admittances(case):
        matrix, ends = np.diag(case.gs + 1j * case.bs), {"f": case.bus_fr, "t": case.bus_to}
        for pair in ("ff", "ft", "tf", "tt"):
            values = getattr(case, f"g{pair}") + 1j * getattr(case, f"b{pair}")
            np.add.at(matrix, (ends[pair[0]], ends[pair[1]]), values)
        return matrix * case.base_mva

    return admittances
