"""The pages that describe a dataset, and that compare two."""

from collections.abc import Mapping, Sequence
from urllib.parse import quote

import numpy as np

from pglearn_datasets.grid import Case
from pglearn_datasets.metrics.inspection.active_sets import BINDING_SLACK
from pglearn_datasets.metrics.inspection.distributions import Distributions, Solutions
from pglearn_datasets.metrics.inspection.histogram import QUANTILES, Histogram
from pglearn_datasets.metrics.inspection.relaxation_gaps import Gaps
from pglearn_datasets.metrics.rendering import plots
from pglearn_datasets.metrics.rendering.diversity_tables import (
    Description,
    diversity_notes,
    diversity_tables,
    lettered,
    measured,
)
from pglearn_datasets.metrics.rendering.grid_sections import congestion_section
from pglearn_datasets.metrics.rendering.pages import Page, Section
from pglearn_datasets.metrics.rendering.tables import TextTable, number, percent

_MOST_NAMED = 3


def dataset_page(case: Case, summary: Description, gaps: Mapping[str, Gaps], found: Distributions) -> Page:
    splits, samples = summary["splits"], summary["samples"]
    lines = [*_introduction(summary), *diversity_notes([summary])]
    figures = {"Samples": f"{samples:,}"}
    figures |= {split.capitalize(): f"{rows:,}" for split, rows in splits.items() if split != "infeasible"}
    counts = {outcome: part.total for outcome, part in found.demand.items() if outcome != "feasible"}
    if samples and ("infeasible" in splits or any(counts.values())):
        figures["Without labels"] = f"{sum(counts.values()):,}"
        figures["Infeasible share"] = percent(counts.pop("infeasible") / samples)
        figures |= {outcome.capitalize(): percent(count / samples) for outcome, count in counts.items() if count}
        if counts["solver failed"]:
            lines.append(f"The solver failed on {counts['solver failed']:,} of the samples, which may be feasible.")
    else:
        figures["Infeasible share"] = "not stored"
    statuses = [
        (name, str(status), f"{count:,}", percent(count / samples))
        for name, model in summary["formulations"].items()
        for status, count in model["termination_status"].items()
    ]
    demand = {f"demand ({kind}), MW": (part, 1.0) for kind, part in found.demand.items()}
    tables = [TextTable("Solver statuses", ("formulation", "status", "samples", "share"), statuses, text_columns=2)]
    drawn = [plots.histogram("Total demand", "MW", found.demand)] if samples else []
    sections = [
        congestion_section(case, found.solutions),
        Section("samples", "Samples", [*drawn, *tables, _quantiles(demand)]),
    ]
    sections += _diversity([summary], [gaps])
    sections += [_section(name, solutions) for name, solutions in found.solutions.items()]
    return Page(summary["case"], lines, figures, sections)


def comparison_page(descriptions: Sequence[Description], gaps: Sequence[Mapping[str, Gaps]]) -> Page:
    named = lettered(descriptions)
    lines = [f"{letter}: {' '.join(_introduction(summary))}" for letter, summary in named.items()]
    figures = {f"Samples of {letter}": f"{summary['samples']:,}" for letter, summary in named.items()}
    title = " and ".join(dict.fromkeys(summary["case"] for summary in descriptions))
    return Page(title, [*lines, *diversity_notes(descriptions)], figures, _diversity(descriptions, gaps))


def _introduction(summary: Description) -> list[str]:
    return [
        f"{summary['source']}: {summary['network']} network, {summary['layout']} layout.",
        "{buses:,} buses, {loads:,} loads, {generators:,} generators, {branches:,} branches.".format(**summary),
        *filter(None, [summary["further_parts"]]),
        *([f"Demand: {summary['sampler']}."] if summary["sampler"] else []),
        *([f"{summary['caveat']}."] if summary["caveat"] else []),
    ]


def _diversity(descriptions: Sequence[Description], gaps: Sequence[Mapping[str, Gaps]]) -> list[Section]:
    named = lettered(descriptions)
    curves = {name: figures["active_sets"]["distinct_among"] for name, figures in measured(named).items()}
    drawn = [plots.active_sets(curves)] if curves else []
    drawn += [
        plots.histogram(
            f"Gap between AC and {name}{letter and f' in {letter}'}", "% of the AC cost", {"": found.histogram}, 100
        )
        for letter, relaxations in zip(named, gaps, strict=True)
        for name, found in relaxations.items()
    ]
    cards: list[TextTable | plots.Plot] = [*diversity_tables(descriptions), *drawn]
    return [Section("diversity", "Diversity", cards)] if cards else []


def _section(name: str, found: Solutions) -> Section:
    parts = {
        ("Cost", "$/h"): (found.cost, 1.0),
        ("Nodal price", "$/MWh"): (found.price, 1.0),
        ("Solve time", "ms"): (found.solve_time, 1000.0),
    }
    drawn = [
        plots.histogram(*words, {"": part}, scale, logarithmic=part is found.solve_time)
        for words, (part, scale) in parts.items()
        if part.total
    ]
    tables = [_quantiles({f"{title.lower()}, {unit}": part for (title, unit), part in parts.items()})]
    if binding := {group: counts for group, counts in found.binding.items() if len(counts) and found.labels}:
        drawn.append(plots.binding_shares(binding, found.labels))
        rows = [
            (group, _changing(counts / found.labels), f"{len(counts):,}", number(counts.sum() / found.labels))
            for group, counts in binding.items()
        ]
        headings = ("group", "most variable constraints", "size", "binding per sample")
        note = f"Binding means within {BINDING_SLACK:g} of a limit. "
        note += "A constraint is named by its index, from 0, and the share of samples in which it binds."
        tables.append(TextTable("Binding constraints", headings, rows, note, text_columns=2))
    return Section(f"formulation-{quote(name, safe='', errors='replace')}", name, [*drawn, *tables])


def _changing(shares: np.ndarray) -> str:
    """The constraints that are nearest to binding in half of the samples: the hardest to guess."""
    nearest = np.argsort(np.abs(shares - 0.5), kind="stable")[:_MOST_NAMED]
    return ", ".join(f"{at} ({percent(shares[at])})" for at in nearest if 0 < shares[at] < 1) or "-"


def _quantiles(parts: Mapping[str, tuple[Histogram, float]]) -> TextTable:
    """To the four digits that a histogram keeps."""
    rows = [
        (name, *(number(float(f"{scale * (part.quantile(share) or 0):.4g}")) for share in QUANTILES.values()))
        for name, (part, scale) in parts.items()
        if part.total
    ]
    return TextTable("Quantiles", ("", *QUANTILES), rows)
