"""Generate, load and score datasets for machine learning on optimal power flow (OPF).

A dataset holds instances of one power grid, each with its demand and its optimal solutions. In memory it is a mapping
of arrays with a row for each instance, under names such as `input/pd` and `ACOPF/primal/pg`. Values are in per unit
and radians, and indices count from 0.

- `generate` writes a dataset to a folder. `stream` makes samples without end, and `solve` labels your own inputs.
- `load_dataset` opens a folder or a Hugging Face repository, and `load_case` returns its grid as a `Case`.
- `evaluate` scores predictions, and `save_predictions` writes them to a file.
- `to_pyomo` returns one instance as a model that you can change.

The subpackages have the rest: `learn` for torch and PyG, `builders` to convert, download and publish datasets, `grid`
to read grids, `formulations` for the optimisation models, and `extend` to add your own. Bad input raises a
`PGLearnError`. `pglearn --help` lists the commands.

Example:
    ```python
    from pglearn_datasets import evaluate, generate, load_dataset

    folder = generate("14_ieee", samples=100, out="data/first", formulations="DCOPF")
    test = load_dataset(folder, split="test").with_format("numpy")[:]
    guess = 1.01 * test["DCOPF/primal/pg"]  # in place of a model's output
    print(evaluate({"pg": guess}, folder)["optimality_gap"])
    ```
"""

from typing import TYPE_CHECKING

from pglearn_datasets.errors import PGLearnError, PGLearnWarning
from pglearn_datasets.lazy import on_first_use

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
__getattr__, __dir__ = on_first_use(__name__, _HOMES, _SUBPACKAGES)
