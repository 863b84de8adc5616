from typing import Annotated

import typer

from pglearn_datasets.cli.options import SourceArgument
from pglearn_datasets.cli.printing import quoted, show


def command(
    run: Annotated[str, typer.Argument(metavar="RUN", help="The folder that pglearn train wrote.")],
    source: SourceArgument,
    out: Annotated[str, typer.Option(metavar="FILE", help="A new file, such as predictions.h5.")],
    split: Annotated[str, typer.Option(metavar="ROWS", help="Such as test or 'test[:100]'.")] = "test",
    device: Annotated[
        str | None, typer.Option(metavar="cpu|cuda|cuda:N|mps", help="Default: cuda if there is one.")
    ] = None,
) -> None:
    """Write a trained model's timed predictions for another dataset."""
    from pglearn_datasets.learn import predict

    path = predict(run, source, out, split=split, device=device)
    show(f"To score the predictions, run: pglearn-eval {quoted(path)}{' --partial' * ('[' in split)}")
