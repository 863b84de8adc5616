"""Scoring a model's predictions against a dataset."""

import contextlib
import os
import reprlib
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from numbers import Integral, Real
from typing import Any, Literal

from pglearn_datasets import __version__
from pglearn_datasets.cores import available_cores
from pglearn_datasets.errors import PGLearnError, warn
from pglearn_datasets.formulations import Formulation
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.metrics.rendering import pages
from pglearn_datasets.metrics.scoring import REPORT_VERSION, completion, validation
from pglearn_datasets.metrics.scoring.aggregation import Aggregator
from pglearn_datasets.metrics.scoring.paired_rows import LARGEST, PairedRows, Pairs
from pglearn_datasets.metrics.scoring.per_instance import Scorer
from pglearn_datasets.metrics.scoring.places import Places
from pglearn_datasets.metrics.scoring.row_order import RowOrder
from pglearn_datasets.metrics.scoring.saving import in_memory
from pglearn_datasets.metrics.scoring.timing import generation_seconds, timing_section
from pglearn_datasets.paths import local_path
from pglearn_datasets.progress import is_watched, notices, progress_bar
from pglearn_datasets.storage import Source, Store, open_store
from pglearn_datasets.storage.predictions.entries import Predictions
from pglearn_datasets.storage.predictions.files import open_predictions

TOLERANCE = 1e-3  # 0.1 MW on the usual base, and above what solvers leave
_MOST_THREADS = 4  # more only wait for the reader, and each holds a chunk


