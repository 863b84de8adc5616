"""Checking that predictions belong to a dataset: their formulation, names, shapes, rows and units."""

import shlex
from collections.abc import Mapping

import numpy as np

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.formulations import Formulation, Key, get_formulation
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.formulations.registry import known_kinds
from pglearn_datasets.grid import Case
from pglearn_datasets.metrics.scoring.completion import accepted_keys
from pglearn_datasets.storage import Store, Table
from pglearn_datasets.storage.predictions.entries import Predictions, Rows
from pglearn_datasets.storage.tree import LocalTree

_POWERS = ("pg", "qg", "pf", "qf", "pt", "qt", "r")
_SEED = "input/seed"
_SEEDS_AT_ONCE = 2**16


def guess_formulation(store: Store, predictions: Predictions) -> str:
    """The one stored formulation that these arrays can be for."""
    given = set(predictions.primal)
    models = {name: model for name in store.names if (model := store.header.formulation(name))}
    fitting = [name for name, model in models.items() if given <= set(accepted_keys(model))]
    for names in (list(models), fitting, [name for name in fitting if given == set(models[name].primal)]):
        if len(names) == 1:
            return names[0]
    choices = ", ".join(map(shlex.quote, fitting or store.names))
    raise PGLearnError(f"{predictions.label}: does not say what it predicts. Pass --formulation, one of: {choices}.")


def other_formulation(predictions: Predictions, formulation: Formulation) -> str:
    """A sentence that names another formulation with these variables, if there is one."""
    given = set(predictions.primal)
    others = {kind: set(get_formulation(kind).primal) for kind in known_kinds() if kind != formulation.kind}
    kinds = [kind for kind, keys in others.items() if given == keys]
    kinds = kinds or [kind for kind, keys in others.items() if given <= keys]
    return (
        f" These are variables of {' or '.join(kinds)}: is the formulation wrong? See --formulation." if kinds else ""
    )


def check_names(predictions: Predictions, name: str, formulation: Formulation, duals: list[str]) -> None:
    for key in predictions.primal:
        if key not in accepted_keys(formulation):
            message = f"{unknown(f'variable of {name}:', key, formulation.primal)}"
            raise PGLearnError(f"{predictions.label}: {message}{other_formulation(predictions, formulation)}")
    for key in duals:
        if key not in formulation.dual:
            raise PGLearnError(f"{predictions.label}: {unknown(f'dual of {name}:', key, formulation.dual)}")


def check_shapes(label: str, arrays: Mapping[str, tuple[Rows, Key]], case: Case) -> int:
    """Returns the number of rows, which all arrays must share."""
    for name, (array, key) in arrays.items():
        shape, found = key.shape(case), tuple(array.shape)
        if found[1:] == shape or (not shape and found[1:] == (1,)) or (key.width and found[1:] == shape[::-1]):
            continue
        needed = ", ".join(map(str, ("n", *shape)))
        message = f"{label}: '{name}' has shape {found}, but {case.case} needs ({needed})"
        if shape and len(found) > 1 and found[:-1] in (shape, shape[::-1]):
            raise PGLearnError(f"{message}. It is transposed: put the instances on the first axis.")
        remedy = "Parts that are out of service keep their columns. Is it for another grid?"
        if len(found) != 1 + len(shape):
            remedy = "Reshape it."
        raise PGLearnError(f"{message}: a row per instance{f' and a column per {key.axis}' if shape else ''}. {remedy}")
    return count_rows(label, {name: array for name, (array, _) in arrays.items()})


def count_rows(label: str, arrays: Mapping[str, Rows]) -> int:
    counts = {name: int(array.shape[0]) for name, array in arrays.items()}
    first, rows = next(iter(counts.items()))
    remedy = "Give one row per instance; is an array transposed?"
    for name, count in counts.items():
        if count != rows:
            raise PGLearnError(f"{label}: '{name}' has {count} rows, but '{first}' has {rows}. {remedy}")
    return rows


