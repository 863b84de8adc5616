import re
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from pglearn_datasets.cli.options import CaseArgument, CostsOption, DCModelOption, NetworkOption
from pglearn_datasets.cli.printing import notify, quoted, show
from pglearn_datasets.cli.starting import loading_for_workers
from pglearn_datasets.cli.summary import show_summary
from pglearn_datasets.errors import PGLearnError


class Parser(TyperCommand):
    """Click has no option with a varying number of values, so those are rewritten for it."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        takes = {flag: 0 if getattr(part, "is_flag", 0) else part.nargs for part in self.params for flag in part.opts}
        options: list[list[str]] = []
        positional: list[str] = []
        for place, arg in enumerate(args):
            flag, *values = options[-1] if options else [""]
            if len(values) < takes.get(flag, 0) and [flag, *values] != ["--range", "auto"]:
                options[-1].append(arg)
            elif arg == "--":
                positional += args[place + 1 :]
                break
            elif arg.startswith("-"):
                name = arg.partition("=")[0]
                options.append(arg.split("=", 1) if takes.get(name) else [arg])
            elif flag in ("--formulations", "--time-series") or _continues(flag, arg):
                options[-1].append(arg)
            else:
                positional.append(arg)
        for option in options:  # the case may follow a list of formulations
            if option[0] == "--formulations" and len(option) > 2 and not positional:
                positional.append(option.pop())
        if options and len(options[-1]) <= takes.get(options[-1][0], 0) and options[-1] != ["--range", "auto"]:
            return super().parse_args(ctx, options[-1])  # Click says that a value is missing
        return super().parse_args(ctx, [arg for option in options for arg in _for_click(*option)] + ["--", *positional])


def _continues(flag: str, arg: str) -> bool:
    """Whether this is a further value of a list, which no case looks like."""
    pattern = {"--vary": r"\w+=[\w.,=+-]*", "--outage-odds": r"[\d.,]+", "--zones": r"[^/]+=[\w +]+,?"}.get(flag)
    return bool(pattern and re.fullmatch(pattern, arg))


def _for_click(flag: str, *values: str) -> list[str]:
    if any(re.fullmatch(r"[-+]?\d{301,}", value.strip()) for value in values):
        raise PGLearnError(f"{flag} has a number of more than 300 digits.")
    if flag in ("--formulations", "--outage-odds"):
        return [flag, ",".join(values)]
    if flag == "--zones":
        return [flag, ",".join(value.rstrip(",") for value in values)]
    if flag in ("--time-series", "--vary"):
        return [arg for value in values for arg in (flag, value)]
    return [flag, "auto", "auto"] if (flag, *values) == ("--range", "auto") else [flag, *values]


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def command(
    case: CaseArgument,
    samples: Annotated[int | None, _option("N", "How many; a time series defaults to all its steps.")] = None,
    until_feasible: Annotated[bool, typer.Option("--until-feasible", help="Count only feasible samples.")] = False,
    out: Annotated[str | None, _option("DIR", "The dataset's folder. The same command again continues it.")] = None,
    formulations: Annotated[
        str | None,
        _option("A B", "Default: ACOPF DCOPF SOCOPF. Also ED, EDSoftThermal, SparseSDPOPF, SDPOPF, SOCOPFQuad."),
    ] = None,
    range: Annotated[tuple[str, str] | None, _option("LOW HIGH|auto", "The global demand factor.")] = None,
    noise: Annotated[float | None, _option("SIGMA", "Noise on each load. Default: 0.2.")] = None,
    noise_type: Annotated[str | None, _option("uniform|lognormal", "Default: uniform.")] = None,
    n_minus_1: Annotated[bool | None, typer.Option("--n-minus-1/--no-n-minus-1", help="One outage per sample.")] = None,
    outages: Annotated[int | None, _option("K", "One to K parts out per sample; the grid stays connected.")] = None,
    outage_odds: Annotated[str | None, _option("3,1", "The odds of 1, 2, ... K parts out. Default: equal.")] = None,
    branch_share: Annotated[
        float | None, _option("SHARE", "Of the outages; the rest are generators. Default: 0.5.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        _option("KIND=SIGMA,...", "Vary cost (or cost=shuffle), rating, capacity, impedance, voltage."),
    ] = None,
    reserves: Annotated[
        tuple[float, float] | None, _option("LOW HIGH", "ED's reserve requirement, in largest units. E2ELR uses 1 2.")
    ] = None,
    first_seed: Annotated[int | None, _option("SEED", "Default: 1.")] = None,
    network: NetworkOption = None,
    costs: CostsOption = None,
    dc_model: DCModelOption = None,
    layout: Annotated[str, _option("paper|published", "ML4OPF reads published.")] = "paper",
    compress: Annotated[bool, typer.Option("--compress", help="Write .h5.gz and .json.gz files.")] = False,
    dtype: Annotated[str | None, _option("float32|float64", "Stored precision. Default: float32.")] = None,
    solver: Annotated[
        str | None, _option("fast|thorough|reference", "Default: fast, which caps a sample's cost.")
    ] = None,
    starts: Annotated[
        int | None, _option("K", "AC: keep the cheapest of K local optima. Default: 1, or 3 if needed.")
    ] = None,
    time_limit: Annotated[float | None, _option("SECONDS", "Per solve. Default: 120 plus half the buses.")] = None,
    split: Annotated[str | None, _option("RULE", "shuffled (default), chronological, demand or outage.")] = None,
    time_series: Annotated[list[str] | None, _option("FILE ...", "Take demand from these files.")] = None,
    step: Annotated[str | None, _option("5min", "Interpolate the time series to this step.")] = None,
    scale: Annotated[
        str | None, _option("peak|peaks|case|none", "peak: the series peaks at the case's demand.")
    ] = None,
    column: Annotated[str | None, _option("NAME", "The series' column that has this in its name.")] = None,
    zones: Annotated[list[str] | None, _option("NAME=1,NAME=2", "Send named zones to areas; NAME,NAME sums.")] = None,
    time_zone: Annotated[str | None, _option("ZONE", "Of the series' clocks, such as America/Chicago.")] = None,
    commit: Annotated[
        bool | None, typer.Option("--commit/--no-commit", help="Switch the dearest units off when demand is low.")
    ] = None,
    workers: Annotated[int | None, _option("K", "Solver processes. Default: all cores.")] = None,
    scheduler: Annotated[str | None, _option("ADDRESS|slurm", "Solve on a Dask cluster.")] = None,
    shard: Annotated[str | None, _option("I/N", "Solve one of N parts; then run pglearn merge.")] = None,
) -> None:
    """Sample and solve instances, and write them as HDF5. Flags override a config."""
    arguments = dict(locals())
    with loading_for_workers():
        from pglearn_datasets.generation.api import run
        from pglearn_datasets.metrics.inspection.summary import summarize

    try:
        arguments["range"] = range and ("auto" if range == ("auto", "auto") else [float(end) for end in range])
    except ValueError:
        raise PGLearnError(f"--range takes two numbers, such as 0.8 1.2, or auto; got {range!s:.60}.") from None
    try:
        folder, tallies = run(**arguments, progress=True)
    except KeyboardInterrupt:
        notify("Stopped. What is solved is kept: run the same command again to continue.")
        raise typer.Exit(130) from None
    if shard:
        show(f"Shard {shard} is solved. When all are, run: pglearn merge {quoted(folder)}")
    else:
        show_summary(summarize(folder, tallies))
