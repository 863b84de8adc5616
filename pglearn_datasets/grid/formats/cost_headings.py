"""What the name of a column in a table of costs says."""

import re
import unicodedata
from typing import NamedTuple

POWERS = {"c2": 2, "c1": 1, "c0": 0}

# A heading is matched without its unit, in lower case, with nothing between its words.
_AROUND = "(?:gen(?:erat(?:or|ion))?|costs?|coef(?:f(?:icient)?)?|term|price|production|operating)*"
_ROLES = {
    "c2": rf"{_AROUND}(?:cp?2|(?:marginalcost)?quad(?:ratic|ratisch)?|squared){_AROUND}",
    "c1": rf"{_AROUND}(?:cp?1|lin(?:ear)?|marginal|variable|var|incremental|energy|mc|srmc|offer|bid){_AROUND}",
    "c0": rf"{_AROUND}(?:cp?0|const(?:ant)?|konstant|fix(?:ed|kosten)?|noload|standby|intercept){_AROUND}",
    "cost": rf"{_AROUND}(?:costs?|price|(?:grenz)?kosten|preis|fuelcost|vom|variableom|lmp)",
    "letter": rf"{_AROUND}(?:[abc]|alpha|beta|gamma|α|β|γ)i?{_AROUND}",
    "bus": r"(?:gen(?:erator)?)?(?:bus|node|knoten)(?:i|id|no|nr|num(?:ber)?|index)?",
    "generator": r"(?:gen(?:erator)?|unit|plant|element|row|name)(?:u?id|no|nr|num(?:ber)?|index|idx|name)?",
    "id": r"u?id|no|nr|number|index|idx",
    "kind": r"et|elementtype",
    "model": r"model",
    "count": r"n|ncost",
}
_POINT = re.compile(r"(?:(?P<power>p|x|mw|power|output)|f|y|cost)(?P<number>\d{1,2})")
_CURRENCY = r"(?:(?:us)?[$€£¥₹]|(?<![a-z])(?:usd|euros?|eur|gbp|chf|cad|aud|cny|inr|(?P<cents>ct|cents?))|(?P<sign>¢))"
_UNIT = re.compile(rf"(?:\bin )?(?:{_CURRENCY} ?(?:/|per )?|/|\bper )(?P<per>.*)")
_PER = re.compile(r"(?:(?P<prefix>[kmg])w(?:h?(?P<squared>2))?)?(?:h|hr|hour)?")


class Heading(NamedTuple):
    """`role` is a key of `_ROLES`, or `power` or `value` with the `number` of a point. `factor` gives MW and hours."""

    role: str
    factor: float = 1.0
    number: int = 0
    problem: str = ""


def read_heading(name: str, has_points: bool = False) -> Heading | None:
    """Only beside `p1` or `MW 1` is `cost 1` a point's cost, and not a coefficient."""
    text = unicodedata.normalize("NFKC", name[:200]).casefold().replace("_", " ")
    unit = _UNIT.search(text)
    bare = re.sub(r"[\W_]", "", re.sub(r"[(\[].*", "", text[: unit.start()] if unit else text))
    point = _POINT.fullmatch(bare)
    if point and point["power"]:
        scaled = re.search(r"\b(?:[kg]w|p\.?u)\b", text)
        return Heading("power", number=int(point["number"]), problem="is not in MW" if scaled else "")
    if point and has_points:
        is_price = unit and "w" in unit["per"]
        return Heading("value", number=int(point["number"]), problem="is no cost per hour" if is_price else "")
    bare = re.sub(r"^cost(?=[012]$)", "c", bare)
    role = next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, bare)), None)
    if unit and not bare:
        role = "cost"
    if role not in (*POWERS, "cost", "letter"):
        return Heading(role) if role else None
    if re.search(r"\bp\.?u\b|per unit|\bk[$€£]|\bk(?:usd|eur)", text):
        return Heading(role, problem="is not in a currency per MW and hour")
    return _with_unit(role, unit)


def _with_unit(role: str, unit: re.Match[str] | None) -> Heading:
    per = re.sub(r"\bper\b|[\W_]", "", unit["per"]) if unit else ""
    per = re.sub(r"^(?:h|hr)(?=[kmg]w)", "", per)
    if not (known := _PER.fullmatch(per)):
        return Heading(role, problem="is not in a currency per MW and hour")
    stated = ("c2" if known["squared"] else "c1" if known["prefix"] else "c0") if per else None
    if role == "letter" and not stated:
        return Heading(role, problem="may be the constant or the quadratic term, as books differ")
    if role in POWERS and stated not in (None, role):
        return Heading(role, problem=f"has the unit of {stated}")
    role = role if role in POWERS else stated or "c1"
    size = {"k": 1e-3, "g": 1e3}.get(known["prefix"], 1.0)
    cents = unit and (unit["cents"] or unit["sign"])
    return Heading(role, (0.01 if cents else 1.0) / size ** POWERS[role])
