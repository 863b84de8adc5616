"""A report as tables of text, which the terminal and the HTML page both show."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Report = Mapping[str, Any]
MISSING = "missing"


@dataclass(frozen=True)
class TextTable:
    """The first `text_columns` are aligned left."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: int = 1


def number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e9 else f"{value:.2e}" if 0 < abs(value) < 1e-3 else f"{value:.3g}"


def percent(value: float | None) -> str:
    """A share just short of everything is never rounded up to it."""
    if value is not None and 0.9995 <= value < 1:
        return ">99.9%"
    return "-" if value is None else f"{number(100 * value)}%"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return MISSING
    scale, unit = (1e6, "us") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{number(seconds * scale)} {unit}"


def describe(report: Report) -> list[str]:
    """What was scored, in a few sentences."""
    completion = report["completion"]
    lines = [
        f"{report['formulation']} on {report['case']}: {report['samples']:,} instances of the {report['split']} split "
        f"of {report['dataset']} (fingerprint {report['fingerprint'][:12]})."
    ]
    if report.get("caveat"):
        lines.append(report["caveat"])
    if report["coverage"] < 1:
        lines.append(f"Partial: only {percent(report['coverage'])} of the split is covered, so this is not ranked.")
    if derived := completion["derived"]:
        ways = {way: ", ".join(name for name in derived if derived[name] == way) for way in derived.values()}
        listed = "; ".join(f"{names} ({way})" for way, names in ways.items())
        lines.append(f"Predicted: {', '.join(completion['predicted'])}. Completed: {listed}.")
    if completion["diverged"]:
        lines.append(f"{completion['diverged']:,} power flows diverged; each is scored at its best iterate.")
    return lines


def report_tables(report: Report) -> dict[str, TextTable]:
    tables: dict[str, TextTable] = {}
    if report["violations"]:
        tables |= {"accuracy": _accuracy(report), "violations": _violations(report)}
    if report["duals"]:
        tables["duals"] = _duals(report["duals"])
    if report.get("warm_start"):
        tables["warm_start"] = _warm_start(report["warm_start"])
    return tables | {"timing": _timing(report["timing"])}


def worst_tables(report: Report) -> list[TextTable]:
    titles = {"optimality_gap": "Largest gaps", "max_violation": "Largest violations"}
    headings = ("seed", "worst group", "violation", "signed gap", "demand", "to optimum")
    return [
        TextTable(titles[name], headings, [_instance(row) for row in rows], text_columns=2)
        for name, rows in (report["worst"] or {}).items()
    ]


def _instance(row: Report) -> tuple[str, ...]:
    figures = number(row["max_violation"]), percent(row["signed_gap"]), number(row["total_demand"])
    return str(row["seed"]), row["group"] if row["max_violation"] else "-", *figures, number(row["distance_to_optimal"])


def _row(name: str, stat: Report | None, text: Callable[[float | None], str] = number) -> tuple[str, ...]:
    return name, *(text(stat[key] if stat else None) for key in ("mean", "std", "max"))


def _accuracy(report: Report) -> TextTable:
    doubtful = report.get("caveat")
    rows = [
        _row("gap to the label's cost" if doubtful else "optimality gap", report["optimality_gap"], percent),
        _row("signed gap", report["signed_gap"], percent),
        _row("worst violation", report["max_violation"]),
        _row("distance to the label" if doubtful else "distance to optimum", report["distance_to_optimal"]),
        *(_row(f"  {name}", stat) for name, stat in report["distance_by_variable"].items()),
        _row("distance to feasible set", report["distance_to_feasible"]),
    ]
    note = "Nothing was projected; --project N measures the distance to the feasible set."
    if projection := report["projection"]:
        rows.append(_row("gap after projection", projection["optimality_gap"], percent))
        note = f"{projection['samples']:,} instances were projected, and {projection['failed']:,} projections failed."
        if projection["failed"]:
            note += " Those count with their distance to the optimum, and have no gap."
    return TextTable("Accuracy", ("over instances", "mean", "std", "max"), rows, note)


def _violations(report: Report) -> TextTable:
    labels = report["labels"]
    rows = [
        (
            name,
            *(number(group[kind]["mean"]) for kind in ("mean", "max", "total")),
            percent(group["proportion"]["mean"]),
            number(group["max"]["max"]),
            number(labels["violations"][name]["max"]["max"]),
        )
        for name, group in report["violations"].items()
    ]
    note = (
        f"{percent(report['feasible_share'])} of the instances are feasible at a tolerance of {report['tolerance']:g} "
        f"(labels: {percent(labels['feasible_share'])}). The first four columns are means over instances."
    )
    if report["feasible_share"] == 1 and report["max_violation"]["max"] > report["tolerance"]:
        note += " What exceeds the tolerance is within float32's rounding of Ohm's law on stiff branches."
    headings = ("group", "mean", "max", "total", "violated", "worst", "labels' worst")
    return TextTable("Violations, per unit", headings, rows, note)


def _duals(duals: Report) -> TextTable:
    rows = []
    if duals["lower_bound"]:
        rows += [_row("certified lower bound", duals["lower_bound"]), _row("bound gap", duals["bound_gap"], percent)]
    if duals["certified_gap"]:
        rows.append(_row("cost above the bound", duals["certified_gap"], percent))
    for kind, stat in (duals["price_error"] or {}).items():
        rows.append(_row(f"nodal price error, {kind}", stat, percent if kind == "relative" else number))
    note = f"Predicted: {', '.join(duals['predicted'])}. Prices are per hour and per unit, as stored."
    return TextTable("Duals", ("over instances", "mean", "std", "max"), rows, note)


def _warm_start(section: Report) -> TextTable:
    rows = [
        (title, *(number(part[key]["mean"]) for key in ("iterations", "from_prediction")), percent(part["saved"]))
        for title, part in (("a flat start", section["flat"]), ("the solver's own warm start", section["warm"]))
        if part
    ]
    note = (
        f"Means over {section['samples']:,} instances. {section['failed']:,} runs from the prediction failed, "
        "and count with the flat start's iterations too. "
        f"Duals in the start: {', '.join(section['duals']) or 'none'}."
    )
    return TextTable("Solver iterations", ("against", "its iterations", "from the prediction", "saved"), rows, note)


def _timing(timing: Report) -> TextTable:
    def figure(name: str, unit: str) -> str:
        return MISSING if timing[name] is None else f"{number(timing[name])}{unit}"

    def spread(stat: Report | None) -> str:
        if not stat or stat["max"] is None:
            return duration(stat["mean"] if stat else None)
        return f"{duration(stat['mean'])} (std {duration(stat['std'])}, max {duration(stat['max'])})"

    rows = [
        ("device", timing["device"] or MISSING),
        ("data generation", figure("data_generation_cpu_hours", " CPU-hours")),
        ("training", figure("training_hours", f" {timing['training_unit']}")),
        ("inference per instance", spread(timing["inference_time"])),
        ("solver per instance", spread(timing["solver_time"])),
        ("speed-up", figure("speedup", "x")),
        ("throughput", figure("throughput", " instances/s")),
        ("solver throughput, one core", figure("solver_throughput", " instances/s")),
        ("throughput speed-up", figure("throughput_speedup", "x")),
    ]
    is_untimed = not timing["inference_time"] and not timing["throughput"]
    note = "The model's own times are optional: save_predictions takes them." * is_untimed
    return TextTable("Timing", ("measure", "value"), rows, note, text_columns=2)
