from typing import Annotated

from pglearn_datasets.cli.options import argument, switch
from pglearn_datasets.cli.printing import show
from pglearn_datasets.progress import status

EXAMPLE = "pglearn push data/14_ieee your-name/14_ieee --private  # needs the Hub"


def command(
    folder: Annotated[str, argument("DIR", "A dataset's folder, in any layout.")],
    repo: Annotated[str, argument("REPO", "The id that it gets: owner/name[/case][@branch].")],
    private: Annotated[bool, switch("--private", "Make a new repository private. Default: public.")] = False,
    replace: Annotated[bool, switch("--replace", "Replace other data at that id. Default: refuse to.")] = False,
) -> None:
    """Publish a dataset on the Hugging Face Hub.

    Log in first with hf auth login, or set HF_TOKEN. After an interruption, the same command goes on where it stopped.
    """
    from pglearn_datasets.builders import push

    status("Asking the Hub")
    show(f"{repo} is at commit {push(folder, repo, private=private, replace=replace)}.")
