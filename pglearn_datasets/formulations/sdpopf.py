"""The semidefinite relaxation: SOC's model, with W ⪰ 0 in place of Jabr's cones.

W has w on its diagonal, and wr + j·wi where a branch runs from the row's bus to the column's. Its dual S has s and
sr + j·si in those places, and 0 in all others. Parallel branches repeat one entry, and the duals of its bounds.
The constraint is stated on the real matrix [Re W, Im W; −Im W, Re W], so it adds 2·⟨S, W⟩ to the Lagrangian.
"""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.arrays import Array, Arrays, Grid, in_service, like, summed, where
from pglearn_datasets.formulations.cliques import pattern_of
from pglearn_datasets.formulations.constraints import Between, Constraint, Equal, Repeated, Semidefinite
from pglearn_datasets.formulations.schema import BRANCH, BUS, Bounds, Key
from pglearn_datasets.formulations.socopf import Relaxation

DENSE_LIMIT = 120  # buses


class SparseSDPOPF(Relaxation):
    """The semidefinite relaxation of `ACOPF`. Its bound on the cost is at least as tight as SOC's, and takes longer.

    It has the variables and rows of `SOCOPF`, with three rows in place of `jabr`. `s` says that the matrix with w on
    its diagonal and wr + j·wi on the branches has a positive semidefinite completion. `sr` and `si` say that parallel
    branches in service agree in wr and wi.

    Example:
        ```python
        from pglearn_datasets import solve

        labels = solve("14_ieee", {}, formulation="SparseSDPOPF")
        print(labels["SparseSDPOPF/meta/primal_objective_value"])
        ```
    """

    kind = "SparseSDPOPF"
    rows: ClassVar[Mapping[str, Key]] = {**Relaxation.rows, "s": BUS, "sr": BRANCH, "si": BRANCH}

    def bounds(self, case: Grid, inputs: Arrays) -> Bounds:
        """An entry has SOC's limits of all its branches in service. Without any, only those that W ⪰ 0 implies."""
        pattern, status = pattern_of(case), inputs.get("branch_status")
        bounds = super().bounds(case, inputs)
        most = case.vmax[..., case.bus_fr] * case.vmax[..., case.bus_to]
        for name in ("wr", "wi"):
            lower, upper = bounds[name]
            if status is not None:
                lower, upper = where(status != 0, lower, -most), where(status != 0, upper, most)
            for twin in pattern.twins:
                low, high = lower[..., twin], upper[..., twin]
                if name == "wi":
                    alike = like(case.vmax, pattern.sign * pattern.sign[twin]) > 0
                    low, high = where(alike, low, -high), where(alike, high, -low)
                lower, upper = lower.clip(min=low), upper.clip(max=high)
            bounds[name] = lower, upper
        return bounds

    def constraints(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Constraint]:
        """A solver may add the entries that no branch has, as `fill`, which spares the check the search for them."""
        status, (wr, wi) = inputs.get("branch_status"), _entries(case, inputs, x).values()
        free = None if status is None else _share_in_service(case, status) == 0
        return super().constraints(case, inputs, x) | {
            "s": Semidefinite(pattern_of(case), x["w"], wr, wi, free, x.get("fill")),
            "sr": Equal(in_service(x["wr"] - wr, status)),
            "si": Equal(in_service(x["wi"] - wi, status)),
        }

    def groups(self, case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Constraint]:
        groups, share = super().groups(case, inputs, x), pattern_of(case).share
        for name, entry in _entries(case, inputs, x).items():
            if isinstance(limits := groups[name], Between):
                groups[name] = Repeated(limits.lower, entry, limits.upper, share)
        return groups

    def priced_gradients(self, case: Grid, inputs: Arrays, x: Arrays, y: Arrays) -> dict[str, Array]:
        """Each branch has its share of its entry's gradient.

        If y has the duals of the bounds, the shares of them that belong to its twins are taken off as well.
        """
        by, share = super().priced_gradients(case, inputs, x, y), like(case.vmax, pattern_of(case).share)
        by["w"] = by["w"] + 2 * y["s"]
        for name, dual in (("wr", "sr"), ("wi", "si")):
            by[name] = _pair_mean(case, by[name], name == "wi") + 4 * share * y[dual] - (1 - share) * y.get(name, 0.0)
        return by

    def nearest_duals(self, case: Grid, y: Arrays) -> Arrays:
        """S less its least eigenvalue. The limits of w pay for that, or gain from it."""
        return {**y, "s": y["s"] - Semidefinite.least_eigenvalues(pattern_of(case), y)[:, None]}


class SDPOPF(SparseSDPOPF):
    """`SparseSDPOPF` under the name that PGLearn.jl has for it on small grids. It refuses more than 120 buses.

    Example:
        ```python
        from pglearn_datasets import solve

        labels = solve("14_ieee", {}, formulation="SDPOPF")
        print(labels["SDPOPF/meta/primal_objective_value"])
        ```
    """

    kind = "SDPOPF"

    def check_case(self, case: Grid) -> None:
        if case.N > DENSE_LIMIT:
            raise PGLearnError(
                f"SDPOPF is for grids of up to {DENSE_LIMIT} buses, and {case.case} has {case.N:,}. "
                "Use SparseSDPOPF, which has the same keys and the same optimum."
            )


def _entries(case: Grid, inputs: Arrays, x: Arrays) -> dict[str, Array]:
    """By branch: the mean wr and wi of its pair's branches in service. A graph has nothing to say of the others."""
    status = inputs.get("branch_status")
    means = {name: _pair_mean(case, in_service(x[name], status), name == "wi") for name in ("wr", "wi")}
    if status is None:
        return means
    share = _share_in_service(case, status)
    return {name: where(share > 0, mean / (share + (share == 0)), x[name]) for name, mean in means.items()}


def _share_in_service(case: Grid, status: Array) -> Array:
    return _pair_mean(case, in_service(like(case.vmax, np.ones(status.shape[-1])), status))


def _pair_mean(case: Grid, values: Array, signed: bool = False) -> Array:
    """By branch: the mean over it and its twins. If `signed`, an opposed twin counts as its negative."""
    pattern = pattern_of(case)
    if not pattern.twins:
        return values
    sign = like(case.vmax, pattern.sign if signed else np.ones(1))
    shares = values * sign * like(case.vmax, pattern.share)
    return summed(shares, like(case.bus_fr, pattern.pair), len(pattern.lead))[..., pattern.pair] * sign
