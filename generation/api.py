"""`generate` and `pglearn solve`: from a user's arguments to a run."""

import json
import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pglearn_datasets.errors import PGLearnError, warn
from pglearn_datasets.formulations.columns import Batch, under
from pglearn_datasets.generation.drawing.random_stream import MAX_SEED
from pglearn_datasets.generation.drawing.samplers import CustomSampler
from pglearn_datasets.generation.earlier_reading import continued_case
from pglearn_datasets.generation.origin import Origin, find_origin, note_split
from pglearn_datasets.generation.recipe import configured, sampler_of, series_of, settings_of
from pglearn_datasets.generation.running.claiming import OtherConfigError, claim
from pglearn_datasets.generation.running.demand_range import auto_range
from pglearn_datasets.generation.running.ledger import Ledger, Plan, recorded_header
from pglearn_datasets.generation.running.merge import Finished, write_dataset
from pglearn_datasets.generation.running.pools import local_pool
from pglearn_datasets.generation.running.solving import require_room_for_run, solve_run
from pglearn_datasets.generation.settings import Settings
from pglearn_datasets.generation.values import naming, refuse_huge, table_of, whole_number
from pglearn_datasets.grid.case import Case, DCModel, Network
from pglearn_datasets.grid.formats.cost_table import Costs
from pglearn_datasets.grid.reader import Choices
from pglearn_datasets.paths import local_path
from pglearn_datasets.progress import notices
from pglearn_datasets.solvers import ModelSpec
from pglearn_datasets.solvers.batch import default_inputs
from pglearn_datasets.storage import Header, Source
from pglearn_datasets.storage.cases import GivenCase
from pglearn_datasets.storage.writing.work_folder import WorkFolder

if TYPE_CHECKING:
    from pglearn_datasets.generation.time_series.series import Series
    from pglearn_datasets.generation.time_series.steps import Steps

logger = logging.getLogger(__name__)

_NO_TARGET = "Say how many samples to make and where to put them: --samples N --out DIR."


