"""Ranked boards as text tables, Markdown, CSV and a page. A name stays text in each of them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from pglearn_datasets.metrics.leaderboard.ranking import RULE, SOLVER
from pglearn_datasets.metrics.rendering.pages import Page, Section
from pglearn_datasets.metrics.rendering.tables import Report, TextTable, duration, number, percent

_HEADINGS = (
    "rank",
    "model",
    "device",
    "note",
    "score",
    "feasible",
    "violation",
    "gap",
    "to optimum",
    "to feasible",
    "bound gap",
    "inference",
    "speed-up",
)
_MARKUP = re.compile(r"[\\`*_\[\]()!|~$#:@.&<>{}]")
LEGEND = (
    RULE,
    "Pareto: no other entry is as good in both parts of the score, and better in one.",
    "Inference is the time for one instance. The speed-up over solving is in batches, if a throughput was saved.",
)
_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}  # not every renderer takes a backslash before these
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")


def board_table(board: Report) -> TextTable:
    floor = f", labels' violation {board['allowance']:g}" if board["allowance"] > board["tolerance"] else ""
    title = (
        f"{board['formulation']} on {board['case']}, {board['split']} split "
        f"(fingerprint {board['fingerprint'][:12]}, tolerance {board['tolerance']:g}{floor})"
    )
    names = Counter(entry["model"] for entry in board["entries"])
    rows = [
        (
            str(entry["rank"] or "-"),
            entry["model"] + (f" ({entry['report']})" if names[entry["model"]] > 1 else ""),
            entry["device"] or "-",
            _notes(entry),
            percent(entry["score"]),
            percent(entry["feasible_share"]),
            number(entry["max_violation"]),
            percent(entry["optimality_gap"]),
            number(entry["distance_to_optimal"]),
            number(entry["distance_to_feasible"]) + (f" (n={entry['projected']})" if entry["projected"] else ""),
            percent(entry["bound_gap"]),
            duration(entry["inference_time"]),
            number(entry["speedup"]),
        )
        for entry in board["entries"]
    ]
    has_bounds = any(entry["bound_gap"] is not None for entry in board["entries"])
    shown = [at for at, heading in enumerate(_HEADINGS) if has_bounds or heading != "bound gap"]
    headings, *cells = ([row[at] for at in shown] for row in (_HEADINGS, *rows))
    return TextTable(title.replace("\n", " "), headings, cells, text_columns=4)


def _notes(entry: Report) -> str:
    slower = entry["speedup"] is not None and entry["speedup"] < 1 and entry["model"] != SOLVER
    notes = {entry["note"]: entry["note"], "Pareto": entry["pareto"], "slower than solving": slower}
    return ", ".join(note for note, applies in notes.items() if applies)


def as_markdown(boards: Sequence[Report]) -> str:
    lines = []
    for table in map(board_table, boards):
        left = table.text_columns
        rows = [table.headings, [":--"] * left + ["--:"] * (len(table.headings) - left)]
        rows += [[*map(_without_markup, row[:left]), *row[left:]] for row in table.rows]
        lines += [f"### {_without_markup(table.title)}", "", *(f"| {' | '.join(row)} |" for row in rows), ""]
    return "\n".join([*lines, RULE])


def as_csv(boards: Sequence[Report]) -> str:
    """One row per report, unrounded. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    entries = [entry for board in boards for entry in board["entries"]]
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(entries[0])
    for entry in entries:
        writer.writerow(
            f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in entry.values()
        )
    return text.getvalue().removesuffix("\n")


def leaderboard_page(boards: Sequence[Report]) -> Page:
    from pglearn_datasets.metrics.rendering.plots import trade_off

    sections = []
    for place, board in enumerate(boards, 1):
        table, ranked = board_table(board), [entry for entry in board["entries"] if entry["rank"]]
        drawn = [trade_off(ranked, board["tolerance"])] if len(ranked) > 1 else []
        sections.append(Section(f"board-{place}", table.title, [replace(table, title=""), *drawn]))
    return Page("Leaderboard", LEGEND, {}, sections)


def _without_markup(text: str) -> str:
    return _MARKUP.sub(lambda match: _ENTITIES.get(match[0], f"\\{match[0]}"), " ".join(text.split()))
