"""Which Parquet files make up each split. Rows must not go missing, or come twice, in silence."""

import re
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.storage.conventions.names import SHARD_NAME
from pglearn_datasets.storage.store import ALL_SPLITS
from pglearn_datasets.storage.tree import Tree


def shards_by_split(tree: Tree) -> dict[str, list[str]]:
    matches = [match for match in map(SHARD_NAME.fullmatch, tree.files) if match]
    found = {split: [match[0] for match in matches if match["split"] == split] for split in ALL_SPLITS}
    return {split: _in_number_order(names) for split, names in found.items() if names}


def matching_shards(tree: Tree, folder: str, patterns: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """The files that glob patterns choose. A pattern starts at the dataset, or above its `folder`."""
    shards = [name for name in tree.files if name.endswith(".parquet")]
    chosen: dict[str, list[str]] = {split: [] for split in patterns}
    for split, given in patterns.items():
        for pattern in given:
            glob = pattern.removeprefix("./").replace("**/", "*")
            found = [name for name in shards if fnmatchcase(name, glob) or fnmatchcase(f"{folder}/{name}", glob)]
            if not found:
                example = f"{folder}/{shards[0]}".lstrip("/") if shards else "data/train-*"
                raise PGLearnError(f"{tree.label}: no Parquet file matches {pattern!r}. Write it like {example!r}.")
            chosen[split] += _in_number_order(found)
    return chosen


def shortfall(tree: Tree, split: str, names: Sequence[str]) -> str | None:
    """What the split lacks, by the count in the files' names. Only a local copy is expected to lack any."""
    numbered = [match for name in names if (match := re.search(r"(\d{0,9})-of-(\d{1,9})", name))]
    counts = sorted({int(match[2]) for match in numbered})
    if any(name.rpartition("/")[0].startswith("partial-") for name in names):
        return f"{split} is the Hub's partial conversion"
    if counts in ([], [len(names)]):
        return None
    distinct = len({match[1] for match in numbered}) == len(names)
    if len(counts) == 1 and len(names) < counts[0] and distinct and not tree.is_remote:
        return f"{split} has {len(names)} of its {counts[0]} Parquet files"
    raise PGLearnError(
        f"{tree.label}: {split} has {len(names)} Parquet files, but their names count "
        f"{' and '.join(map(str, counts))}. Add the missing files, or remove those of an older version."
    )


def _in_number_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda match: match[0].zfill(12), name))
