"""The least violation of an infeasible case, under its file's numbers and in the units of its file."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pglearn_datasets.grid import Case
from pglearn_datasets.grid.changes import counted, listed
from pglearn_datasets.grid.wording import identity
from pglearn_datasets.solvers.infeasibility import LeastViolation, Violation

_MOST_LINES, _MOST_OF_A_KIND = 8, 5
_UNITS = {"voltage": "per unit", "angle": "degrees", "flow": "MVA", "active power": "MW", "active balance": "MW"}
_UNITS |= {"reactive power": "Mvar", "reactive balance": "Mvar"}
_SUMS = {
    "voltage": "of voltage at {} bus{es}",
    "angle": "of angle on {} branch{es}",
    "flow": "of overload on {} branch{es}",
    "active power": "beyond the limits of {} unit{s}",
    "reactive power": "beyond the limits of {} unit{s}",
    "active balance": "of imbalance at {} bus{es}",
    "reactive balance": "of imbalance at {} bus{es}",
}
Entry = dict[str, Any]


def described(case: Case, found: LeastViolation) -> dict[str, Any]:
    """What `--json` prints."""
    units = _UNITS | ({} if found.kind in ("ACOPF", "SOCOPF") else {"flow": "MW"})
    entries = [_entry(case, violation, units[violation.quantity]) for violation in found.violations]
    totals: dict[str, Entry] = {}
    for entry in entries:
        total = totals.setdefault(entry["quantity"], {"count": 0, "amount": 0.0, "unit": entry["unit"]})
        total["count"] += 1
        total["amount"] += entry["amount"]
    return {"formulation": found.kind, "violations": entries, "totals": totals}


def explanation(asked: str, description: Mapping[str, Any] | None) -> Iterator[str]:
    """The lines below the table. `asked` is the kind of formulation that was infeasible."""
    if not description:
        yield "The least violation of the limits was not found."
        return
    if not (entries := description["violations"]):
        yield "No limit has to give way by over 1e-6 per unit, so the case may be feasible. Try the other --solver."
        return
    if (kind := description["formulation"]) == asked:
        yield "The least violation that makes it feasible:"
    elif asked == "ACOPF":
        yield f"Ipopt is absent or found no least violation. This is that of {kind}, and {asked} may need more:"
    else:
        yield f"The least violation of {kind}, which stands in for {asked}:"
    shown: list[Entry] = []
    for entry in entries:
        if len(shown) < _MOST_LINES and sum(entry["quantity"] == it["quantity"] for it in shown) < _MOST_OF_A_KIND:
            shown.append(entry)
    yield from (f"  {entry['text']}" for entry in shown)
    if len(entries) > len(shown):
        yield f"  and {len(entries) - len(shown):,} more, which --json lists"
    sums = [
        f"{_rounded(total['amount'])} {total['unit']} {counted(_SUMS[quantity], total['count'])}"
        for quantity, total in description["totals"].items()
    ]
    yield f"In all: {listed(sums, len(sums))}."


def _entry(case: Case, violation: Violation, unit: str) -> Entry:
    part, number, buses = identity(case, violation.axis, violation.at)
    scale = {"per unit": 1.0, "degrees": 180 / math.pi}.get(unit, case.base_mva)
    if part == "DC line" and unit == "MW":  # what it sends, as in the file
        scale = -scale
    value, limit = scale * violation.value, scale * violation.limit + 0.0
    places = [f"bus {bus}" for bus in buses]
    where = f" ({' to '.join(places)})" if part == "branch" else "".join(f" at {place}" for place in places)
    return {
        "part": part,
        "number": number,
        "buses": buses or [number],
        "quantity": violation.quantity,
        "value": value,
        "limit": limit,
        "amount": abs(value - limit),
        "unit": unit,
        "text": f"{part} {number}{where}: {_finding(violation.quantity, value, limit, unit)}",
    }


def _finding(quantity: str, value: float, limit: float, unit: str) -> str:
    amount, side = f"{_rounded(abs(value - limit))} {unit}", "above" if value > limit else "below"
    if quantity.endswith("balance"):
        return f"{amount} {'too much' if value > limit else 'short'}"
    if quantity in ("voltage", "angle"):
        return f"{quantity} {amount} {side} its limit of {limit:.6g}"
    noun = "rating" if quantity == "flow" else "maximum" if value > limit else "minimum"
    return f"{amount} {side} its {noun} of {limit:.6g}"


def _rounded(amount: float) -> str:
    """Three digits, or all before the point, and never an exponent."""
    return f"{amount:,.0f}" if amount >= 100 else np.format_float_positional(amount, 3, fractional=False, trim="-")
