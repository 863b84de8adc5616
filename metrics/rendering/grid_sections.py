"""The sections that draw the grid: a dataset's prices and congestion, and a model's violations."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pglearn_datasets.grid import Case
from pglearn_datasets.grid.wording import identity
from pglearn_datasets.metrics.inspection.distributions import Solutions
from pglearn_datasets.metrics.rendering.colour_scales import Scale, price_scale, share_scale, size_scale
from pglearn_datasets.metrics.rendering.grid_drawing import Canvas, Drawing, Layer, Part, part_name
from pglearn_datasets.metrics.rendering.pages import Section
from pglearn_datasets.metrics.rendering.tables import Report, TextTable, number, percent
from pglearn_datasets.metrics.scoring.places import Places

_MOST_BUSES = 45_000  # in all the drawings of a page, which always has one
_LISTED, _LABELLED, _LISTED_OF_A_KIND = 8, 3, 4
_ALIKE = 1e-3  # of their size: prices that differ by less are one price


@dataclass(frozen=True)
class View:
    """A drawing, and what stands beside it. `summary` describes it to someone who cannot see it."""

    name: str
    summary: str
    drawing: Drawing
    scales: list[Scale]
    notes: list[str]
    table: TextTable | None


@dataclass(frozen=True)
class GridCard:
    """One view shows at a time."""

    views: list[View]
    note: str


def congestion_section(case: Case, solutions: Mapping[str, Solutions]) -> Section:
    """A view for each formulation with labels, the exact one first."""
    telling = [name for name, found in solutions.items() if found.labels or found.priced]
    telling.sort(key=lambda name: name != "ACOPF")
    canvas, shown = Canvas(case), telling[: max(1, _MOST_BUSES // case.N)]
    views = [_congestion(canvas, name, solutions[name]) for name in shown]
    if not views:
        notes = ["There are no labels to colour the grid by."]
        views = [View("", "The buses and branches of the grid", canvas.draw({}, {}), [], notes, None)]
    left_out = f" Not drawn, to keep the page small: {', '.join(telling[len(shown) :])}." * (shown != telling)
    return Section("grid", "Prices and congestion", [GridCard(views, _caption(case) + left_out)])


def violation_section(places: Places, report: Report) -> Section:
    case, title = places.case, "Where the violations are"
    if report["feasible_share"] == 1:
        return Section("grid", title, [f"Every instance is feasible at a tolerance of {report['tolerance']:g}."])
    groups = ", ".join(sorted(places.elsewhere))
    elsewhere = [f"These violated constraints belong to no single part: {groups}."] if groups else []
    if not any(tally.count.any() for tally in places.tallies.values()):
        sentences = ["No constraint of a bus, a generator or a branch is violated.", *elsewhere]
        return Section("grid", title, [" ".join(sentences)])
    canvas = Canvas(case)
    ways = (True, False)[: max(1, _MOST_BUSES // case.N)]
    views = [_violations(canvas, places, report["samples"], by_size) for by_size in ways]
    meaning = (
        "A part's violation in an instance is the largest among its constraints, in per unit or radians. "
        "It counts as 0 within the tolerance."
    )
    return Section("grid", title, [GridCard(views, " ".join([meaning, *elsewhere, _caption(case)]))])


def _caption(case: Case) -> str:
    numbers = "those of the grid's file" if "bus_id" in case.extras else "places in the case, from 1"
    return f"The layout follows the connections, not geography. Numbers are {numbers}; an index counts from 0."


def _congestion(canvas: Canvas, name: str, found: Solutions) -> View:
    case, layers, labelled, notes, table = canvas.case, {}, dict[Part, str](), [], None
    shares = found.congested / max(found.labels, 1)
    if not found.labels:
        notes.append("Which branches bind is not known, since the primal labels are not all stored.")
    elif not shares.any():
        notes.append("No branch binds in any sample.")
    else:
        words = [f"binds in {percent(share)} of the samples" if share else "never binds" for share in shares]
        scale = share_scale("Share of the samples in which a branch binds")
        layers["branch"] = Layer(np.where(shares > 0, shares, np.nan), scale, words)
        table = _binding_table(case, found, _greatest(shares, _LISTED))
        for at in _greatest(shares, _LABELLED):
            labelled["branch", at] = f"{_short_name(case, 'branch', at)}: {percent(shares[at])}"
    if not found.priced:
        notes.append("The dataset has no prices for this formulation.")
    else:
        prices = found.price_sum / found.priced
        scale = price_scale("Mean nodal price, $/MWh", prices)
        layers = {"bus": Layer(prices, scale, [f"{_price(price)}/MWh" for price in prices])} | layers
        if np.ptp(prices) <= _ALIKE * max(np.abs(prices).max(), 1):
            notes.append(f"Every bus has the same mean price, {_price(prices.mean())}/MWh.")
        else:
            for at in map(int, (prices.argmax(), prices.argmin())):
                labelled["bus", at] = f"{_short_name(case, 'bus', at)}: {_price(prices[at])}"
    summary = f"The grid, with the mean nodal prices and the binding branches of {name}"
    return View(name, summary, canvas.draw(layers, labelled), [it.scale for it in layers.values()], notes, table)


def _binding_table(case: Case, found: Solutions, branches: list[int]) -> TextTable:
    by_angle, rows = found.binding.get("va_diff", np.zeros(case.E)), []
    for at in branches:
        limit = "rating" if not by_angle[at] else "angle" if by_angle[at] == found.congested[at] else "both"
        name = part_name(case, "branch", at).removeprefix("branch ")
        rows.append((name, limit, percent(found.congested[at] / found.labels), str(at)))
    ever = np.count_nonzero(found.congested)
    note = f"Branches that ever bind: {ever:,} of {case.E:,}."
    return TextTable("The branches that bind most", ("branch (buses)", "limit", "binds", "index"), rows, note, 2)


def _violations(canvas: Canvas, places: Places, instances: int, by_size: bool) -> View:
    figures = {axis: (tally.total if by_size else tally.count) / instances for axis, tally in places.tallies.items()}
    if by_size:
        largest = max(values.max(initial=0) for values in figures.values())
        name, scale, text = "How much", size_scale("Mean violation, per unit", largest), number
    else:
        name, scale, text = "How often", share_scale("Share of the instances with a violation"), percent
    layers = {
        axis: Layer(np.where(values > 0, values, np.nan), scale, [text(it) if it else "not violated" for it in values])
        for axis, values in figures.items()
    }
    worst = _worst_parts(places, figures)
    first_of_kinds = dict(reversed(worst))
    labelled = {
        (axis, at): f"{_short_name(canvas.case, axis, at)}: {text(figures[axis][at])}"
        for axis, at in [*worst[: _LABELLED - 1], *first_of_kinds.items()]
    }
    summary = f"The grid, coloured by {name.lower()} each part's constraints are violated"
    notes, table = ["Grey parts are never violated."], _worst_table(places, worst, instances)
    return View(name, summary, canvas.draw(layers, labelled), [scale], notes, table)


def _worst_parts(places: Places, figures: Mapping[str, np.ndarray]) -> list[Part]:
    """The size settles a tie, as between parts that are violated in every instance."""
    keys = {
        (axis, at): (values[at], places.tallies[axis].total[at])
        for axis, values in figures.items()
        for at in np.lexsort((-places.tallies[axis].total, -values))[:_LISTED_OF_A_KIND].tolist()
        if values[at]
    }
    return sorted(keys, key=keys.__getitem__, reverse=True)


def _worst_table(places: Places, parts: list[Part], instances: int) -> TextTable:
    rows = []
    for axis, at in parts:
        tally = places.tallies[axis]
        figures = percent(tally.count[at] / instances), number(tally.total[at] / instances), number(tally.most[at])
        rows.append((part_name(places.case, axis, at), tally.main_group(at), *figures, str(at)))
    headings = ("part", "group", "violated", "mean", "worst", "index")
    return TextTable("The worst parts of each kind", headings, rows, text_columns=2)


def _greatest(values: np.ndarray, count: int) -> list[int]:
    return [at for at in np.argsort(-values, kind="stable")[:count].tolist() if values[at]]


def _short_name(case: Case, axis: str, at: int) -> str:
    kind, own, buses = identity(case, axis, at)
    return f"{buses[0]}–{buses[1]}" if axis == "branch" else f"{kind} {own}"


def _price(value: float) -> str:
    return f"{'−' * bool(value <= -0.005)}${abs(value):,.2f}"
