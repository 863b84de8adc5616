"""The SOC and SDP relaxations against AC: at the base cases, and on the catalogue's samples with and without outages.

Times are CPU seconds of one thread, and include the check of each label. Anything out of order is listed by seed.
"""

import argparse
import os
import time
import warnings

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

import numpy as np
from processes import heading, row

from pglearn_datasets import load_case
from pglearn_datasets.formulations import get_formulation
from pglearn_datasets.formulations.cliques import pattern_of
from pglearn_datasets.formulations.columns import Batch, infeasible, solved, under
from pglearn_datasets.formulations.kkt import GAP_TOLERANCE
from pglearn_datasets.generation.drawing.samplers import Sampler
from pglearn_datasets.grid import Case, catalogue_entry
from pglearn_datasets.metrics.inspection.relaxation_gaps import PROVED_WITHIN
from pglearn_datasets.solvers import BatchSolver, ModelSpec
from pglearn_datasets.solvers.batch import default_inputs

SAMPLES = {"14_ieee": 300, "30_ieee": 200, "57_ieee": 100, "89_pegase": 20, "118_ieee": 50, "300_ieee": 20}
GRIDS = ("5_pjm", *SAMPLES, "1354_pegase")
KINDS = ("SOCOPF", "SparseSDPOPF", "ACOPF")
COST = "primal_objective_value"


def labelled(case: Case, kind: str, inputs: Batch) -> tuple[Batch, float]:
    """The labels, and the seconds that they took."""
    solver = BatchSolver(case, [ModelSpec(kind, get_formulation(kind))], "fast")
    start = time.process_time()
    return under(solver.solve(inputs), kind), time.process_time() - start


def base_cases(names: list[str]) -> None:
    heading("Grid", "AC", "SDP", "SOC gap", "SDP gap", "Largest clique", "Label, s", "Check, s")
    for name in names:
        case = load_case(name)
        inputs, largest = default_inputs(case), pattern_of(case).cliques[-1].shape[1]
        (soc, _), (sdp, seconds), (ac, _) = (labelled(case, kind, inputs) for kind in KINDS)
        start = time.process_time()
        get_formulation("SparseSDPOPF").violations(case, inputs, under(sdp, "primal"))
        checking = time.process_time() - start
        low, middle, high = (labels[f"meta/{COST}"][0] for labels in (soc, sdp, ac))
        gaps = f"{1 - low / high:.2%}", f"{max(1 - middle / high, 0):.3%}"
        row(name, f"{high:,.1f}", f"{middle:,.1f}", *gaps, largest, f"{seconds:.2g}", f"{checking:.1g}")


def samples(names: list[str], scale: float) -> None:
    counts = ("Samples", "SDP labels", "SDP infeasible", "SDP failed", "Out of order")
    heading("Grid", *counts, "SOC gap", "SDP gap", "Proved by SDP", "Sample, s")
    notes, closest = [], -np.inf
    for name, status in ((name, status) for name in names if name in SAMPLES for status in ("Full", "Nminus1")):
        case, count = load_case(name), max(1, round(SAMPLES[name] * scale))
        low, high = catalogue_entry(name).range
        load = {"noise_type": "ScaledUniform", "l": low, "u": high, "sigma": 0.2}
        inputs = Sampler(case, {"load": load, "status": {"type": status}}, False)(range(1, count + 1))
        results = [labelled(case, kind, inputs) for kind in KINDS]
        metas = [under(labels, "meta") for labels, _ in results]
        # An infeasible sample costs infinitely much, and one that failed is in order with anything.
        soc, sdp, ac = (np.where(infeasible(m), np.inf, np.where(solved(m), m[COST], np.nan)) for m in metas)
        with np.errstate(invalid="ignore"):
            excess = np.fmax(soc / sdp, sdp / ac) - 1
        disordered, both = excess > GAP_TOLERANCE, np.isfinite(sdp + ac)
        closest, gaps = np.fmax.reduce(excess, initial=closest), 1 - sdp[both] / ac[both]
        title = name + (", N-1" if status == "Nminus1" else "")
        row(
            *(title, count, np.isfinite(sdp).sum(), np.isinf(sdp).sum(), np.isnan(sdp).sum(), disordered.sum()),
            *(f"{np.nanmean(1 - soc[both] / ac[both]):.2%}", f"{max(gaps.mean(), 0):.3%}"),
            *(f"{np.mean(gaps <= PROVED_WITHIN):.0%}", f"{results[1][1] / count:.2g}"),
        )
        for at in np.flatnonzero(disordered | np.isnan(sdp)):
            notes.append(f"{title}, seed {at + 1}: SOC {soc[at]}, SDP {sdp[at]}, AC {ac[at]}")
    print(f"\nThe most by which a cost exceeds the next one's: {closest:.1e} of it.", *notes, sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grids", nargs="+", default=list(GRIDS))
    parser.add_argument("--only", choices=("base", "samples"))
    parser.add_argument("--scale", type=float, default=1, help="multiplies the numbers of samples")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    case = load_case("5_pjm")
    labelled(case, "SparseSDPOPF", default_inputs(case))  # imports are in no sample's time
    if options.only != "samples":
        base_cases(options.grids)
    if options.only != "base":
        samples(options.grids, options.scale)


if __name__ == "__main__":
    main()
