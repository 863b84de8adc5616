"""The plots of the HTML pages, as images that a page can hold within itself."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.metrics.inspection.histogram import Histogram
from pglearn_datasets.metrics.rendering.tables import Report

_BLUE, _ORANGE, _GREY, _PALE = "#1f6feb", "#d9730d", "#57606a", "#d8dee4"
_OUTCOMES = {"infeasible": _ORANGE, "solver failed": "#8250df", "cause not stored": _GREY}
_BARS = 40
_STYLE = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": "cycler(color=['#0072b2', '#e69f00', '#009e73', '#cc79a7', '#56b4e9', '#d55e00', 'k'])",
    "grid.color": "#eaeef2",
    "legend.frameon": False,
    "svg.hashsalt": "pglearn",
    "text.usetex": False,
}


@dataclass(frozen=True)
class Plot:
    title: str
    source: str


def against_demand(title: str, demand: np.ndarray, gap: np.ndarray, feasible: np.ndarray | None = None) -> Plot:
    with _styled():
        axes = _axes("total demand (per unit)", title.lower())
        kinds = [(np.isfinite(gap), _BLUE, "")]
        if feasible is not None:
            kinds = [(~feasible, _ORANGE, "infeasible"), (feasible, _BLUE, "feasible")]
        for rows, colour, label in kinds:
            axes.plot(demand[rows], gap[rows], "o", color=colour, label=label, **_dots(len(gap)))
        axes.axhline(0, color=_GREY, lw=0.8)
        axes.yaxis.set_major_formatter(_as_percent)
        return _finished(f"{title} against total demand", axes)


def gap_against_violation(spread: Batch, tolerance: float) -> Plot:
    with _styled():
        axes = _axes("worst violation (per unit)", "signed gap")
        violation = spread["max_violation"].clip(min=tolerance * 1e-6)
        axes.semilogx(violation, spread["signed_gap"], "o", color=_GREY, **_dots(len(violation)))
        axes.axvline(tolerance, color=_GREY, ls="--", lw=1, label="tolerance")
        axes.yaxis.set_major_formatter(_as_percent)
        return _finished("Signed gap against worst violation", axes)


def violations_by_group(report: Report) -> Plot:
    groups, least = list(report["violations"]), report["tolerance"] * 1e-6

    def figures(section: Report, key: str) -> np.ndarray:
        return np.array([section["violations"][group]["max"][key] or 0 for group in groups])

    with _styled():
        axes = _rows(groups, "largest violation in an instance (per unit)")
        mean, worst, floor = figures(report, "mean"), figures(report, "max"), figures(report["labels"], "max")
        axes.barh(groups, (mean - least).clip(min=0), 0.6, left=least, color=_BLUE, label="mean")
        axes.plot(np.where(worst > least, worst, np.nan), groups, "D", color=_ORANGE, ms=4, label="worst")
        axes.plot(np.where(floor > least, floor, np.nan), groups, "|", color="black", ms=10, label="labels' worst")
        axes.axvline(report["tolerance"], color=_GREY, ls="--", lw=1, label="tolerance")
        axes.set(xscale="log", xlim=(least, 3 * max(report["tolerance"], worst.max(), floor.max())))
        return _finished("Violations by group", axes)


def violated_share(report: Report) -> Plot:
    groups = report["violations"]
    with _styled():
        axes = _rows(list(groups), "constraints violated beyond the tolerance")
        shares = {key: [group["proportion"][key] for group in groups.values()] for key in ("mean", "max")}
        axes.barh(list(groups), shares["mean"], 0.6, color=_BLUE, label="mean")
        worst = [share or np.nan for share in shares["max"]]
        axes.plot(worst, list(groups), "D", color=_ORANGE, ms=4, label="worst", clip_on=False)
        axes.set_xlim(0, min(1, 1.1 * max(shares["max"])) or 1)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        return _finished("Share of each group that is violated", axes)


def trade_off(entries: Sequence[Report], tolerance: float) -> Plot:
    """Points carry their rank, not their name, which could be of any length."""
    with _styled():
        axes = _axes("mean worst violation (per unit)", "mean optimality gap")
        points = np.array([(max(it["max_violation"], tolerance * 1e-6), it["optimality_gap"]) for it in entries])
        pareto = np.array([entry["pareto"] for entry in entries], bool)
        axes.semilogx(*points[~pareto].T, "o", color=_GREY, ms=7, clip_on=False)
        axes.semilogx(*points[pareto].T, "o", color=_BLUE, ms=7, clip_on=False, label="Pareto")
        axes.axvline(tolerance, color=_GREY, ls="--", lw=1, label="tolerance")
        axes.margins(0.1)
        axes.set_ylim(0, 1.2 * max(entry["optimality_gap"] for entry in entries) or 0.01)
        axes.yaxis.set_major_formatter(_as_percent)
        axes.autoscale_view()
        shown = axes.transData.transform(points)
        first_nearby = (np.abs(shown[:, None] - shown).max(-1) < 14).argmax(1)  # such points share a label
        for first in np.unique(first_nearby):
            ranks = ", ".join(str(entries[at]["rank"]) for at in np.flatnonzero(first_nearby == first).tolist())
            axes.annotate(ranks, points[first], xytext=(0, 7), textcoords="offset points", ha="center")
        return _finished("Gap against violation, by rank", axes)


def histogram(
    title: str, unit: str, parts: Mapping[str, Histogram], scale: float = 1.0, logarithmic: bool = False
) -> Plot:
    """Stacked bars. The outer bars also hold the 0.2% beyond each end, so that outliers do not squeeze the rest."""
    parts = {name: part for name, part in parts.items() if part.total}
    low = min(part.quantile(0.002) or 0 for part in parts.values())
    high = max(part.quantile(0.998) or 0 for part in parts.values())
    margin = max(0.0, max(abs(low), abs(high), 1e-9) * 0.02 - (high - low)) / 2
    logarithmic = logarithmic and high > 20 * low > 0
    edges = (np.geomspace if logarithmic else np.linspace)(low - margin, high + margin, _BARS + 1)
    total = sum(part.total for part in parts.values())
    with _styled():
        axes, below = _axes(unit, "share", height=2.6), np.zeros(_BARS)
        for name, part in parts.items():
            counts = np.histogram(part.values.astype(float).clip(edges[0], edges[-1]), edges, weights=part.counts)[0]
            label, width = name if len(parts) > 1 or name in _OUTCOMES else None, 0.9 * scale * np.diff(edges)
            colour = _OUTCOMES.get(name, _BLUE)
            axes.bar(scale * edges[:-1], counts / total, width, below, align="edge", color=colour, label=label)
            below = below + counts / total
        if logarithmic:
            axes.set_xscale("log")
        else:
            axes.xaxis.set_major_locator(MaxNLocator(6))
        axes.set_ylim(0, 1.08 * below.max())
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:,.8g}")
        axes.yaxis.set_major_formatter(_as_percent)
        return _finished(title, axes)


def binding_shares(binding: Batch, labels: int) -> Plot:
    groups = list(binding)
    always = np.array([np.mean(counts == labels) for counts in binding.values()])
    ever = np.array([np.mean(counts > 0) for counts in binding.values()])
    with _styled():
        axes = _rows(groups, "share of the group's constraints")
        axes.barh(groups, always, 0.6, color=_BLUE, label="always")
        axes.barh(groups, ever - always, 0.6, left=always, color=_ORANGE, label="sometimes")
        axes.barh(groups, 1 - ever, 0.6, left=ever, color=_PALE, label="never")
        axes.set_xlim(0, 1)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        return _finished("Binding constraints", axes)


def active_sets(curves: Mapping[str, Mapping[str, float]]) -> Plot:
    """A curve that leaves the diagonal has begun to repeat itself. Names are text, not formulas."""
    with _styled():
        axes = _axes("samples", "distinct active sets")
        for name, curve in curves.items():
            axes.loglog([int(size) for size in curve], list(curve.values()), "o-", ms=3, label=name.replace("$", r"\$"))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:,g}")
            axis.set_minor_formatter("")
        axes.axline((1, 1), (2, 2), color=_GREY, ls=":", lw=1)
        return _finished("Distinct active sets against samples", axes)


def _styled() -> Any:
    return rc_context(_STYLE)  # type: ignore[arg-type]


def _dots(count: int) -> dict[str, Any]:
    return {"ms": 6 if count < 200 else 3, "mew": 0, "alpha": 0.65}


def _as_percent(value: float, _: object) -> str:
    return f"{100 * value:.4g}%"


def _axes(x_label: str, y_label: str, height: float = 3.2) -> Axes:
    axes = Figure((5.4, height), layout="constrained").subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    return axes


def _rows(names: Sequence[str], x_label: str) -> Axes:
    axes = _axes(x_label, "", height=max(2.6, 1 + 0.19 * len(names)))
    axes.grid(False, axis="y")
    axes.set_ylim(len(names) - 0.4, -0.6)
    return axes


def _finished(title: str, axes: Axes) -> Plot:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0, columnspacing=1)
    image = io.BytesIO()
    axes.figure.savefig(image, format="svg", metadata={"Date": None})  # type: ignore[union-attr]
    return Plot(title, "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode())
