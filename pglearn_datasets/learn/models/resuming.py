"""A run's state after its last whole epoch, and whether a command is the one that began it."""

import contextlib
import hashlib
import json
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pglearn_datasets.errors import PGLearnError, warn
from pglearn_datasets.learn.models.checkpoint import UNREADABLE, read_tensor_file, write_tensor_file
from pglearn_datasets.learn.models.fitting import Fitting
from pglearn_datasets.learn.models.task import DivergedError

_VERSION = 1
_log = logging.getLogger(__name__)


class Saved:
    """The file is named for `identity`, which is all that the result depends on. So no run overwrites another's."""

    def __init__(self, folder: Path, identity: dict[str, Any], fitting: Fitting) -> None:
        self._identity, self._fitting = identity, fitting
        self._path = folder / f"{hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]}.pt"

    def take_up(self, required: bool) -> None:
        """Continue the same run, if there is one. If `required`, any other is refused."""
        if self._path.exists():
            with _reading(self._path):
                self._fitting.restore(_content(self._path)["state"])
            _log.info("Continuing after epoch %d.", len(self._fitting.history))
        elif others := sorted(self._path.parent.glob("*.pt"), key=lambda path: path.stat().st_mtime):
            with _reading(others[-1]):
                found = f"The interrupted run here has {differences(_content(others[-1])['identity'], self._identity)}."
            if required:
                raise PGLearnError(f"{found} Give its own settings and data, or another folder.")
            warn(f"{found} This one starts anew, and that one can be resumed only until this one is complete.")

    def save(self) -> None:
        content = {"format_version": _VERSION, "identity": self._identity, "state": self._fitting.state()}
        write_tensor_file(content, self._path)

    @contextlib.contextmanager
    def kept(self) -> Iterator[None]:
        """Whatever ends the block early leaves the state, unless it would only diverge again."""
        try:
            yield
        except DivergedError:
            self._path.unlink(missing_ok=True)
            raise
        except BaseException:
            if self._path.exists():
                _log.warning("The whole epochs are saved. To continue, run the same command with --resume.")
            raise


def differences(theirs: dict[str, Any], ours: dict[str, Any]) -> str:
    """Of the settings that both have, such as `epochs 50, not 60`. Empty if there are none."""
    contents = {"data": "other training data", "start": "another model to start from"}
    names = [name for name in ours if theirs.get(name, ours[name]) != ours[name]]
    return "; ".join(contents.get(name) or f"{name} {theirs[name]!s:.40}, not {ours[name]}" for name in names)


def _content(path: Path) -> Any:
    content = read_tensor_file(path)
    if content["format_version"] > _VERSION:
        raise PGLearnError(f"{path}: has format version {content['format_version']}. Upgrade pglearn-datasets.")
    return content


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except PGLearnError:
        raise
    except UNREADABLE:
        raise PGLearnError(f"{path}: this saved state is damaged. Delete it to train from the start.") from None
