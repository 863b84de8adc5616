"""The one error and the one warning that the package shows its users."""

import difflib
import importlib.util
import sys
import traceback
import warnings
from collections.abc import Iterable


class PGLearnError(ValueError):
    """Bad input. The message names the file, the place and the remedy.

    It is a `ValueError`. A message may name an option by its flag: `--first-seed` is the argument `first_seed`. The
    command line prints the message and exits with 2.

    Example:
        ```python
        from pglearn_datasets import PGLearnError, load_case

        try:
            load_case("ieee14")
        except PGLearnError as error:
            print(error)
        ```
    """


class PGLearnWarning(UserWarning):
    """Something was dropped, filled in or replaced, and the work went on.

    It is a `UserWarning`, so Python's filters can silence it or make it an error.

    Example:
        ```python
        import warnings

        from pglearn_datasets import PGLearnWarning, load_case

        with warnings.catch_warnings(record=True, action="always") as caught:
            load_case("89_pegase")
        print([str(one.message) for one in caught if one.category is PGLearnWarning])
        ```
    """


class MissingExtraError(PGLearnError, ImportError):
    """An optional dependency is not installed."""


def warn(message: str) -> None:
    """Python shows a line of code with a warning, so point at the user's call and not into the package."""
    frames = enumerate(traceback.walk_stack(sys._getframe()), 1)
    ours = [level for level, (frame, _) in frames if frame.f_globals.get("__name__", "").startswith(f"{__package__}.")]
    warnings.warn(message, PGLearnWarning, stacklevel=ours[-1] + 1)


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
        packages = " ".join(f'"{package}"' for package in _packages_of(extra) or missing)
        raise MissingExtraError(f"This needs the '{extra}' extra. To install it, run: pip install {packages}")


def _packages_of(extra: str) -> list[str]:
    """Naming these works alike for an installation from a clone, a wheel or a git URL."""
    from importlib import metadata

    try:
        parts = [line.partition(";") for line in metadata.requires("pglearn-datasets") or ()]
    except metadata.PackageNotFoundError:
        return []
    return [package.strip() for package, _, marker in parts if marker.strip() == f'extra == "{extra}"']
