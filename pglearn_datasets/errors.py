"""The one error and the one warning that the package shows its users."""

import difflib
import importlib.util
import warnings
from collections.abc import Iterable


class PGLearnError(ValueError):
    """Bad input. The message names the file, the place and the remedy; the command line prints it and exits 2."""


class PGLearnWarning(UserWarning):
    """Something was dropped, filled in or replaced, and the work went on."""


class MissingExtraError(PGLearnError, ImportError):
    """An optional dependency is not installed."""


def warn(message: str) -> None:
    warnings.warn(message, PGLearnWarning, stacklevel=3)


def unknown(what: str, name: object, known: Iterable[str]) -> PGLearnError:
    """The error for a name that is not among `known`: it suggests the nearest, and lists them all if they are few."""
    names = list(known)
    by_lowercase = {option.lower(): option for option in names}
    typed = str(name).lower()[:200]
    nearest = difflib.get_close_matches(typed, by_lowercase, n=1)
    nearest = nearest or [option for option in by_lowercase if len(typed) > 1 and option.startswith(typed)]
    message = f"Unknown {what} {name!r}."
    if nearest:
        message += f" Did you mean {by_lowercase[nearest[0]]!r}?"
    if 0 < len(names) <= 20:
        message += f" Choose from: {', '.join(names)}."
    return PGLearnError(message)


def require_extra(extra: str, *modules: str) -> None:
    """Raise, with the install command, unless all of `modules` can be imported."""
    missing = [module for module in modules if importlib.util.find_spec(module) is None]
    if missing:
        raise MissingExtraError(
            f"This needs {', '.join(missing)}. Install the '{extra}' extra: "
            f'run pip install ".[{extra}]" in your clone of pglearn-datasets.'
        )
