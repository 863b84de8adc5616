"""Split expressions, such as `train[:10%]+test`, over splits that are prepared one by one."""

import re
from collections.abc import Mapping
from typing import TypeAlias

from datasets import Dataset, NamedSplit, ReadInstruction, Split, concatenate_datasets

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.storage import Store

Expression: TypeAlias = str | NamedSplit | ReadInstruction


def spelled_out(expression: Expression, store: Store) -> str:
    """The expression as text, once it is known to be well formed and to name only splits of the store."""
    text = "+".join(store.splits) if str(expression) == "all" else str(expression)
    for name in split_names(text):
        if name not in store.splits:
            raise PGLearnError(f"{store.tree.label}: {unknown('split', name, store.splits)}")
    try:
        ReadInstruction.from_spec(text)
    except ValueError as error:
        raise PGLearnError(f"Bad split {text!r} ({error}). Write it as train, train[:10%] or train+test.") from None
    return text


def split_names(text: str) -> list[str]:
    return [re.split(r"[\[(]", term)[0].strip() for term in text.split("+")]


def select(text: str, splits: Mapping[str, Dataset]) -> Dataset:
    if text in splits:
        return splits[text]
    try:
        ranges = ReadInstruction.from_spec(text).to_absolute({name: len(rows) for name, rows in splits.items()})
    except ValueError as error:
        raise PGLearnError(f"Bad split {text!r}: {error}") from None
    parts = [splits[part.splitname].select(range(part.from_, max(part.from_, part.to))) for part in ranges]
    return concatenate_datasets(parts, split=Split(text))