def align(
    predictions: Predictions, rows: int, store: Store, split: str, table: Table, partial: bool
) -> np.ndarray | None:
    """For each row of the split, the row that predicts it, or -1. None if they are in the same order."""
    label = predictions.label
    if predictions.seed is None:
        if rows == table.rows:
            return None
        raise PGLearnError(
            f"{label}: has {rows} rows, but {table.label} has {table.rows}. {_fitting_split(store, rows)}"
        )
    if not 0 < rows <= max(_SEEDS_AT_ONCE, 100 * table.rows):  # too many to be worth reading
        raise PGLearnError(f"{label}: has {rows} rows, but {table.label} has {table.rows}. Give one per instance.")

    def given(part: slice) -> np.ndarray:
        return predictions.read("seed", predictions.seed, part).reshape(-1)

    parts = [slice(start, start + _SEEDS_AT_ONCE) for start in range(0, rows, _SEEDS_AT_ONCE)]
    if rows == table.rows and all(np.array_equal(given(p), table.read([_SEED], p.start, p.stop)[_SEED]) for p in parts):
        return None
    seeds, wanted = given(slice(None)), table.read([_SEED])[_SEED]
    order = np.argsort(seeds, kind="stable")
    if len(twice := np.flatnonzero(np.diff(seeds[order]) == 0)):
        first, second = order[twice[0] : twice[0] + 2]
        raise PGLearnError(
            f"{label}: seed {seeds[first]} is repeated, in rows {first} and {second}. Predict each instance once."
        )
    if len(foreign := seeds[~np.isin(seeds, wanted)]):
        raise PGLearnError(
            f"{label}: {len(foreign)} seeds are not in {table.label}, the first being {foreign[0]}. "
            + _split_with(store, split, foreign[0])
        )
    at = order[np.searchsorted(seeds, wanted, sorter=order).clip(max=rows - 1)]
    at[seeds[at] != wanted] = -1
    if len(missing := wanted[at < 0]) and not partial:
        raise PGLearnError(
            f"{label}: {len(missing)} of the {table.rows} seeds of {table.label} are missing, the first being "
            f"{missing[0]}. Predict them all, or pass --partial for a report that is not ranked."
        )
    return at


def check_units(label: str, case: Case, x: Batch, optimum: Batch) -> None:
    """Refuse an array that is far from the labels as it stands, and close to them in other units or transposed."""
    scales: dict[str, tuple[float | np.ndarray, str]] = {
        **dict.fromkeys(_POWERS, (case.base_mva, f"MW or Mvar instead of per unit. Divide it by {case.base_mva:g}")),
        "va": (180 / np.pi, "degrees instead of radians. Multiply it by pi/180"),
        "vm": (np.where(case.vnom > 0, case.vnom, 1), "kV instead of per unit. Divide it by case.vnom"),
    }
    for name in (name for name in x if name in optimum):
        given, label_values = x[name].astype(float), optimum[name].astype(float)
        error, size = np.linalg.norm(given - label_values), np.linalg.norm(label_values)
        if name in scales and error > 4 * size > 0:
            scale, remedy = scales[name]
            if np.linalg.norm(given / scale - label_values) < 0.75 * size:
                raise PGLearnError(f"{label}: '{name}' is in {remedy}.")
        if given.shape == given.shape[::-1] and np.linalg.norm(given.T - label_values) < error / 4:
            raise PGLearnError(f"{label}: '{name}' is transposed. Put the instances on the first axis.")


def check_price_units(label: str, case: Case, y: Batch, optimal: Batch) -> None:
    for name in (name for name in ("kcl_p", "power_balance") if name in y and name in optimal and case.base_mva > 4):
        prices = optimal[name].astype(float)
        if np.linalg.norm(y[name].astype(float) * case.base_mva - prices) < 0.25 * np.linalg.norm(prices):
            raise PGLearnError(
                f"{label}: 'dual/{name}' is per MWh instead of per unit. Multiply it by {case.base_mva:g}."
            )


def _other_splits(store: Store) -> tuple[str, ...]:
    """The splits that can be looked into for a hint without a download."""
    return store.splits if isinstance(store.tree, LocalTree) else ()


def _fitting_split(store: Store, rows: int) -> str:
    for split in _other_splits(store):
        if store.rows(split) == rows:
            return f"That is the size of the {split} split: is the split wrong? Pass --split {shlex.quote(split)}."
    return "Check the split and the dataset, and predict every instance, or save the rows' seeds with them."


def _split_with(store: Store, split: str, seed: float) -> str:
    for other in (name for name in _other_splits(store) if name != split):
        with store.open(other, ["input"]) as table:
            if any(seed in batch[_SEED] for batch in table.batches([_SEED])):
                remedy = f"Pass --split {shlex.quote(other)}, or leave those rows out."
                return f"It is in the {other} split: is the split wrong? {remedy}"
    return "Check the split and the dataset, and take the seeds from the column input/seed."
