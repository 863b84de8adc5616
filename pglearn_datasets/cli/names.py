"""From what a user typed to the name that the library wants."""

import os
from pathlib import Path

from pglearn_datasets.paths import local_path


def stored_formulation(name: str, source: str | None) -> str:
    """As the dataset spells it, so that `dcopf` works as it does in `generate`."""
    if source is None or name == name.upper():
        return name
    from pglearn_datasets.storage.locate import find_store

    return find_store(source).spelled(name)


def predictions_of(given: str) -> str:
    """A run's folder stands for its predictions."""
    is_run = os.path.isfile(local_path(given, "file of predictions") / "predictions.h5")  # noqa: PTH113 (never raises)
    return str(Path(given, "predictions.h5")) if is_run else given
