"""How many samples a chunk has, and how many workers a run can keep busy. No label depends on either."""

import math
from collections.abc import Callable, Iterator

from pglearn_datasets.generation.running.worker import Job

# Rough CPU seconds per sample and branch. For the fast solver's interior points, they grow with the grid.
_IN_LANES, _SDP_SECONDS = ("ACOPF", "SOCOPF", "SOCOPFQuad"), {"SDPOPF": 3e-3, "SparseSDPOPF": 3e-3}
_FAST_SECONDS = dict.fromkeys(_IN_LANES, 1.5e-6) | {"DCOPF": 4e-7, "EconomicDispatch": 4e-7} | _SDP_SECONDS
_REFERENCE_SECONDS = {"ACOPF": 2e-3, "SOCOPF": 5e-4, "SOCOPFQuad": 5e-4} | _SDP_SECONDS
_OTHER_SECONDS, _LARGE_GRID = 5e-5, 1000
_CHUNK_SECONDS, _WORKER_SECONDS = 3.0, 0.1
_MOST_ROWS, _MOST_CHUNKS = 8192, 20_000
# The fast solver takes as long for one sample as for eight, and its lanes idle while the last of a chunk end.
_LANES, _FULL_LANES = 8, 64
# Labels of a chunk: as a rule, and to keep the lanes full. Those of a cluster all pass through one process.
_USUAL_VALUES, _MOST_VALUES, _MOST_SENT_VALUES = 2**23, 2**26, 2**24


def chunk_rows(job: Job, samples: int, sent: bool = False) -> int:
    """A few seconds of work, so that little is lost to a crash, within bounds on memory and on the number of files."""
    keys = [key for spec in job.specs for key in (*spec.formulation.primal.values(), *spec.formulation.dual.values())]
    values = sum(math.prod(key.shape(job.case)) for key in keys)
    rows = min(max(int(_CHUNK_SECONDS / _seconds(job)), samples // _MOST_CHUNKS), _MOST_ROWS, _USUAL_VALUES // values)
    if not _has_lanes(job):
        return max(rows, 1)
    return max(rows, min(_FULL_LANES, (_MOST_SENT_VALUES if sent else _MOST_VALUES) // values), _LANES)


def useful_workers(job: Job, samples: int) -> int:
    return -(-samples // _least_share(job))


def cut(job: Job, gaps: list[range], most: int, width: Callable[[], int]) -> Iterator[range]:
    """Chunks shrink towards the end, so that all workers finish together."""
    left = total = sum(map(len, gaps))
    least = max(most // 8, _FULL_LANES if _has_lanes(job) else 1)
    for gap in gaps:
        while gap:
            share = max(-(-total // width()), _least_share(job))
            rows = min(most, share, max(least, left // (2 * width())))
            yield gap[:rows]
            left -= len(gap[:rows])
            gap = gap[rows:]


def _has_lanes(job: Job) -> bool:
    """Beside an SDP, idle lanes cost nothing that matters."""
    kinds = {spec.formulation.kind for spec in job.specs}
    return job.method != "reference" and not kinds.isdisjoint(_IN_LANES) and kinds.isdisjoint(_SDP_SECONDS)


def _least_share(job: Job) -> int:
    """The fewest samples that are worth a worker of their own."""
    return max(int(_WORKER_SECONDS / _seconds(job)), _LANES if _has_lanes(job) else 1)


def _seconds(job: Job) -> float:
    branches = job.case.E + 10
    seconds = _REFERENCE_SECONDS if job.method == "reference" else _FAST_SECONDS
    each = sum(seconds.get(spec.formulation.kind, _OTHER_SECONDS) for spec in job.specs)
    return branches * each * (math.sqrt(1 + branches / _LARGE_GRID) if _has_lanes(job) else 1)