def evaluate(
    predictions: str | os.PathLike[str] | Mapping[str, Any],
    dataset: Source | None = None,
    *,
    formulation: str | None = None,
    split: str | None = None,
    project: int | Literal["all"] | None = None,
    tolerance: float = TOLERANCE,
    partial: bool = False,
    workers: int | None = None,
    html: str | os.PathLike[str] | None = None,
    per_instance: str | os.PathLike[str] | None = None,
    warm_start: int | Literal["all"] | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Score predictions against a dataset's labels and constraints.

    Variables that were not predicted are derived from the others. ACOPF needs at least `vm` and `va`, or `pg` and
    `vm`; DCOPF `pg` or `va`; economic dispatch `pg`; and the relaxations `w`, `wr` and `wi`.

    Args:
        predictions: A file from `save_predictions`, another HDF5 or `.npz` file, or a mapping. It has (n, ...) arrays
            or tensors in per unit and radians, under names such as `pg` and `dual/kcl_p`. The rows follow the split's
            order, unless `seed` says which instance each is for.
        dataset: The dataset's folder or Hub id. The default is what the predictions say.
        formulation: Its name in the dataset. The default is what the predictions say, or the only one that fits them.
        split: The default is what the predictions say, or `test`.
        project: Measure the distance to the feasible set on this many instances, or on `"all"`.
        tolerance: A constraint counts as violated beyond this, in per unit.
        partial: Accept predictions whose seeds cover only part of the split.
        workers: The most processes for projections, and threads for the rest. The default is one for each core.
        html: Also write the report to this file, as a page with plots. Needs the `plot` extra.
        per_instance: Also write every instance's scores to this `.csv` or `.parquet` file.
        warm_start: Start the solver from this many predictions, or from `"all"`, and count the iterations saved.
        progress: Show progress bars.

    Returns:
        The report, as `pglearn-eval --json` prints it. `optimality_gap`, `max_violation` and `distance_to_optimal` each
            hold a `mean`, `std` and `max` over the instances. `feasible_share` is the share within the tolerance, and
            `violations` has each group of constraints. Gaps and shares are fractions; what does not apply is None.

    Raises:
        PGLearnError: If the predictions have NaN, a wrong shape or other units, or were saved for other inputs.

    Example:
        ```python
        from pglearn_datasets import evaluate, load_dataset

        test = load_dataset("data/14_ieee", formulation="DCOPF", split="test")
        pg = 1.01 * test.with_format("numpy")[:]["DCOPF/primal/pg"]  # 1% too much
        report = evaluate({"pg": pg}, "data/14_ieee", formulation="DCOPF")
        print(report["optimality_gap"]["mean"], report["feasible_share"])
        ```
    """
    _check_options({"--project": project, "--warm-start": warm_start}, tolerance, workers)
    if dataset is not None:
        local_path(dataset, "dataset")
    if html is not None:
        pages.check_target(html, [predictions] if isinstance(predictions, str | os.PathLike) else [])
    with (
        notices(progress or is_watched()),  # bars are off by default, which should not leave a person in the dark
        _instance_table(per_instance, html) as instances,
        _opened(predictions, formulation) as given,
    ):
        store = _store(given, dataset)
        name = store.spelled(_chosen(given, "formulation", formulation) or validation.guess_formulation(store, given))
        split = _chosen(given, "split", split) or "test"
        if split == "infeasible":
            raise PGLearnError(f"{given.label}: the infeasible split has no optimum to compare with. Use --split test.")
        if project:
            _check_projectable(given, store.formulation(name))
        if warm_start:
            from pglearn_datasets.metrics.scoring import warm_starts

            warm_starts.check_startable(given, store.formulation(name))
        optional = [f"{name}/meta", *([f"{name}/dual"] if given.dual else [])]
        groups = store.groups([name], ["primal"]) + [group for group in optional if group in store.stored_groups]
        with store.open(split, groups) as table:
            if not table.rows:
                raise PGLearnError(f"{table.label}: has no instances. Generate more samples, or use another split.")
            pairing = PairedRows(given, store, name, split, table, partial)
            places = Places(pairing.formulation, pairing.case, float(tolerance))
            scorer = Scorer(pairing, float(tolerance), None if html is None else places)
            totals, order = Aggregator(scorer, pairing.rows), RowOrder(given)
            with progress_bar("Scoring", pairing.rows, progress) as advance:
                for pairs, scores in _scored(pairing, scorer, workers):
                    totals.add(pairs, scores)
                    order.add(pairs)
                    if instances:
                        instances.add(scores)
                    advance(len(pairs))
            order.warn_if_shuffled()
            if caveat := _caveat(store):
                warn(f"{store.tree.label}: {caveat}")
            report = _report(store, split, pairing, totals, float(tolerance))
            if project:
                from pglearn_datasets.metrics.scoring.projections import projection_sections

                count = _how_many(project, pairing)
                report |= projection_sections(pairing, count, tolerance, workers, progress, instances)
            if warm_start:
                count = _how_many(warm_start, pairing)
                report["warm_start"] = warm_starts.warm_start_section(pairing, count, progress, instances)
    if html is not None:
        from pglearn_datasets.metrics.rendering.report_page import report_page

        pages.write_page(html, report_page(report, totals.spread(), places))
    return report


def _how_many(asked: int | str, pairing: PairedRows) -> int:
    return pairing.rows if asked == "all" else min(int(asked), pairing.rows)


def _check_options(counts: Mapping[str, object], tolerance: object, workers: object) -> None:
    def is_count(value: object, least: int) -> bool:
        return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least

    def shown(value: object) -> str:
        huge = isinstance(value, int) and abs(value) >= 2**63  # Python refuses to print thousands of digits
        return "out of range" if huge else reprlib.repr(value)

    for flag, count in counts.items():
        if count not in (None, "all") and not is_count(count, 0):
            raise PGLearnError(f"{flag} is {shown(count)}. Give a number of instances, or 'all'.")
    if not isinstance(tolerance, Real) or tolerance <= 0 or not tolerance < LARGEST:
        raise PGLearnError(f"--tolerance is {shown(tolerance)}. Give a positive number in per unit, such as 1e-4.")
    if workers is not None and not is_count(workers, 1):
        raise PGLearnError(f"--workers is {shown(workers)}. Give 1 or more.")


def _check_projectable(given: Predictions, formulation: Formulation) -> None:
    from pglearn_datasets.solvers.projection import can_project

    if not given.primal:
        raise PGLearnError(f"{given.label}: holds only duals, so there is nothing to project. Drop --project.")
    if not can_project(formulation):
        raise PGLearnError(f"{given.label}: {formulation.kind} is a plug-in, and has no projection. Drop --project.")


def _instance_table(target: Any, html: Any) -> contextlib.AbstractContextManager[Any]:
    if target is None:
        return contextlib.nullcontext()
    from pglearn_datasets.metrics.scoring.instance_table import instance_table

    return instance_table(target, html)


def _opened(predictions: object, formulation: str | None) -> contextlib.AbstractContextManager[Predictions]:
    if isinstance(predictions, Mapping):
        return contextlib.nullcontext(in_memory("predictions", predictions, formulation))
    if isinstance(predictions, str | os.PathLike):
        return open_predictions(predictions, formulation)
    kind = type(predictions).__name__
    raise PGLearnError(f'The predictions must be a file, or map names to arrays as in {{"pg": pg}}, not a {kind}.')


def _store(given: Predictions, dataset: Source | None) -> Store:
    if dataset is not None:
        return open_store(dataset)
    if "dataset" not in given.about:
        raise PGLearnError(f"{given.label}: does not say which dataset it is for. Pass --dataset.")
    try:
        return open_store(given.about["dataset"])
    except PGLearnError as error:
        raise PGLearnError(f"{given.label}: its dataset cannot be opened; pass --dataset. {error}") from None


def _chosen(given: Predictions, what: str, asked: str | None) -> str | None:
    stated = given.about.get(what)
    if asked and stated and str(asked).lower() != stated.lower():
        warn(f"{given.label}: was saved for the {what} {stated}, but is scored against {asked}.")
    return asked or stated


def _scored(pairing: PairedRows, scorer: Scorer, workers: int | None) -> Iterator[tuple[Pairs, Batch]]:
    """The chunks in order, so that the result does not depend on the threads. This one reads while others compute."""
    threads = min(workers or available_cores(), _MOST_THREADS)
    running: deque[tuple[Pairs, Future[Batch]]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for number, pairs in enumerate(pairing.chunks()):
            if number == 0:
                pairing.refuse_unusable(pairs)
                validation.check_units(pairing.predictions.label, pairing.case, pairs.x, pairs.optimum)
                validation.check_price_units(pairing.predictions.label, pairing.case, pairs.y, pairs.optimal_dual)
            running.append((pairs, pool.submit(scorer, pairs)))
            if len(running) > threads:
                pairs, future = running.popleft()
                yield pairs, future.result()
        for pairs, future in running:
            yield pairs, future.result()


def _caveat(store: Store) -> str | None:
    doubt = store.header.caveat
    return doubt and f"{doubt}. Each gap and distance is measured to the label, and is no measure of optimality."


def _report(store: Store, split: str, pairing: PairedRows, totals: Aggregator, tolerance: float) -> dict[str, Any]:
    given, formulation, stat = pairing.predictions, pairing.formulation, totals.scores.stat
    samples, predicted = totals.scores.count, list(given.primal)
    duals: dict[str, Any] = {
        "predicted": list(pairing.duals),
        **{name: stat(name) for name in ("lower_bound", "bound_gap", "certified_gap")},
        "price_error": {kind: stat(f"price_error/{kind}") for kind in totals.scores.below("price_error")} or None,
    }
    power_flow = bool(predicted) and completion.needs_power_flow(formulation, predicted)
    return {
        "format_version": REPORT_VERSION,
        "package_version": __version__,
        "model": given.about.get("model"),
        "dataset": store.tree.label,
        "case": store.case.case,
        "formulation": pairing.name,
        "split": split,
        "caveat": _caveat(store),
        "fingerprint": str(pairing.fingerprint),
        "samples": samples,
        "coverage": samples / pairing.table.rows,
        "tolerance": tolerance,
        "completion": {
            "predicted": predicted,
            "derived": completion.methods(formulation, predicted) if predicted else {},
            "diverged": totals.diverged if power_flow else None,
        },
        "optimality_gap": stat("optimality_gap"),
        "signed_gap": stat("signed_gap"),
        "feasible_share": totals.feasible / samples if predicted else None,
        "max_violation": stat("max_violation"),
        "violations": totals.violations(),
        "labels": totals.labels(),
        "distance_to_optimal": stat("distance_to_optimal"),
        "distance_by_variable": {name: stat(f"distance/{name}") for name in totals.scores.below("distance")} or None,
        "distance_to_feasible": None,
        "projection": None,
        "warm_start": None,
        "duals": duals if pairing.duals else None,
        "timing": timing_section(
            given.about, stat("inference_time"), stat("solve_time"), generation_seconds(store, pairing.name)
        ),
        "worst": totals.worst(),
    }
