"""How many of the solver's iterations a prediction saves, if the solver starts from it."""

from typing import Any

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.columns import Batch, prefixed, take
from pglearn_datasets.metrics.scoring.completion import complete
from pglearn_datasets.metrics.scoring.instance_table import InstanceTable
from pglearn_datasets.metrics.scoring.moments import Moments
from pglearn_datasets.metrics.scoring.paired_rows import PairedRows, Pairs
from pglearn_datasets.metrics.scoring.per_instance import widened
from pglearn_datasets.progress import progress_bar
from pglearn_datasets.solvers.fast.model import KINDS
from pglearn_datasets.solvers.warm_start import WarmStarts
from pglearn_datasets.storage.predictions.entries import Predictions

_TRIAL_ROWS = 32
_BRANCHES_PER_BLOCK = 2**17


def check_startable(given: Predictions, formulation: Formulation) -> None:
    if not given.primal:
        raise PGLearnError(f"{given.label}: holds only duals, and a start needs a primal point. Drop --warm-start.")
    if formulation.kind not in KINDS:
        raise PGLearnError(
            f"{given.label}: the interior-point method solves {', '.join(KINDS)}, but not {formulation.kind}. "
            "Drop --warm-start."
        )


def warm_start_section(pairing: PairedRows, count: int, progress: bool, table: InstanceTable | None) -> dict[str, Any]:
    """For a seeded choice of `count` instances. A start that fails costs its own iterations and the flat start's.

    Each saving is over the instances that the start it is compared with solves.
    """
    starts, positions = WarmStarts(pairing.formulation, pairing.case), pairing.some(count)
    barrier, done, failed, totals = None, 0, 0, {name: Moments() for name in ("flat", "warm")}
    with progress_bar("Warm starts", count, progress) as advance:
        for pairs in pairing.picked(positions):
            for first in range(0, len(pairs), step := _BRANCHES_PER_BLOCK // pairing.case.E + 8):
                given = _points(pairing, pairs.take(slice(first, first + step)))
                barrier = barrier or starts.best_barrier(*(take(part, slice(_TRIAL_ROWS)) for part in given))
                counts, (used, good) = starts.own(given[0]), starts.predicted(*given, barrier)
                counts["predicted"] = used + np.where(good, 0, np.nan_to_num(counts["flat"]))
                for name, moments in totals.items():
                    if (solved := np.isfinite(counts[name])).any():
                        moments.add({"own": counts[name][solved], "predicted": counts["predicted"][solved]})
                if table:
                    table.add_some(
                        positions[done : done + len(good)], prefixed("warm_start", counts | {"failed": ~good})
                    )
                done, failed = done + len(good), failed + int((~good).sum())
                advance(len(good))
    compared = {name: _compared(moments) for name, moments in totals.items()}
    return {"samples": count, "failed": failed, "barrier": barrier, "duals": list(pairing.duals), **compared}


def _points(pairing: PairedRows, pairs: Pairs) -> tuple[Batch, Batch, Batch]:
    x, _ = complete(pairing.formulation, pairing.case, widened(pairs.inputs), widened(pairs.x))
    return pairs.inputs | widened(pairs.inputs), x, widened(pairs.y)


def _compared(moments: Moments) -> dict[str, Any] | None:
    own, predicted = moments.stat("own"), moments.stat("predicted")
    if not own or not predicted:
        return None
    saved = 1 - (predicted["mean"] or 0) / own["mean"] if own["mean"] else 0.0
    return {"samples": moments.count, "iterations": own, "from_prediction": predicted, "saved": saved}
