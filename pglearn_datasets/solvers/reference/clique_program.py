"""The SDP model, with a cone for each clique.

All elements of a clique's block are near 1, and the flows are admittances times their differences. So each cone holds
its block in another basis: one bus's voltage, and the scaled voltage drops along a tree of the clique's stiffest ties.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pglearn_datasets.formulations import Formulation, Key
from pglearn_datasets.formulations.arrays import Arrays
from pglearn_datasets.formulations.clique_cones import cone_rows, cones
from pglearn_datasets.formulations.cliques import Pattern, pattern_of
from pglearn_datasets.formulations.network import FLOWS
from pglearn_datasets.formulations.relaxation_duals import matrix_dual
from pglearn_datasets.grid import Case
from pglearn_datasets.solvers.reference.conic_program import ConicProgram
from pglearn_datasets.solvers.reference.programs import (
    add_angle_limits,
    add_balances,
    add_ohms_law,
    add_ratings,
    where_on,
    without_far_limits,
)

_SWEEPS = 4  # over the cliques: a scaling needs no shortest paths


@dataclass(frozen=True)
class _Shaped(Key):
    """Of a shape that no axis of the grid gives."""

    sizes: tuple[int, ...] = ()

    def shape(self, case: Case) -> tuple[int, ...]:
        return self.sizes


class CliqueProgram(ConicProgram):
    """A drop is scaled by this `power` of its admittance. At 1/2, its square is a power, and its dual a price."""

    def __init__(self, formulation: Formulation, case: Case, inputs: Arrays, power: float) -> None:
        self._pattern = pattern = pattern_of(case)
        self._inputs, on = inputs, inputs["branch_status"] * 1.0
        blocks = cone_rows(pattern, _bases(case, on, pattern, power)).tocoo()
        fill = _Shaped(None, sizes=(pattern.ends.shape[1] - len(pattern.lead), 2))
        super().__init__(formulation, case, inputs, {"fill": fill}, {"blocks": _Shaped(None, sizes=blocks.shape[:1])})
        x, each, lead = self.x, np.arange(case.E), pattern.lead[pattern.pair]
        add_balances(self, inputs)
        add_ohms_law(self, on)
        add_angle_limits(self, on)
        self._turn = {"wr": np.ones(case.E), "wi": pattern.sign * pattern.sign[lead]}
        for name, row in (("wr", "sr"), ("wi", "si")):
            terms = [(each, x[name], 1), (each, x[name][lead], -self._turn[name])]
            self.add(row, terms, *where_on(each != lead, 0.0, 0.0))
        # The first branch of a pair has its limits, and the ratings imply those of the flows.
        free = np.concatenate([x["wr"][each != lead], x["wi"][each != lead], *(x[flow] for flow in FLOWS)])
        self.x_lower[free], self.x_upper[free] = -np.inf, np.inf
        self._rated = without_far_limits(self, inputs)
        add_ratings(self, self._rated)
        columns = np.concatenate(
            [x["w"], x["wr"][pattern.lead], x["fill"][:, 0], x["wi"][pattern.lead], x["fill"][:, 1]]
        )
        signs = x.join({"wi": pattern.sign}, 1.0)[columns]
        terms = [(blocks.row, columns[blocks.col], blocks.data * signs[blocks.col])]
        self._append("blocks", blocks.shape[0], terms, 0.0, np.inf, None)

    def further_cones(self) -> list[Any]:
        return cones(self._pattern)

    def primal(self, values: np.ndarray) -> dict[str, np.ndarray]:
        return super().primal(values) | {"fill": values[self.x["fill"]]}

    def completed(self, duals: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Twins repeat the duals of their entry's limits, and S is what all the others leave on w, wr and wi."""
        pattern = self._pattern
        lead = pattern.lead[pattern.pair]
        duals = duals | {name: duals[name][lead] * turn for name, turn in self._turn.items()}
        duals |= {name: duals[name] * self._rated[:, None] for name in ("sm_fr", "sm_to")}
        return duals | matrix_dual(self.case, self._inputs, duals)


def _bases(case: Case, on: np.ndarray, pattern: Pattern, power: float) -> list[np.ndarray]:
    """Prim's algorithm, in all the cliques of one size at once."""
    distance, ratio = _ties(case, on, pattern)
    found = []
    for blocks in pattern.blocks:
        count, size, _ = blocks.shape
        each, bases = np.arange(count), np.zeros(blocks.shape, complex)
        reached = np.tile(np.arange(size) == 0, (count, 1))
        bases[:, 0, 0] = 1
        for row in range(1, size):
            outward = np.where(reached[:, :, None] & ~reached[:, None, :], distance[blocks], np.inf)
            near, far = np.divmod(outward.reshape(count, -1).argmin(1), size)
            tie = blocks[each, near, far]
            scale = distance[tie] ** -power
            bases[each, row, near], bases[each, row, far] = scale, -scale * ratio[tie]
            reached[each, far] = True
        found.append(bases)
    return found


def _ties(case: Case, on: np.ndarray, pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
    """For each element of W: the least impedance of a path between its buses, and V_row/V_column if that is idle."""
    series, entries = case.g + 1j * case.b, pattern.ends.shape[1]
    distance, ratio = np.ones(pattern.buses + 2 * entries), np.ones(pattern.buses + 2 * entries, complex)
    order = np.flatnonzero(on)[np.argsort(np.abs(series[on > 0]))]
    tap = np.conj(-series / (case.gft + 1j * case.bft))[order]
    for sign in (1, -1):
        places = pattern.buses + (pattern.pair + entries * (pattern.sign != sign))[order]
        distance[places], ratio[places] = (1 / np.abs(series[order])).clip(max=1), tap**sign
    for _ in range(_SWEEPS):
        for blocks in pattern.blocks:
            for through in range(blocks.shape[1]):
                first, second = np.broadcast_arrays(blocks[:, :, through, None], blocks[:, None, through, :])
                shorter = distance[first] + distance[second] < distance[blocks]
                shorter &= blocks >= pattern.buses
                places, first, second = blocks[shorter], first[shorter], second[shorter]
                distance[places], ratio[places] = distance[first] + distance[second], ratio[first] * ratio[second]
    return distance, ratio
