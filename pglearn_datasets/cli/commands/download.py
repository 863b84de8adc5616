from typing import Annotated

from pglearn_datasets.cli.names import stored_formulations
from pglearn_datasets.cli.options import FormulationsOption, NewFolderOption, argument, option
from pglearn_datasets.cli.printing import show, show_next_step
from pglearn_datasets.progress import status

EXAMPLE = """
pglearn download PGLearn/PGLearn-Small-14_ieee --split 'train[:1000]' --out data/part  # needs the Hub
"""


def command(
    repo: Annotated[
        str, argument("REPO", "A dataset's id: owner/name[/case][@revision]. pglearn datasets lists PGLearn's.")
    ],
    out: NewFolderOption,
    formulation: FormulationsOption = None,
    split: Annotated[
        list[str] | None, option("ROWS ...", "Only these splits, or slices such as 'train[:1000]'. Default: all.")
    ] = None,
    part: Annotated[
        list[str] | None,
        option("primal|dual|meta ...", "Only these parts of each solution. The inputs always come. Default: all."),
    ] = None,
) -> None:
    """Copy a dataset, or some of it, from the Hugging Face Hub.

    After an interruption, the same command goes on where it stopped.
    """
    from pglearn_datasets.builders import download

    status("Asking the Hub")
    names = stored_formulations(formulation, repo)
    folder = download(repo, out, formulation=names, parts=part and [name.lower() for name in part], split=split)
    show(f"Wrote {folder}.")
    show_next_step(folder)