def generate(
    case: GivenCase,
    samples: int | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    until_feasible: bool = False,
    formulations: str | Sequence[str] | None = None,
    range: Sequence[float] | Literal["auto"] | None = None,
    noise: float | Sequence[float] | None = None,
    noise_type: str | None = None,
    n_minus_1: bool | None = None,
    outages: int | None = None,
    outage_odds: Sequence[float] | None = None,
    branch_share: float | None = None,
    vary: Mapping[str, float | str] | str | None = None,
    reserves: Sequence[float] | None = None,
    first_seed: int | None = None,
    network: Network | None = None,
    costs: Costs | None = None,
    dc_model: DCModel | None = None,
    layout: str = "paper",
    compress: bool = False,
    dtype: str | None = None,
    solver: str | None = None,
    starts: int | None = None,
    time_limit: float | None = None,
    split: str | None = None,
    time_series: Source | Sequence[Source] | None = None,
    step: str | None = None,
    scale: str | None = None,
    column: str | None = None,
    zones: Mapping[str, int | str | None] | Sequence[str] | str | None = None,
    time_zone: str | None = None,
    commit: bool | None = None,
    sampler: CustomSampler | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    shard: str | None = None,
    progress: bool = True,
    **options: Any,
) -> Path:
    """Draw and solve instances of a grid, and write them to a folder as a dataset.

    The same call again continues an interrupted run, and a larger `samples` grows a finished dataset. An option that is
    None comes from the config, where `case` has one, and otherwise has the default below.

    Args:
        case: Anything that `load_case` takes, such as `"118_ieee"` or a file. A `config.toml` or a dataset brings its
            config. The id of a published dataset rebuilds that dataset's samples, offline too.
        samples: How many instances to draw, infeasible ones included. A time series defaults to all its steps.
        out: A new or empty folder, or that of an earlier run. A config may give it as `export_dir`.
        until_feasible: Go on until `train` and `test` together hold `samples` instances.
        formulations: One name or several, from `ACOPF`, `DCOPF`, `SOCOPF`, `ED`, `EDSoftThermal`, `SparseSDPOPF`,
            `SDPOPF`, `SOCOPFQuad` and any in the config. The default is the first three.
        range: The lowest and highest factor on a sample's whole demand, or `"auto"` to search for feasible ones. The
            default is the paper's for a grid of the catalogue, and otherwise (0.8, 1.2).
        noise: σ of the further factor on each load: one number, or one for each load. The default is 0.2, and none on
            a time series.
        noise_type: `uniform`, the default, which is from 1 − σ to 1 + σ, or `lognormal`.
        n_minus_1: Take one branch or generator out of service in each sample.
        outages: Take from one to this many out, at most 32. No outage cuts the grid in two.
        outage_odds: The odds of 1, 2, ... parts out, such as `[3, 1]`. By default they are equal.
        branch_share: The probability that an outage is of a branch and not of a generator. The default is 0.5.
        vary: What else differs by sample, with its σ, as in `{"cost": 0.3, "rating": 0.2}`. The kinds are `cost`,
            `rating`, `capacity`, `impedance` and `voltage`. `{"cost": "shuffle"}` permutes the generators' costs.
        reserves: The lowest and highest reserve requirement of economic dispatch, in multiples of the largest
            generator. By default there is none.
        first_seed: Samples have consecutive seeds from this one. The default is 1.
        network: `basic` or `exact`, as in `load_case`.
        costs: Costs in place of the grid's own, as in `load_case`.
        dc_model: `powermodels` or `matpower`, as in `load_case`.
        layout: `paper`, or `published`, which ML4OPF reads. Both are HDF5.
        compress: Gzip the files.
        dtype: The stored precision: `float32`, the default, or `float64`.
        solver: `fast`, the default, which limits the work on one sample; `thorough`, which hands what that leaves
            undecided to a reference solver; or `reference`, for Ipopt, Clarabel and HiGHS alone.
        starts: For AC, keep the cheapest of this many local optima. The default is 1, or 3 where a sample may have
            several.
        time_limit: Seconds for each run of a reference solver. The default is 120 plus half the number of buses.
        split: Which 20% of the feasible samples are `test`: `shuffled`, the default; `chronological`, the last;
            `demand`, the highest; or `outage`, those with outages that `train` never has.
        time_series: One file or several with recorded demand, in place of random draws.
        step: Interpolate the series to this step, such as `"5min"`. The default is that of the files.
        scale: How the series fits the grid. `peak` makes its peak the case's demand, and `peaks` does so for each bus,
            area or zone. `case` reads multipliers of the case's demand, and `none` reads MW.
        column: Read the series' column that has this text in its name.
        zones: Send the series' named zones to areas of the grid, as in `{"Coast": 1, "Hills": 2}`. A list of names
            makes their sum the whole demand.
        time_zone: The zone of the series' clocks, such as `"America/Chicago"`.
        commit: Switch the dearest generators off where demand is below the sum of the minimum outputs.
        sampler: A function of `(case, inputs, rng)` that is called for each sample, and returns a dict of the inputs
            that it changes.
        workers: The most solver processes. The default is one for each core.
        scheduler: Solve on the Dask cluster at this address, or in SLURM jobs with `"slurm"`. Needs the `cluster`
            extra.
        shard: Solve only one part, such as `"3/8"`. `generation.merge` joins the parts.
        progress: Show progress bars, and say when the solver is compiled.
        **options: `formulation` is another name for `formulations`. `save_ptdf` says whether to write `ptdf.h5`, which
            by default only economic dispatch in the `published` layout has.

    Returns:
        The folder, for `load_dataset`. Samples that every formulation solved are in the splits `train` and `test`,
            and the others in `infeasible`.

    Raises:
        PGLearnError: If an option is wrong, the folder holds other data, or the dataset would not fit on the disk.

    Example:
        ```python
        from pglearn_datasets import generate, load_dataset

        folder = generate(
            "14_ieee", samples=100, out="data/varied", n_minus_1=True, vary={"cost": 0.3}
        )
        print(load_dataset(folder).num_rows)
        ```
    """
    arguments = dict(locals())
    if (single := options.pop("formulation", None)) is not None:  # as every other function calls it
        if formulations is not None:
            raise PGLearnError("Give `formulations` or `formulation`, not both.")
        arguments["formulations"] = single
    with notices(progress):
        return run(**arguments.pop("options"), **arguments).folder


