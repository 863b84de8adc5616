from typing import Annotated

import typer

from pglearn_datasets.cli.options import CaseArgument, CostsOption, DCModelOption, NetworkOption, option, switch
from pglearn_datasets.cli.printing import notify, quoted, show
from pglearn_datasets.cli.starting import loading_for_workers
from pglearn_datasets.cli.summary import show_finished
from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.progress import status

EXAMPLE = """
pglearn generate 14_ieee --samples 1000 --out data/14_ieee
pglearn generate case9.m --samples 1000 --range auto --out data/mine  # a grid of your own
pglearn generate 14_ieee --samples 1000 --formulations ACOPF --n-minus-1 --vary cost=0.3 --out data/varied
"""

_DEMAND, _SCENARIOS, _SERIES = "Random demand", "Outages and other changes to the grid", "Demand from a time series"
_SOLVING, _FILES = "Solving", "The files"


def command(
    case: CaseArgument,
    samples: Annotated[
        int | None, option("N", "How many samples to draw. Required, unless a config or a time series says it.")
    ] = None,
    out: Annotated[str | None, option("DIR", "The dataset's folder. Required, unless a config names it.")] = None,
    formulations: Annotated[
        str | None,
        option(
            "NAME ...",
            "The problems to solve for each sample, with spaces or commas between. There are also ED (economic "
            "dispatch), EDSoftThermal, SparseSDPOPF, SDPOPF and SOCOPFQuad. Default: ACOPF DCOPF SOCOPF.",
            names=("--formulations", "--formulation"),
        ),
    ] = None,
    until_feasible: Annotated[
        bool, switch("--until-feasible", "Go on until --samples of them are feasible. Default: infeasible ones count.")
    ] = False,
    first_seed: Annotated[
        int | None, option("SEED", "The first sample's seed, from which the others count up. Default: 1.")
    ] = None,
    split: Annotated[
        str | None,
        option(
            "RULE",
            "Which fifth of the feasible samples is the test split: shuffled (at random), chronological (the last), "
            "demand (the highest) or outage (outages that train never has). Default: shuffled.",
        ),
    ] = None,
    range: Annotated[
        tuple[str, str] | None,
        option(
            "LOW HIGH|auto",
            "Each sample scales the grid's demand by a factor from this range. auto finds one that ends near the "
            "most that the grid can serve. Default: what pglearn cases lists, or else 0.8 1.2.",
            _DEMAND,
        ),
    ] = None,
    noise: Annotated[
        float | None,
        option("SIGMA", "Each load also varies by this share. Default: 0.2, or 0 with a time series.", _DEMAND),
    ] = None,
    noise_type: Annotated[
        str | None, option("uniform|lognormal", "The distribution of that noise. Default: uniform.", _DEMAND)
    ] = None,
    n_minus_1: Annotated[
        bool | None,
        switch(
            "--n-minus-1/--no-n-minus-1", "Take one branch or generator out in each sample. Default: no.", _SCENARIOS
        ),
    ] = None,
    outages: Annotated[
        int | None,
        option("K", "Take 1 to K parts out in each sample. The grid stays connected. Default: 0.", _SCENARIOS),
    ] = None,
    outage_odds: Annotated[
        str | None,
        option("A,B,...", "The odds of 1, 2, ... K parts being out, such as 3,1. Default: equal.", _SCENARIOS),
    ] = None,
    branch_share: Annotated[
        float | None,
        option("SHARE", "The chance that an outage is a branch, not a generator. Default: 0.5.", _SCENARIOS),
    ] = None,
    vary: Annotated[
        list[str] | None,
        option(
            "KIND=SIGMA,...",
            "Vary each part's cost, rating, capacity or impedance by up to this share, or its voltage limits by this "
            "many per unit, as in cost=0.3,rating=0.2. cost=shuffle swaps the generators' costs. Default: none.",
            _SCENARIOS,
        ),
    ] = None,
    reserves: Annotated[
        tuple[float, float] | None,
        option(
            "LOW HIGH",
            "Economic dispatch must hold a reserve of LOW to HIGH times the largest generator. Default: none.",
            _SCENARIOS,
        ),
    ] = None,
    commit: Annotated[
        bool | None,
        switch(
            "--commit/--no-commit", "Switch the dearest generators off when demand is low. Default: no.", _SCENARIOS
        ),
    ] = None,
    time_series: Annotated[
        list[str] | None,
        option("FILE ...", "Take the demand from these files, with a sample for each time step.", _SERIES),
    ] = None,
    step: Annotated[
        str | None, option("DURATION", "Interpolate to this step, such as 5min. Default: that of the files.", _SERIES)
    ] = None,
    scale: Annotated[
        str | None,
        option(
            "peak|peaks|case|none",
            "How the values fit the grid. With peak their total peaks at the grid's demand, and with peaks each zone "
            "does. With case they multiply the grid's demand, and with none they are its MW. Default: none, if the "
            "columns name places of the grid; otherwise it is required.",
            _SERIES,
        ),
    ] = None,
    column: Annotated[
        str | None, option("NAME", "Read the column that has this in its name. Default: told by the headings.", _SERIES)
    ] = None,
    zones: Annotated[
        list[str] | None,
        option(
            "NAME=1,NAME=2", "Send the files' named zones to these areas of the grid. NAME,NAME adds them up.", _SERIES
        ),
    ] = None,
    time_zone: Annotated[
        str | None, option("ZONE", "The files' times are local to this zone, such as America/Chicago.", _SERIES)
    ] = None,
    network: NetworkOption = None,
    costs: CostsOption = None,
    dc_model: DCModelOption = None,
    solver: Annotated[
        str | None,
        option(
            "fast|thorough|reference",
            "fast is the package's own solver, which is compiled on first use and gives up on a rare hard sample. "
            "thorough passes those on to reference, which is Ipopt, Clarabel or HiGHS and far slower. "
            "Default: fast, unlike in pglearn solve.",
            _SOLVING,
        ),
    ] = None,
    starts: Annotated[
        int | None,
        option(
            "K",
            "Solve AC from K starting points, and keep the cheapest optimum. Default: 1, or 3 for a sample that may "
            "have several.",
            _SOLVING,
        ),
    ] = None,
    time_limit: Annotated[
        float | None,
        option("SECONDS", "The limit on each run of a reference solver. Default: 120 plus half the buses.", _SOLVING),
    ] = None,
    workers: Annotated[
        int | None, option("K", "How many processes solve at once. Default: one per core.", _SOLVING)
    ] = None,
    scheduler: Annotated[
        str | None,
        option(
            "ADDRESS|slurm",
            "Solve on the Dask cluster at this address, or in SLURM jobs. Needs the cluster extra. Default: here.",
            _SOLVING,
        ),
    ] = None,
    shard: Annotated[
        str | None, option("I/N", "Solve only part I of N, as in a job array. pglearn merge joins the parts.", _SOLVING)
    ] = None,
    layout: Annotated[
        str,
        option("paper|published", "How the HDF5 files are arranged. ML4OPF reads published. Default: paper.", _FILES),
    ] = "paper",
    compress: Annotated[bool, switch("--compress", "Gzip the files.", _FILES)] = False,
    dtype: Annotated[
        str | None, option("float32|float64", "The precision of the stored numbers. Default: float32.", _FILES)
    ] = None,
) -> None:
    """Make a dataset: draw demands for a grid, and solve each.

    The same command again continues an interrupted run, and with a larger --samples it grows the dataset. If CASE
    brings a config, that takes the place of the defaults below, and flags override it.
    """
    arguments = dict(locals())
    with loading_for_workers():
        from pglearn_datasets.generation.api import run

    try:
        arguments["range"] = range and ("auto" if range == ("auto", "auto") else [float(end) for end in range])
    except ValueError:
        raise PGLearnError(f"--range takes two numbers, such as 0.8 1.2, or auto; got {range!s:.60}.") from None
    status("Reading the grid and the time series" if time_series else "Reading the grid")
    try:
        folder, tallies = run(**arguments, progress=True)
    except KeyboardInterrupt:
        notify("Stopped. What is solved is kept: run the same command again to continue.")
        raise typer.Exit(130) from None
    if shard:
        show(f"Shard {shard} is solved. When all are, run: pglearn merge {quoted(folder)}")
    else:
        show_finished(folder, tallies)
