"""The diversity and the gaps of one dataset, or of two side by side, for the terminal and the page alike."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pglearn_datasets.metrics.inspection.relaxation_gaps import PROVED_WITHIN
from pglearn_datasets.metrics.rendering.tables import TextTable, number, percent

Description = Mapping[str, Any]
_ROWS: Mapping[str, tuple[str, str, Callable[[Any], str]]] = {
    "distinct active sets": ("active_sets", "distinct", "{:,}".format),
    "samples with a set of their own": ("active_sets", "seen_once", percent),
    "limits in which two samples differ": ("active_sets", "mean_difference", number),
    "limits that sometimes bind": ("limits", "sometimes", "{:,}".format),
    "  as a share of all limits": ("limits", "sometimes_share", percent),
    "entropy of dispatch, 0 to 1": ("entropy", "dispatch", "{:.3f}".format),
    "entropy of voltages, 0 to 1": ("entropy", "voltage", "{:.3f}".format),
    "linear regression: mean gap": ("regression", "mean_gap", percent),
    "linear regression: dispatch error": ("regression", "dispatch_error", percent),
}


def lettered(descriptions: Sequence[Description]) -> dict[str, Description]:
    """Two datasets are called A and B. One alone needs no name."""
    return dict(zip("AB" if len(descriptions) > 1 else [""], descriptions, strict=True))


def diversity_tables(descriptions: Sequence[Description]) -> list[TextTable]:
    named = lettered(descriptions)
    return [table for table in (_diversity(named), _gaps(named)) if table]


def diversity_notes(descriptions: Sequence[Description]) -> list[str]:
    notes = []
    for letter, description in lettered(descriptions).items():
        for name, reason in description["diversity"]["not_measured"].items():
            subject = " in ".join(part for part in ("" if name == "all" else name, letter) if part)
            notes.append(f"Diversity{f' of {subject}' if subject else ''} was not measured: {reason}")
    if len({tuple(found[key] for key in ("buses", "generators", "branches")) for found in descriptions}) > 1:
        notes.append("The grids differ, so their counts of limits and active sets are not alike.")
    return notes


def measured(named: Mapping[str, Description]) -> dict[str, Description]:
    """The figures of each formulation, with those of one name next to each other."""
    found = {letter: description["diversity"]["formulations"] for letter, description in named.items()}
    names = dict.fromkeys(name for models in found.values() for name in models)
    return {
        f"{name} {letter}".strip(): found[letter][name] for name in names for letter in found if name in found[letter]
    }


def _diversity(named: Mapping[str, Description]) -> TextTable | None:
    if not (columns := measured(named)):
        return None
    rows = []
    for label, (part, key, shown) in _ROWS.items():
        values = [(figures[part] or {}).get(key) for figures in columns.values()]
        rows.append((label, *("-" if value is None else shown(value) for value in values)))
    scopes = [
        f"{found['samples']:,} of the {description['splits'][found['split']]:,} {found['split']} samples"
        + (f" of {letter}" if letter else "")
        for letter, description in named.items()
        if (found := description["diversity"])["formulations"]
    ]
    return TextTable(f"Diversity of {', and '.join(scopes)}", ("", *columns), rows)


def _gaps(named: Mapping[str, Description]) -> TextTable | None:
    found = {
        f"{name} {letter}".strip(): gaps
        for letter, description in named.items()
        for name, gaps in description["relaxation_gaps"].items()
    }
    if not found:
        return None
    rows = [
        (
            name,
            f"{gaps['samples']:,}",
            *map(percent, (gaps["mean"], *gaps["quantiles"].values())),
            "-" if (seed := gaps["widest"][0]["seed"]) is None else str(seed),
            percent(gaps["proved_optimal"]),
        )
        for name, gaps in found.items()
    ]
    headings = ("", "samples", "mean", *next(iter(found.values()))["quantiles"], "at seed", "proved")
    title = (
        f"Gap of each sample between AC and a relaxation, and the AC labels proved optimal within {PROVED_WITHIN:.2%}"
    )
    return TextTable(title, headings, rows)
