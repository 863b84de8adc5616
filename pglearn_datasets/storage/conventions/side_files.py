"""The files beside a dataset's data, such as `config.toml` and `ptdf.h5`. A copy in another layout keeps them."""

import re
import shutil
from collections.abc import Mapping
from pathlib import Path

from pglearn_datasets.errors import warn
from pglearn_datasets.storage.conventions.names import CARD, CROISSANT, is_data_file
from pglearn_datasets.storage.store import Store
from pglearn_datasets.storage.tree import Tree

CARD_MARK = "<!-- Written by pglearn convert. -->"
NOTICE_NAME = r"(?i)(licen[cs]e|notice|copying|citation)([.-].*)?"
_CARD_LIMIT = 2**24
# Beside Parquet, these would be overwritten, or `datasets` would act on them. They move into a folder.
_ASIDE = "source/"
_IN_THE_WAY = re.compile(rf"(?i){CARD}|{CROISSANT}|dataset_infos\.json|[^/]*\.py|data|source|{_ASIDE}.*")


def side_files(tree: Tree) -> list[str]:
    """A link out of the folder is left behind: a dataset must not make a private file part of a copy or an upload."""
    names = [name for name in tree.files if not is_data_file(name)]
    if outside := [name for name in names if tree.leads_outside(name)]:
        warn(f"{tree.label}: left out {len(outside)} file(s) linked from outside the folder, such as {outside[0]!r}.")
    return [name for name in names if name not in outside]


def read_card(tree: Tree) -> str:
    usable = CARD in tree.files and tree.size(CARD) <= _CARD_LIMIT and not tree.leads_outside(CARD)
    return tree.fetch(CARD).read_text("utf-8", "replace") if usable else ""


def carried_files(store: Store, layout: str) -> dict[str, str]:
    """Each side file, and its name in a copy in `layout`."""
    names = {name: name for name in side_files(store.tree)}
    if store.layout == "parquet" and CARD_MARK in read_card(store.tree):
        # Our card describes the Parquet files, which the copy does not have.
        names = {name: name for name in names if name not in (CARD, CROISSANT)}
        for name in names:
            former = name.removeprefix(_ASIDE)
            if _IN_THE_WAY.fullmatch(former) and former not in names:
                names[name] = former
    if layout == "parquet":
        return {name: _ASIDE + new if _IN_THE_WAY.fullmatch(new) else new for name, new in names.items()}
    return names


def copy_files(tree: Tree, names: Mapping[str, str], folder: Path) -> None:
    for name, new in names.items():
        source = tree.fetch(name)
        (folder / new).parent.mkdir(parents=True, exist_ok=True)
        with source.open("rb") as old, (folder / new).open("xb") as copy:
            shutil.copyfileobj(old, copy, 2**22)
