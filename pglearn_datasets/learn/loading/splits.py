"""The rows that a split names. Where a dataset stores no validation split, `val` is carved from `train`."""

import re
from collections.abc import Sequence

import datasets
import numpy as np

from pglearn_datasets.builders import load_dataset
from pglearn_datasets.builders.splits import split_names
from pglearn_datasets.errors import PGLearnError, warn
from pglearn_datasets.learn.checks import require_count, require_fraction, shown
from pglearn_datasets.storage import Source, open_store, store

VALIDATION = ("val", "validation")
_FRACTION = 0.1


def held_out(rows: int, fraction: float, seed: int) -> np.ndarray:
    """Which of so many training rows to validate on."""
    require_count("seed", seed, 0)
    require_fraction("The validation fraction", fraction)
    if rows < 2:
        raise PGLearnError(f"A validation split needs at least 2 training samples; there are {rows}.")
    return store.held_out(rows, fraction, seed)


def load_split(
    source: Source, formulation: str, parts: Sequence[str], split: str, validation: float | None
) -> datasets.Dataset:
    """With `validation`, `val` is the share of the stored `train` that `hold_out` takes, and `train` is the rest."""
    if not isinstance(split, str | datasets.NamedSplit | datasets.ReadInstruction):
        raise PGLearnError(f"Give one split, such as train, val or train[:200]; got {shown(split)}.")
    names = set(split_names(str(split)))
    if names.isdisjoint(VALIDATION) and not (validation and names & {"train", "all"}):
        return load_dataset(source, formulation=formulation, parts=parts, split=split)
    if "validation" in open_store(source).splits:
        return load_dataset(
            source, formulation=formulation, parts=parts, split=re.sub(r"val\b", "validation", str(split))
        )
    if not names <= {"train", *VALIDATION}:
        raise PGLearnError(f"The split {str(split)!r} joins carved rows to others. Load train and val on their own.")
    if validation is None:
        warn(
            f"The split val is a tenth of the stored train split. Give validation={_FRACTION} for both val and train, "
            "or train has these samples too."
        )
    whole = load_dataset(source, formulation=formulation, parts=parts, split="train")
    held = held_out(len(whole), _FRACTION if validation is None else validation, 0)
    rows = {"train": np.flatnonzero(~held)} | dict.fromkeys(VALIDATION, np.flatnonzero(held))
    try:
        terms = datasets.ReadInstruction.from_spec(str(split)).to_absolute({n: len(own) for n, own in rows.items()})
    except ValueError as error:
        raise PGLearnError(f"Bad split {str(split)!r} ({error}). Write it as val, val[:100] or train[:10%].") from None
    return whole.select(np.concatenate([rows[term.splitname][term.from_ : term.to] for term in terms]))
