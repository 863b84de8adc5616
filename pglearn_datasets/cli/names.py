"""From what a user typed to the name that the library wants."""

import os
from pathlib import Path

from pglearn_datasets.paths import local_path


def stored_formulations(names: list[str] | None, source: str) -> list[str] | None:
    """As the dataset spells them, so that `dcopf` works as it does in `generate`."""
    if not names or all(name == name.upper() for name in names):
        return names
    from pglearn_datasets.storage.locate import find_store

    return list(map(find_store(source).spelled, names))


def predictions_of(given: str) -> str:
    """A run's folder stands for its predictions."""
    is_run = os.path.isfile(local_path(given, "file of predictions") / "predictions.h5")  # noqa: PTH113 (never raises)
    return str(Path(given, "predictions.h5")) if is_run else given
