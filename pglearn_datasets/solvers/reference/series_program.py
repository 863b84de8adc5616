"""The SOC model in the power and current of each branch's series impedance, where Clarabel needs it well scaled.

In the paper's form a flow is the admittance times a difference of numbers near 1, and Jabr's cone is as thin as the
square of the impedance. A change of variables removes both. With z = r + jx, the tap t, u = w_i/|t|², the power
S = p + jq that enters the impedance, and the squared current c:

    S_from = S + shunt·w_i      S_to = z·c − S + shunt·w_j      wr + j·wi = t·(u − conj(z)·S)
    w_j = u − 2·Re(conj(z)·S) + |z|²·c                          p² + q² ≤ u·c
"""

import numpy as np

from pglearn_datasets.formulations import Formulation, Key
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.network import FLOWS
from pglearn_datasets.formulations.schema import BRANCH
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.branches import flow_coefficients
from pglearn_datasets.solvers.reference.conic_program import ConicProgram
from pglearn_datasets.solvers.reference.programs import (
    add_angle_limits,
    add_balances,
    add_ratings,
    where_on,
    without_far_limits,
)

_ROWS = {"real": BRANCH, "imaginary": BRANCH, "drop": BRANCH, "current": Key("branch", 4)}


class SeriesProgram(ConicProgram):
    """Its solutions and duals are those of the paper's model, unless a far limit is broken, which a check finds."""

    def __init__(self, formulation: Formulation, case: Case, inputs: Arrays) -> None:
        super().__init__(formulation, case, inputs, dict.fromkeys("pqc", BRANCH), _ROWS)
        x, each, on = self.x, np.arange(case.E), inputs["branch_status"] * 1.0
        y = case.g + 1j * case.b
        z, tap = 1 / y, np.conj(-y / (case.gft + 1j * case.bft))
        ratio, turned = np.abs(tap) ** -2, -tap * np.conj(z)
        shunt_fr, shunt_to = np.conj(case.gff + 1j * case.bff - y * ratio), np.conj(case.gtt + 1j * case.btt - y)
        columns = {"fr": x["w"][case.bus_fr], "to": x["w"][case.bus_to]} | {name: x[name] for name in "pqc"}
        sums = {
            ("ohm_pf", "ohm_qf"): {"fr": shunt_fr, "p": 1, "q": 1j},
            ("ohm_pt", "ohm_qt"): {"to": shunt_to, "p": -1, "q": -1j, "c": z},
            ("real", "imaginary"): {"fr": tap * ratio, "p": turned, "q": 1j * turned},
        }
        self._factors = {
            name: {column: on * part(factor) for column, factor in terms.items()}
            for names, terms in sums.items()
            for name, part in zip(names, (np.real, np.imag), strict=True)
        }
        add_balances(self, inputs)
        add_angle_limits(self, on)
        for (name, factors), defined in zip(self._factors.items(), (*FLOWS, "wr", "wi"), strict=True):
            terms = [(each, columns[column], factor) for column, factor in factors.items()]
            self.add(name, [*terms, (each, x[defined], -on)], *where_on(on, 0.0, 0.0))
        drop = {"fr": ratio, "to": -1, "p": -2 * z.real, "q": -2 * z.imag, "c": np.abs(z) ** 2}
        self._factors["drop"] = {column: on * factor for column, factor in drop.items()}
        terms = [(each, columns[column], factor) for column, factor in self._factors["drop"].items()]
        self.add("drop", [*terms, (each, x["c"], 1 - on)], 1 - on, 1 - on)  # an outage leaves c free, so fix it

        rated = without_far_limits(self, inputs)
        add_ratings(self, rated)
        terms = [(4 * each + row, columns["fr"], ratio / 2) for row in (0, 1)]
        terms += [(4 * each, x["c"], 0.5), (4 * each + 1, x["c"], -0.5), (4 * each + 2, x["p"], 1)]
        self.add_cones("current", [*terms, (4 * each + 3, x["q"], 1)], np.zeros((case.E, 4)), np.eye(4))
        self._on, self._ratio, self._rated = on, ratio, rated

    def completed(self, duals: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Jabr's dual is what the rows here put on w_i, w_j, wr and wi, less what the paper's Ohm's law puts there."""
        at_fr, at_to = (
            sum(duals[name] * factors[end] for name, factors in self._factors.items() if end in factors)
            for end in ("fr", "to")
        )
        at_fr = at_fr + duals["current"][:, :2].sum(1) * self._ratio / 2
        ohm = np.array([duals[f"ohm_{flow}"] for flow in FLOWS])[:, None] * flow_coefficients(self.case) * self._on
        ends = np.sqrt(2) * (at_fr - ohm[:2, 0].sum(0)), np.sqrt(2) * (at_to - ohm[2:, 0].sum(0))
        products = -np.array([duals["real"], duals["imaginary"]]) - ohm[:, 1:].sum(0)
        ratings = {name: duals[name] * self._rated[:, None] for name in ("sm_fr", "sm_to")}
        return duals | ratings | {"jabr": np.stack([*ends, *products], axis=1) * self._on[:, None]}
