"""The files of one dataset, wherever they are."""

import os
from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path

_DEPTH = 4  # <split>/<formulation>/<part>/<piece>


class Tree(ABC):
    label: str
    """How a user names this dataset: for messages, and to open it again."""

    @property
    @abstractmethod
    def files(self) -> dict[str, str]:
        """Each file's relative path, with a stamp that changes whenever its content does."""

    @abstractmethod
    def fetch(self, name: str) -> Path:
        """A local path that holds the file."""


class LocalTree(Tree):
    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self.label = str(root)

    @cached_property
    def files(self) -> dict[str, str]:
        found = {}
        for folder, subfolders, names in os.walk(self.root, followlinks=True):
            place = Path(folder).relative_to(self.root)
            subfolders[:] = [name for name in subfolders if name[0] != "." and len(place.parts) < _DEPTH - 1]
            for name in names:
                path = Path(folder, name)
                if name[0] != "." and path.is_file():
                    stat = path.stat()
                    stamp = f"{path}:{stat.st_ino}:{stat.st_size}:{stat.st_mtime_ns}:{stat.st_ctime_ns}"
                    found[(place / name).as_posix()] = stamp
        return dict(sorted(found.items()))

    def fetch(self, name: str) -> Path:
        return self.root / name
