"""What the name of a column says of the time: which part of it the column holds, and in what unit."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from pglearn_datasets.generation.time_series.cells.headings import LONGEST_NAME

# For each role: its exact names, and others. Either may have qualifiers around it, as in `Delivery Date`.
_ROLES = {
    "second": ("", "seconds?"),
    "minute": ("minute", "minutes"),
    "day": ("day", "tag|days|doy|dayof(?:the)?(?:month|year)"),
    "month": ("month", "monat"),
    "year": ("year", "jahr|yr"),
    "step": ("", "(?:time)?step|^t$"),
    "date": (
        "timestamp|datetime|date|^utc$|indexlevel0|snapshot",
        "date(?:and)?(?:time|hour|heure)|datum(?:uhrzeit|zeit)?|fecha(?:hora)?|zeitstempel|timestamps|dates|snapshots|"
        "dt|ds|ts|mtu|epoch|unix(?:time(?:stamp)?)?|^gmt$",
    ),
    "time": ("time|timeofday", "times|zeit|uhrzeit|heures?|hora|ora|tijd|^(?:start|begin|end|from|von)$"),
    "hour": ("hour|hourending|he", "hours|hr|hb|stunde|hourof(?:the)?(?:day|year)"),
    "period": ("period", "interval|periode|(?:half|quarter)hour|sp"),
}
_QUALIFIERS = (
    "(?:delivery|settlement|trading|trade|operating|oper|opr|market|local|interval|period|elapsed|number|no|id|index|"
    "start(?:ing)?|begin(?:ning)?|end(?:ing)?|from|to|von|bis|at|of|hour|utc|gmt|[ecmp][sdp]t|ces?t|lokal)*"
)
_NAMES = [(role, True, re.compile(f"(?:{exact})(?:utc)?")) for role, (exact, _) in _ROLES.items() if exact] + [
    (role, False, re.compile(f"{_QUALIFIERS}(?:{'|'.join(filter(None, names))}){_QUALIFIERS}"))
    for role, names in _ROLES.items()
]
_LENGTHS = {"ms": 0.001, "s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}
_LENGTHS |= {"ns": 1e-9, "us": 1e-6, "μs": 1e-6, "d": 86400, "day": 86400, "week": 604800}
_LENGTH = rf"(?:in )?(?:([1-9]\d{{0,3}})[ -]?)?({'|'.join(_LENGTHS)})s?"
_PATTERN = re.compile(r"\b(d{1,2}|m{1,3}|y{2,4}|tt|j{2,4})[-/. ]?(d{1,2}|m{1,3})[-/. ]?(d{1,2}|y{2,4}|j{2,4})\b")


@dataclass(frozen=True)
class TimeName:
    role: str  # a key of `_ROLES`
    exact: bool = False  # a name such as `date`, which goes before one such as `Delivery Date`
    seconds: float | None = None  # what its numbers count
    since: str | None = None  # and from which date
    order: str | None = None  # such as "dmy"
    ending: bool = False
    utc: bool = False


def read_time_name(name: str, labels: Sequence[str] = ()) -> TimeName | None:
    """`Date`, `Hour Ending`, `time (min)`, `Datum (TT.MM.JJ)` or `hours since 2020-01-01`; else None."""
    name = unicodedata.normalize("NFKC", name[:LONGEST_NAME]).lower().replace("_", " ")
    bare = re.sub(r"\(.*\)|\[.*\]|\bsince\b.*|\bhh:?mm\S*", "", _PATTERN.sub("", name)).strip()
    suffix = re.search(rf"(?<=\w)[ /]+({_LENGTH})$", bare)
    found = None if bare.endswith(" s") else _role(bare)
    hints = re.findall(r"[(\[]([^()\[\]]*)", name) + [label[:LONGEST_NAME].lower().strip("()[] ") for label in labels]
    if not found and suffix:
        found, hints = _role(bare[: suffix.start()]), [suffix[1], *hints]
    if not found:
        return None
    if found[0] in ("date", "time", "period", "step"):
        found = next(((hint.rstrip("s"), False) for hint in hints if re.fullmatch("(month|year)s?", hint)), found)
    length = next(filter(None, (re.fullmatch(rf"{_LENGTH}(?: since .*)?", hint) for hint in hints)), None)
    seconds = int(length[1] or 1) * _LENGTHS[length[2]] if length else None
    if not seconds and found[0] == "period":
        seconds = 1800 if re.search("settlement|half|^sp$", bare) else 900 if "quarter" in bare else None
    said = " | ".join([name, *hints])
    since, pattern = re.search(r"since ([^|)\]]*)", said), _PATTERN.search(said)
    order = pattern and "".join(part[0] for part in pattern.groups()).replace("t", "d").replace("j", "y")
    return TimeName(
        *found,
        seconds,
        since and since[1].strip(),
        order if order in ("dmy", "mdy", "ymd") else None,
        ending=bool(re.search(r"end(ing)?\b|^he$", bare)),
        utc=bool(re.search(r"\b(utc|gmt)\b", name)),
    )


def _role(name: str) -> tuple[str, bool] | None:
    squashed = re.sub(r"[\W_]", "", name)
    return next(((role, exact) for role, exact, names in _NAMES if names.fullmatch(squashed)), None)
