"""A RAW file of PSS/E, through powerio."""

import io
import re
from pathlib import Path

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid.changes import Changes
from pglearn_datasets.grid.formats.exchange import as_imported, elements_of, record_notes, through_powerio
from pglearn_datasets.grid.formats.imported import Imported


def read_psse(text: str, path: Path) -> Imported:
    # powerio would take an older file, which states no revision and has other columns, for revision 33.
    header = next((line for line in io.StringIO(text) if line.strip() and not line.startswith("@!")), "")
    if len(re.findall(r"[^\s,]+", header.partition("/")[0])) < 3:
        raise PGLearnError(
            f"{path}: does not begin like a RAW file of revision 32 to 35, with a line such as '0, 100.0, 33'. Save it "
            "in one of those, or convert an older one with MATPOWER's psse2mpc."
        )
    changes = Changes()
    with through_powerio(path) as powerio:
        module = powerio.parse(io.StringIO(text), format="psse", name="grid.raw")
        # Only its writer tells which loads depend on the voltage, and which shunts are switched.
        written = powerio.emit(module, "matpower").diagnostics
        elements = elements_of(module.value, changes)
    record_notes(module.diagnostics, changes)
    for words, change in (
        ("voltage dependent load", "took voltage-dependent loads at 1 per unit"),
        ("switched shunt", "fixed switched shunts at their initial values"),
    ):
        if any(words in note.message for note in written):
            changes.add(change, is_loss=True)
    controlled = [branch for branch in elements.branches if branch.get("control")]
    changes.record("fixed the tap and shift of {} controlled transformer{s}", len(controlled), is_loss=True)
    for line in elements.hvdc:
        if line["pf"] > 0 and not line["loss1"]:
            line["loss1"] = 1 - line["pt"] / line["pf"]
    scheduled = sum(line["in_service"] for line in elements.hvdc)
    changes.record("let {} DC line{s} carry up to the schedule, without reactive power", scheduled, is_loss=True)
    return as_imported(elements, path, None, changes)
