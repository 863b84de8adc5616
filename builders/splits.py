"""Split expressions, such as `train[:10%]+test`, as the rows that they name."""

import re
from collections.abc import Iterable
from typing import TypeAlias

from datasets import NamedSplit, ReadInstruction

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.storage import Store
from pglearn_datasets.storage.excerpt import END, Run

Expression: TypeAlias = str | NamedSplit | ReadInstruction


def listed(names: str | Iterable[str] | None) -> Iterable[str] | None:
    """A text may hold several, with commas between."""
    return [name.strip() for name in names.split(",")] if isinstance(names, str) else names


def spelled_out(expression: Expression, store: Store) -> str:
    return "+".join(store.splits) if str(expression) == "all" else str(expression)


def split_names(text: str) -> list[str]:
    return [re.split(r"[\[(]", term)[0].strip() for term in text.split("+")]


def named_runs(text: str, store: Store) -> list[tuple[str, Run]]:
    """Each term's split and rows. Only a share, or a place counted from the end, makes it count the split."""
    runs = []
    for name, term in zip(split_names(text), text.split("+"), strict=True):
        if name not in store.splits:
            raise PGLearnError(f"{store.tree.label}: {unknown('split', name, store.splits)}")
        try:
            instruction = ReadInstruction.from_spec(term.strip())
            rows = store.rows(name) if re.search("[-%]", term) else END
            (part,) = instruction.to_absolute({name: rows})
        except PGLearnError:
            raise
        except ValueError as error:
            raise PGLearnError(
                f"Bad split {text!r} ({error}). Write it as train, train[:1000], train[:10%] or train+test."
            ) from None
        runs.append((name, Run(part.from_, END if part.to == rows else max(part.from_, part.to))))
    return runs
