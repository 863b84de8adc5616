"""The paper's rule for the range of the global demand factor."""

from pglearn_datasets.errors import PGLearnError, warn
from pglearn_datasets.formulations.columns import infeasible, solved, under
from pglearn_datasets.generation.running.pools import local_pool
from pglearn_datasets.generation.running.worker import Job
from pglearn_datasets.progress import status
from pglearn_datasets.solvers.batch import default_inputs

_WIDTH, _MOST = 4, 100  # in tenths of the case's demand


def auto_range(job: Job) -> tuple[float, float]:
    """Raise demand in 10% steps until a formulation is infeasible. The range is the 40% below the last good step."""
    with local_pool(job, 1) as pool:

        def feasible(tenths: int) -> bool:
            status(f"Looking for the range of demand: solving at {tenths}0%")
            inputs = default_inputs(job.case)
            labels, _ = pool.submit(inputs | {name: inputs[name] * tenths / 10 for name in ("pd", "qd")}).result()
            metas = [under(labels, f"{spec.name}/meta") for spec in job.specs]
            statuses = [meta["termination_status"][0] for meta in metas if not solved(meta)[0]]
            if statuses and not any(infeasible(meta)[0] for meta in metas):
                warn(f"The solver failed at {tenths}0% of the demand ({statuses[0]}), which counts as infeasible here.")
            return not statuses

        if feasible(10):
            top = next((tenths - 1 for tenths in range(11, _MOST + 1) if not feasible(tenths)), None)
        else:
            top = next((tenths for tenths in range(9, 0, -1) if feasible(tenths)), None)
    if top is None:
        raise PGLearnError(
            f"{job.case.case} has no step from feasible to infeasible between 10% and {_MOST * 10}% of its demand. "
            "Give --range LOW HIGH."
        )
    return max(top - _WIDTH, 0) / 10, top / 10
