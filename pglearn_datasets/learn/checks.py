"""Checks of the numbers that users pass as settings."""

import math
from numbers import Integral, Real

from pglearn_datasets.errors import PGLearnError


def require_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) < 2**32:
        raise PGLearnError(f"{name} must be a whole number from {least} to 2**32 - 1; got {value!r}.")


def require_positive(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise PGLearnError(f"{name} must be a positive number; got {value!r}.")
