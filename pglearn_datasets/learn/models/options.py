"""A recipe with the user's settings laid over it."""

import dataclasses
from typing import Any

from torch import nn

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.learn.checks import require_count, require_positive
from pglearn_datasets.learn.losses import ERRORS
from pglearn_datasets.learn.models.activations import ACTIVATIONS
from pglearn_datasets.learn.models.memory import MOST_LAYERS
from pglearn_datasets.learn.models.model import Model
from pglearn_datasets.learn.models.optimizers import OPTIMIZERS
from pglearn_datasets.learn.models.recipes import RECIPES, Recipe

_CHOICES: dict[str, Any] = {
    "optimizer": OPTIMIZERS,
    "activation": ACTIVATIONS,
    "error": ERRORS,
    "keep": ("best", "last"),
}
_SHAPE = ("width", "depth", "activation")


def chosen_recipe(model: str, start: Model | None, **given: Any) -> Recipe:
    """A setting that is None is the recipe's own or, for the network's shape, that of the model to `start` from."""
    if isinstance(model, nn.Module):
        raise PGLearnError("train takes the name of a ready-made model, such as 'mlp'. For your own, use ProxyTask.")
    if not isinstance(model, str) or model not in RECIPES:
        raise unknown("model", model, RECIPES)
    recipe, given = RECIPES[model], {name: value for name, value in given.items() if value is not None}
    if "penalty" in given and recipe.penalty is None:
        raise PGLearnError(f"The model {model} has no penalty setting. Leave it out, or train penalty or ldf.")
    if "activation" in given and not recipe.takes("activation"):
        raise PGLearnError(f"The model {model} has no choice of activation. Leave it out.")
    for name, value in given.items():
        _check(name, value)
    if start is None:
        return dataclasses.replace(recipe, **given)

    own = {name: start.settings.get(name, getattr(recipe, name)) for name in _SHAPE}
    recipe = dataclasses.replace(recipe, **own | given)
    if type(start) is not recipe.kind:
        raise PGLearnError(f"The run to start from has another kind of model than {model}. Give the model that it has.")
    for name, value in (start.settings | own).items():
        if (wanted := recipe.settings.get(name, value)) != value:
            raise PGLearnError(
                f"The run to start from has {name} {value}, not {wanted}. Fine-tuning keeps the network."
            )
    return recipe


def _check(name: str, value: Any) -> None:
    if name in _CHOICES:
        if not isinstance(value, str) or value not in _CHOICES[name]:
            raise unknown({"error": "loss", "keep": "epoch to keep"}.get(name, name), value, _CHOICES[name])
    elif name == "depth":
        require_count(name, value, most=MOST_LAYERS)
    else:
        (require_positive if name in ("learning_rate", "penalty") else require_count)(name, value)
