from typing import Annotated

from pglearn_datasets.cli.options import DeviceOption, SourceArgument, argument, option
from pglearn_datasets.cli.printing import quoted, show
from pglearn_datasets.cli.starting import loading_torch
from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.paths import local_path
from pglearn_datasets.progress import status

EXAMPLE = """
pglearn predict runs/mlp data/14_ieee-nminus1 --out outages.h5  # on samples unlike those it learnt from
pglearn-eval outages.h5
"""


def command(
    run: Annotated[str, argument("RUN", "The folder that pglearn train wrote.")],
    source: SourceArgument,
    out: Annotated[str, option("FILE", "The file to write, such as predictions.h5, which must be new.")],
    split: Annotated[
        str, option("ROWS", "The split to predict, or a slice such as 'test[:100]'. Default: test.")
    ] = "test",
    device: DeviceOption = None,
) -> None:
    """Write a trained model's predictions for another dataset.

    The dataset must be of the model's grid, unless the model is graph. The file also holds how long the model took.
    Needs the torch extra.
    """
    if not local_path(run, "run").exists():
        raise PGLearnError(f"{run}: there is no such folder. Give the folder that pglearn train wrote.")
    if local_path(out, "file to save the predictions in").exists():
        raise PGLearnError(f"{out}: exists, and nothing is overwritten. Give a new file.")
    with loading_torch([source]):
        from pglearn_datasets.learn import predict

    status("Loading the model and the data")
    path = predict(run, source, out, split=split, device=device)
    show(f"To score the predictions, run: pglearn-eval {quoted(path)}{' --partial' * ('[' in split)}")
