"""The formulations that a config can name."""

from collections.abc import Mapping
from typing import Any

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.formulations.acopf import ACOPF
from pglearn_datasets.formulations.dcopf import DCOPF
from pglearn_datasets.formulations.economic_dispatch import EconomicDispatch
from pglearn_datasets.formulations.schema import Formulation
from pglearn_datasets.formulations.socopf import SOCOPF

_KINDS: dict[str, type[Formulation]] = {model.kind: model for model in (ACOPF, DCOPF, SOCOPF, EconomicDispatch)}


def known_kinds() -> list[str]:
    return list(_KINDS)


def get_formulation(kind: str, options: Mapping[str, Any] | None = None) -> Formulation:
    """The formulation of this `type`, built with a config's `kwargs`."""
    if kind not in known_kinds():
        raise unknown("formulation", kind, known_kinds())
    try:
        return _KINDS[kind](**(options or {}))
    except TypeError:
        raise PGLearnError(f"{kind} does not take the kwargs {dict(options or {})}.") from None
