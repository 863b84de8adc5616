"""The ways in which an option's value may be written. Each check returns the one way in which it is kept."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from numbers import Integral
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.generation.drawing.variation import KINDS, SHUFFLE, Variation
from pglearn_datasets.generation.values import boolean, choice, number
from pglearn_datasets.paths import local_path
from pglearn_datasets.storage import Source


class Shard(NamedTuple):
    number: int
    of: int


def as_shard(text: object) -> Shard:
    """Shard 0 is shard N, so job arrays may count from 0 or from 1."""
    match = re.fullmatch(r"\s*(\d{1,6})\s*/\s*(\d{1,6})\s*", str(text))
    if not match or int(match[2]) == 0 or int(match[1]) > int(match[2]):
        raise PGLearnError(f"A shard is I/N with I from 1 to N, such as 3/8; got {text!r:.60}.")
    return Shard(int(match[1]) or int(match[2]), int(match[2]))


def as_dtype(value: object) -> str:
    name = value.name if isinstance(value, np.dtype) else getattr(value, "__name__", value)
    return choice(name, ("Float32", "Float64"), "dtype")


def as_names(formulations: Any) -> list[str]:
    several = isinstance(formulations, Iterable) and not isinstance(formulations, str)
    given = list(formulations) if several else [formulations]
    if kinds := [model.kind for model in given if hasattr(model, "kind")]:
        raise PGLearnError(f"Give a formulation by its name, {kinds[0]!r}. Its options go in a config, as kwargs.")
    return [name for names in given for name in re.split(r"[,\s]+", str(names)) if name]


def as_switch(what: str) -> Callable[[Any], bool]:
    """0 and 1 will do, but not the text "false", which Python holds true."""
    return lambda value: bool(value if isinstance(value, Integral | np.bool_) else boolean(value, what))


def as_files(given: Any) -> list[Source]:
    several = isinstance(given, Sequence | Set | Iterator) and not isinstance(given, str | bytes)
    files: list[Source] = [local_path(file, "time series") for file in (given if several else [given])]
    if not files:
        raise PGLearnError("The list of time series is empty. Give at least one file.")
    return files


def not_empty(what: str) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        if isinstance(value, str) and not value.strip():
            raise PGLearnError(f"The {what} is an empty text. Is a variable not set?")
        return value

    return check


def as_function(sampler: Any) -> Any:
    if not callable(sampler):
        raise PGLearnError(f"The sampler must be a function of (case, inputs, rng), not a {type(sampler).__name__}.")
    return sampler


def as_noise(sigma: Any) -> Any:
    try:
        return np.asarray(sigma).tolist()
    except ValueError:
        raise PGLearnError(f"Expected one number for the noise, or one for each load; got {sigma!r:.60}.") from None


def as_range(value: Any) -> Any:
    return choice(value, ["auto"], "range") if isinstance(value, str) else as_pair(value, "range")


def as_pair(value: Any, what: str) -> tuple[Any, Any]:
    if np.asarray(value, object).shape != (2,):
        raise PGLearnError(f"Expected two numbers for the {what}, low and high; got {value!r:.60}.")
    low, high = value
    return low, high


def as_noise_type(name: str) -> str:
    short = choice(str(name).lower().removeprefix("scaled").replace("-", ""), ("uniform", "lognormal"), "noise type")
    return "ScaledUniform" if short == "uniform" else "ScaledLogNormal"


def as_variation(given: Any) -> Variation | None:
    """From a table, or from text such as `cost=0.3,rating=0.2`. A kind with σ = 0 is left out."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        texts = given if isinstance(given, list | tuple) else [given]
        items = as_names([re.sub(r"\s*=\s*", "=", str(text)) for text in texts])
        if not items or any(item.count("=") != 1 for item in items):
            raise PGLearnError(f"Say what to vary as KIND=SIGMA, such as cost=0.3,rating=0.2; got {given!r:.60}.")
        pairs = [(kind, _numeral(sigma)) for kind, _, sigma in (item.partition("=") for item in items)]
    found: dict[str, float | str] = {}
    for name, sigma in pairs:
        if (kind := choice(name, KINDS, "kind of variation")) in found:
            raise PGLearnError(f"The variation of {kind} is given twice. Keep one.")
        if kind == "cost" and str(sigma).strip().lower() == SHUFFLE:
            found[kind] = SHUFFLE
        else:
            found[kind] = number(
                sigma, f"the variation of {kind}" + ", or shuffle" * (kind == "cost"), 0, KINDS[kind].largest
            )
    return {kind: found[kind] for kind in KINDS if found.get(kind)} or None


def _numeral(text: str) -> float | str:
    """Text that is no number is left for `number` to refuse."""
    try:
        return float(text)
    except ValueError:
        return text


def as_text(what: str) -> Callable[[Any], str]:
    def check(value: Any) -> str:
        if not isinstance(value, str | ZoneInfo) or not str(value).strip():
            raise PGLearnError(f"Expected a name for the {what}; got {value!r:.60}.")
        return str(value).strip()

    return check


def as_zones(given: Any) -> str:
    """As one text in one order, from that or from a list or a table."""
    if isinstance(given, Mapping):
        given = [name if place is None else f"{name}={place}" for name, place in given.items()]
    text = ",".join(map(str, given)) if isinstance(given, list | tuple) else as_text("zones")(given)
    entries = [re.sub(r"\s*=\s*", "=", entry.strip()) for entry in text.split(",")]
    if not all(entry.partition("=")[0] for entry in entries):
        raise PGLearnError(f"Give zones as NAME=1,NAME=2, or as NAME,NAME for their sum; got {given!r:.60}.")
    return ",".join(sorted(entries))


def as_odds(given: Any) -> Any:
    if isinstance(given, str):
        return [_numeral(text) for text in re.split(r"[,:\s]+", given.strip())]
    return given.tolist() if isinstance(given, np.ndarray) else given