def run(
    case: GivenCase,
    out: Source | None,
    network: Network | None,
    costs: Costs | None = None,
    dc_model: DCModel | None = None,
    **flags: Any,
) -> Finished:
    refuse_huge({**flags, "network": network, "dc_model": dc_model})
    origin = find_origin(case, Choices(network, costs, dc_model), flags.get("formulations"))
    work = _work_folder(out, origin)
    earlier = recorded_header(work) if work else None
    origin = replace(origin, case=continued_case(origin.case, earlier))
    settings = settings_of(flags, origin, earlier)
    config, job = configured(origin, settings)
    series = series_of(origin, settings, config, earlier)
    plan = _plan(settings, series)
    if work is None:
        raise PGLearnError(_NO_TARGET)
    draw = sampler_of(origin, settings, config, job, series)
    with work.locked(settings.shard.number if settings.shard else None):
        # Before the search for a range, which takes minutes on a large grid.
        require_room_for_run(Ledger(work, Header(origin.case, config), plan), settings, job, draw)
        if settings.range == "auto":
            config["sampler"]["load"] |= dict(zip("lu", auto_range(job), strict=True))
        # Through JSON, so that it compares equal to the config that a folder holds.
        ledger = _claimed(work, Header(origin.case, json.loads(json.dumps(config, default=str))), plan, origin)
        solve_run(ledger, settings, job, draw, _available(settings, series))
        if settings.shard:
            return Finished(work.dataset, {})
        return write_dataset(ledger, settings.workers, settings.progress)


def solve_base_case(case: GivenCase, formulation: str, choices: Choices, solver: str) -> tuple[Case, ModelSpec, Batch]:
    """The grid, the model, and the meta columns of one solve at its own demand."""
    origin = find_origin(case, choices, formulation)
    _, job = configured(origin, settings_of({"formulations": [formulation], "solver": solver}, origin, None))
    if len(job.specs) > 1:
        raise PGLearnError(f"Name one formulation to solve; got {formulation!r}.")
    with local_pool(job, 1) as pool:
        labels, notes = pool.submit(default_inputs(origin.case)).result()
    for note in notes:
        warn(note)
    return origin.case, job.specs[0], under(labels, f"{job.specs[0].name}/meta")


def _work_folder(out: Source | None, origin: Origin) -> WorkFolder | None:
    if out is not None:
        return WorkFolder(local_path(out, "output folder"))
    if "export_dir" not in origin.config:
        return None
    with naming(origin.source):
        return WorkFolder(local_path(origin.config["export_dir"], "export_dir"))


def _available(settings: Settings, series: "Series | Steps | None") -> range:
    return range(settings.first_seed, (len(series) if series else MAX_SEED) + 1)


def _plan(settings: Settings, series: "Series | Steps | None") -> Plan:
    most, samples = _available(settings, series).stop - settings.first_seed, settings.samples
    if settings.until_feasible and settings.shard:
        raise PGLearnError(
            "--until-feasible cannot go with --shard, since no shard knows how many of the others' samples are "
            "feasible. Solve and merge the shards without it, and then run the command with it and without --shard."
        )
    if settings.until_feasible and series and samples is None:
        raise PGLearnError("Say how many feasible steps --until-feasible is to take from the time series: --samples N.")
    if samples is None:
        samples = most if series else table_of(settings.tables, "slurm").get("n_samples")
    if samples is None:
        raise PGLearnError(_NO_TARGET)
    what = f"the samples (the time series has {len(series):,} steps)" if series else "the samples"
    samples = whole_number(samples, what, 1, most)
    shards = settings.shard.of if settings.shard else None
    return Plan(
        samples, settings.layout, settings.compress, shards, settings.save_ptdf, settings.until_feasible or None
    )


def _claimed(work: WorkFolder, header: Header, plan: Plan, origin: Origin) -> Ledger:
    """Take the folder for this run, and say what the run makes."""
    try:
        with work.turn():
            ledger = Ledger(work, header, plan)
            claim(ledger)
    except OtherConfigError as error:
        hint = " A run from the built-in recipe and one from the published config join only if they draw the same."
        raise PGLearnError(f"{error}{hint if origin.published else ''}") from None
    logger.info("%s, %s network: %s.", header.case.case, header.case.network, ", ".join(header.config["OPF"]))
    if header.config["sampler"]["status"] == {"type": "Nminus1"}:
        say = warn if origin.foreign else logger.info
        say("The outages follow the legacy rule that this data was started with, so they are not PGLearn.jl's.")
    if origin.published:
        note_split(origin.published)
    if ledger.store and ledger.stored != ledger.seeds:
        held = len(ledger.stored) - (len(ledger.seeds) - plan.samples)
        sizes = f"from {held} to {plan.samples} {'feasible ' if plan.until_feasible else ''}samples"
        warn(f"{work.dataset} grows {sizes}, so its train/test split changes.")
    elif ledger.store and not plan.until_feasible:
        logger.info("%s already holds these samples, so nothing is solved again.", work.dataset)
    return ledger
