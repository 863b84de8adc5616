"""Generate, load and score datasets for machine learning on optimal power flow."""

import importlib
from typing import TYPE_CHECKING, Any

from pglearn_datasets.errors import PGLearnError, PGLearnWarning

if TYPE_CHECKING:
    from pglearn_datasets.builders import load_dataset
    from pglearn_datasets.extend import to_pyomo
    from pglearn_datasets.generation import generate, solve
    from pglearn_datasets.grid import Case
    from pglearn_datasets.metrics import evaluate, save_predictions
    from pglearn_datasets.storage import load_case
    from pglearn_datasets.streams import stream

__version__ = "0.1.0"
__all__ = [
    "Case",
    "PGLearnError",
    "PGLearnWarning",
    "evaluate",
    "generate",
    "load_case",
    "load_dataset",
    "save_predictions",
    "solve",
    "stream",
    "to_pyomo",
]

# Imported on first use, so that `pglearn --help` does not wait for `datasets` or the solvers.
_HOMES = {
    "Case": "grid",
    "evaluate": "metrics",
    "generate": "generation",
    "load_case": "storage",
    "load_dataset": "builders",
    "save_predictions": "metrics",
    "solve": "generation",
    "stream": "streams",
    "to_pyomo": "extend",
}
_SUBPACKAGES = ("builders", "extend", "formulations", "generation", "grid", "metrics")


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
