"""Which of a dataset's files are which, in every layout."""

import re

from pglearn_datasets.formulations.columns import PARTS
from pglearn_datasets.storage.conventions.case_json import CASE_FILE
from pglearn_datasets.storage.conventions.unpack import COMPRESSIONS
from pglearn_datasets.storage.store import ALL_SPLITS
from pglearn_datasets.storage.tree import Tree

CARD, CROISSANT, CONFIG_FILE = "README.md", "croissant.json", "config.toml"
DEFAULT_CONFIG = "default"
SHARD_FOLDER = "data"

_SPLIT, _PART = "|".join(ALL_SPLITS), "|".join(PARTS)
_CASE_FILES = [CASE_FILE + ending for ending in COMPRESSIONS]
# The Hub's own conversion, refs/convert/parquet, has a folder per split, and marks one that it cut short.
SHARD_NAME = re.compile(rf"(?:{SHARD_FOLDER}/)?(?P<partial>partial-)?(?P<split>{_SPLIT})(?:-[^/]*|/\d+)?\.parquet")
_HDF5_NAME = re.compile(rf"({_SPLIT})/(input|[^/]+/({_PART}))(\.h5(\.gz|\.bz2)?(/[^/]+)?|/[^/]+)")


def case_file(tree: Tree) -> str | None:
    names = tree.names()
    return next((name for name in _CASE_FILES if name in names), None)


def holds_input(tree: Tree, folder: str = "") -> bool:
    """Whether the inputs of a split, as HDF5, are directly in this folder."""
    return any(re.fullmatch(r"input(\.h5(\.gz|\.bz2)?)?", name) for name in tree.names(folder))


def is_data_file(name: str) -> bool:
    """Whether some layout reads a file of this name."""
    return name in _CASE_FILES or bool(_HDF5_NAME.fullmatch(name) or SHARD_NAME.fullmatch(name))
