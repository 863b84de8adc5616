"""The rows of each source that a run trains and validates on."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import datasets

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.columns import under
from pglearn_datasets.formulations.instance import varied
from pglearn_datasets.learn.loading.loader import require_training
from pglearn_datasets.learn.loading.tensors import TensorLoader
from pglearn_datasets.learn.models.model import require_same_grid
from pglearn_datasets.learn.models.recipes import Recipe
from pglearn_datasets.learn.physics import STATUSES, Physics
from pglearn_datasets.storage import Source, open_store

_FINGERPRINTED_ROWS = 64


class Lesson(NamedTuple):
    """The samples of one grid. `outages` and `fields` say what differs among them, besides the demand."""

    physics: Physics
    train: TensorLoader
    validation: TensorLoader | None
    outages: bool
    fields: list[str]

    def fingerprint(self) -> str:
        """Of the number of rows and a spread of their values, so that a moved dataset is still the same."""
        digest, rows = hashlib.sha256(), self.train.rows
        for name, values in sorted(self.train._build(rows[:: -(-len(rows) // _FINGERPRINTED_ROWS)]).items()):
            digest.update(f"{name} {len(rows)}".encode() + values.numpy().tobytes())
        return digest.hexdigest()[:16]


def lessons(
    sources: Sequence[Source], physics: Sequence[Physics], recipe: Recipe, split: str, validation: float, seed: int
) -> list[Lesson]:
    """One for each source or, if the model's weights belong to a grid, one for all."""
    name = physics[0].name
    pairs = [_loaders(source, name, recipe, split, validation, seed) for source in sources]
    if recipe.kind.transfers or len(sources) == 1:
        return [_lesson(own, *pair) for own, pair in zip(physics, pairs, strict=True)]
    for source, own, (train, _) in zip(sources, physics, pairs, strict=True):
        require_same_grid(physics[0], own)
        if train.dataset.features != pairs[0][0].dataset.features:
            raise PGLearnError(
                f"{source}: its columns or their precision differ from those of {sources[0]}. "
                "Only the model graph trains on sources that differ so."
            )
    train = _joined([train for train, _ in pairs], shuffle=True, seed=seed)
    held = _joined([held for _, held in pairs if held is not None], shuffle=False, seed=seed) if validation else None
    return [_lesson(physics[0], train, held)]


def _loaders(
    source: Source, name: str, recipe: Recipe, split: str, validation: float, seed: int
) -> tuple[TensorLoader, TensorLoader | None]:
    store, size = open_store(source), recipe.batch_size
    parts = [part for part in recipe.parts if part != "dual" or f"{name}/dual" in store.stored_groups]
    train = TensorLoader(source, size, shuffle=True, formulation=name, split=split, parts=parts, seed=seed)
    require_training(train, "A model learns from")
    if not len(train.rows) or not store.rows("test"):
        raise PGLearnError(f"{source}: the train or test split is empty. Generate more feasible samples.")
    if not validation:
        return train, None
    if "validation" in store.splits and store.rows("validation"):
        return train, TensorLoader(source, size, formulation=name, split="validation", parts=parts)
    return train.hold_out(validation, seed)


def _joined(loaders: Sequence[TensorLoader], shuffle: bool, seed: int) -> TensorLoader:
    rows = datasets.concatenate_datasets([loader.dataset.select(loader.rows) for loader in loaders])
    return TensorLoader(rows, loaders[0].batch_size, shuffle, seed=seed)


def _lesson(physics: Physics, train: TensorLoader, validation: TensorLoader | None) -> Lesson:
    outages = _drop_idle_statuses(train)
    return Lesson(physics, train, validation, outages, varied(under(train.dataset.features, "input")))


def _drop_idle_statuses(loader: TensorLoader) -> bool:
    """Whether the data has outages. If not, training is spared masks that are true throughout."""
    columns, statuses = loader._columns, [f"input/{name}" for name in STATUSES.values()]
    outages = not all(columns.all_true(name) for name in statuses if name in columns.names)
    columns.names = [name for name in columns.names if outages or name not in statuses]
    return outages
