from typing import Annotated, Any

import typer

from pglearn_datasets.cli.printing import notify, quoted, show
from pglearn_datasets.paths import local_path


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def command(
    source: Annotated[
        list[str], typer.Argument(metavar="SOURCE...", help="Dataset folders in any layout, or Hub ids.")
    ],
    model: Annotated[str, _option("NAME", "mlp, penalty, ldf, e2elr, gnn, graph, feasible or dual.")],
    out: Annotated[str, _option("RUN", "A new or empty folder.")],
    formulation: Annotated[str | None, _option("NAME", "Default: ACOPF; for e2elr, economic dispatch.")] = None,
    epochs: Annotated[int | None, _option("N", "Passes over the training split.")] = None,
    batch_size: Annotated[int | None, _option("N", "Samples per step.")] = None,
    learning_rate: Annotated[float | None, _option("RATE", "The peak of the schedule.")] = None,
    width: Annotated[int | None, _option("N", "Units in each hidden layer.")] = None,
    depth: Annotated[int | None, _option("N", "Hidden layers, or rounds of message passing.")] = None,
    penalty: Annotated[float | None, _option("WEIGHT", "The weight of violations; for ldf, the dual step.")] = None,
    validation: Annotated[float, _option("FRACTION", "The share of the training split to hold out.")] = 0.1,
    seed: Annotated[int, _option("N", "Fixes the weights, the shuffling and the validation split.")] = 0,
    device: Annotated[str | None, _option("cpu|cuda|cuda:N|mps", "Default: cuda if there is one.")] = None,
    optimizer: Annotated[str | None, _option("adam|adamw|sgd", "Default: adam.")] = None,
    activation: Annotated[str | None, _option("silu|relu|gelu|tanh|sigmoid", "Default: silu.")] = None,
    loss: Annotated[str | None, _option("l1|mse", "The error against the labels. Default: l1.")] = None,
    keep: Annotated[str | None, _option("best|last", "The epoch to keep. Default: the best by validation.")] = None,
    split: Annotated[str, _option("ROWS", "The rows to learn from, such as 'train[:200]'.")] = "train",
    start: Annotated[str | None, _option("RUN", "Fine-tune the model of this run.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the interrupted run in --out.")] = False,
) -> None:
    """Train a model. Writes a checkpoint, and timed predictions for each test split."""
    arguments = dict(locals())
    local_path(out, "output folder")  # answered without the wait for torch
    from pglearn_datasets.learn import train

    try:
        predictions = train(**arguments)
    except KeyboardInterrupt:
        notify("Stopped before the run was complete.")
        raise typer.Exit(130) from None
    show(f"The run is in {predictions.parent}. To score it, run: pglearn-eval {quoted(predictions)}")
