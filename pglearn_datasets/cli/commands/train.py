from typing import Annotated

import typer

from pglearn_datasets.cli.options import HUB_ID, DeviceOption, argument, choice, option, switch
from pglearn_datasets.cli.printing import notify, quoted, show
from pglearn_datasets.cli.starting import loading_torch
from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.paths import local_path
from pglearn_datasets.progress import status

EXAMPLE = """
pglearn train data/14_ieee --model penalty --epochs 20 --out runs/penalty
pglearn-eval runs/penalty
"""

_NETWORK, _FITTING = "The network", "Fitting it"
_OWN = "Default: the model's own."


def command(
    source: Annotated[
        list[str],
        argument(
            "SOURCE...", f"A dataset's folder, or {HUB_ID}. Several must share a grid, unless the model is graph."
        ),
    ],
    model: Annotated[
        str,
        choice(
            "model",
            "mlp|penalty|ldf|feasible|e2elr|dual|gnn|graph",
            "mlp is a plain network. penalty and ldf also punish violations, with fixed or learnt weights. feasible "
            "repairs its AC answers, and e2elr its economic dispatch. dual proves lower bounds on the cost. gnn is a "
            "graph network for one grid, and graph is one for any grid.",
        ),
    ],
    out: Annotated[str, option("RUN", "The folder for the model and its predictions, which must be new or empty.")],
    formulation: Annotated[
        str | None,
        option(
            "NAME",
            "The problem to learn. Default: ACOPF, or the dataset's only one; economic dispatch for e2elr, and DCOPF "
            "for dual.",
        ),
    ] = None,
    split: Annotated[str, option("ROWS", "The rows to learn from, such as 'train[:200]'. Default: train.")] = "train",
    start: Annotated[str | None, option("RUN", "Fine-tune the model of this run. Default: random weights.")] = None,
    resume: Annotated[
        bool, switch("--resume", "Insist on continuing the run in --out, and succeed if it is already complete.")
    ] = False,
    device: DeviceOption = None,
    width: Annotated[int | None, option("N", f"Units in each hidden layer. {_OWN}", _NETWORK)] = None,
    depth: Annotated[int | None, option("N", f"Hidden layers, or rounds of message passing. {_OWN}", _NETWORK)] = None,
    activation: Annotated[
        str | None,
        choice("activation", "silu|relu|gelu|tanh|sigmoid", "The function between layers. Default: silu.", _NETWORK),
    ] = None,
    epochs: Annotated[int | None, option("N", f"Passes over the training rows. {_OWN}", _FITTING)] = None,
    batch_size: Annotated[int | None, option("N", f"Samples in each step. {_OWN}", _FITTING)] = None,
    learning_rate: Annotated[
        float | None, option("RATE", f"The rate rises to this, and then falls to 0. {_OWN}", _FITTING)
    ] = None,
    optimizer: Annotated[
        str | None, choice("optimizer", "adam|adamw|sgd", "What takes the steps. Default: adam.", _FITTING)
    ] = None,
    loss: Annotated[
        str | None,
        choice("loss", "l1|mse", "The error against the labels: absolute or squared. Default: l1.", _FITTING),
    ] = None,
    penalty: Annotated[
        float | None, option("WEIGHT", f"The weight of violations; for ldf, the step of its weights. {_OWN}", _FITTING)
    ] = None,
    validation: Annotated[
        float, option("FRACTION", "The share of the rows to hold out and score each epoch. Default: 0.1.", _FITTING)
    ] = 0.1,
    keep: Annotated[
        str | None,
        choice("epoch to keep", "best|last", "The epoch to keep. Default: the best on the held-out rows.", _FITTING),
    ] = None,
    seed: Annotated[
        int, option("SEED", "Fixes the first weights, the shuffling and the held-out rows. Default: 0.", _FITTING)
    ] = 0,
) -> None:
    """Train a ready-made model on a dataset.

    It writes the model, and its predictions for the test split, ready to be scored. After an interruption, the
    same command goes on from the last whole epoch. Needs the torch extra.
    """
    arguments = dict(locals())
    if (local_path(out, "output folder") / "predictions.h5").exists() and not resume:
        raise PGLearnError(
            f"{out}: holds a finished run, and nothing is overwritten. To train another, give a new folder as --out. "
            f"To score this one, run: pglearn-eval {quoted(out)}"
        )
    with loading_torch(source):
        from pglearn_datasets.learn import train

    status("Loading the data")
    try:
        predictions = train(**arguments)
    except KeyboardInterrupt:
        notify("Stopped. Whole epochs are kept: run the same command again to continue.")
        raise typer.Exit(130) from None
    show(f"The run is in {predictions.parent}. To score it, run: pglearn-eval {quoted(predictions)}")
