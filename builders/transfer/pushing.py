"""`pglearn push`."""

import logging
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from huggingface_hub import CommitOperationAdd, CommitOperationDelete, HfApi

from pglearn_datasets.builders.transfer.committing import Branch, is_made
from pglearn_datasets.builders.transfer.upload_pieces import as_uploaded
from pglearn_datasets.errors import PGLearnError, warn
from pglearn_datasets.paths import local_path
from pglearn_datasets.progress import progress_bar
from pglearn_datasets.storage import Source, Store, open_store
from pglearn_datasets.storage.completeness import lacking_groups, lacking_splits
from pglearn_datasets.storage.conventions.names import is_data_file
from pglearn_datasets.storage.conventions.side_files import side_files
from pglearn_datasets.storage.file_store import FileStore
from pglearn_datasets.storage.hub.client import FILE_LIMIT, Entry, is_offline, requesting
from pglearn_datasets.storage.hub.ids import HubId
from pglearn_datasets.storage.hub.retries import retried
from pglearn_datasets.storage.tree import is_plain_path

FOLDER_FILES = 10_000
_log = logging.getLogger(__name__)


def push(
    folder: Source,
    repo: str,
    *,
    private: bool = False,
    replace: bool = False,
    token: str | bool | None = None,
    progress: bool = True,
) -> str:
    """Publish a dataset's folder on the Hugging Face Hub.

    The files go up one by one, and appear together in one step. The Hub keeps those that arrived, so the same call
    resumes a push that broke off.

    Args:
        folder: A dataset in any layout. Plain `datasets` can open only the `parquet` layout: see `convert`.
        repo: Where to put it: `owner/name[/case][@branch]`. The repository and the branch are created if need be.
        private: Create a private repository, and refuse one that is public. Otherwise a new one is public.
        replace: Replace other data that is already in that place.
        token: A token that may write there. The default is that of your login.
        progress: Show progress bars.

    Returns:
        The hash of the commit that holds the dataset.

    Raises:
        PGLearnError: If the place holds other data and `replace` is false, or the folder cannot be read whole.

    Example:
        <!-- not run: needs the Hub -->
        ```python
        from pglearn_datasets.builders import convert, push

        folder = convert("data/14_ieee", out="data/parquet", layout="parquet")
        print(push(folder, "your-name/14_ieee", private=True))
        ```
    """
    target = HubId.parse(repo)
    if not isinstance(repo, str):
        raise PGLearnError(f"The repository must be given as text, owner/name, not as a {type(repo).__name__}.")
    if target is None:
        raise PGLearnError(f"{repo!r} is not a Hub id. Write owner/name, or owner/name/case@branch.")
    if not local_path(folder, "dataset").is_dir():
        raise PGLearnError(f"{folder}: there is no such folder. Give the folder of the dataset to publish.")
    if is_offline():
        raise PGLearnError(f"{repo}: nothing can be pushed in offline mode. Unset HF_HUB_OFFLINE.")
    store = open_store(folder)
    prefix = f"{target.case}/" if target.case else ""
    local = {
        prefix + path: content
        for name in _publishable(store)
        for path, content in as_uploaded(name, store.tree.fetch(name)).items()
    }
    _check_counts(repo, local)
    with requesting(repo):
        _prepare(HfApi(token=token), target, private)
        branch = Branch(target, token)
    _check_place(repo, prefix, branch.files)
    pending = []
    with progress_bar("Comparing files", len(local), progress) as advance:
        for path, content in local.items():
            if not is_made(addition := CommitOperationAdd(path, content), branch.files):
                pending.append(addition)
            advance(1)
    ours = (path for path in branch.files if path.startswith(prefix) and is_data_file(path.removeprefix(prefix)))
    stale = [path for path in ours if path not in local]
    clashes = [addition.path_in_repo for addition in pending if addition.path_in_repo in branch.files] + stale
    if pending and clashes and not replace:
        raise PGLearnError(
            f"{repo}: already holds other data ({_some(clashes)}). Give another id, or pass --replace to replace it."
        )
    if not pending and not (replace and stale):
        _log.info(f"{repo} already has every file.")
        return branch.parent
    _check_counts(repo, {*branch.files, *local} - {*stale})
    with progress_bar("Uploading files", len(local), progress, len(local) - len(pending)) as advance:
        for addition in pending:
            with requesting(f"{repo}: {addition.path_in_repo}"):
                branch.upload(addition)
            advance(1)
    with requesting(repo):
        return branch.commit([*pending, *(CommitOperationDelete(path, is_folder=False) for path in stale)])


def _publishable(store: Store) -> list[str]:
    """The files to upload. Each split is read first, so that an unreadable file, or a link to another, stays here."""
    # Such folders open, but nobody who loads them from the Hub would know what they lack.
    label, groups = store.tree.label, store.groups()
    for split in store.splits:
        if lacking := store.shortfall(split):
            raise PGLearnError(f"{label}: {lacking}. Add the others, or make a dataset of these with pglearn convert.")
    if isinstance(store, FileStore) and store.case_home is not store.tree:
        raise PGLearnError(f"{label}: has no case file. Put it beside the data, or make a copy with pglearn convert.")
    for split in store.splits:
        with store.open(split, groups) as table:
            for _ in table.batches():
                pass
    if missing := lacking_splits(store) + lacking_groups(store):
        warn(f"{label}: is only a part of a dataset ({'; '.join(missing)}).")
    data = dict.fromkeys(name for split in store.splits for name in store.files(split, groups))
    names = [*data, *side_files(store.tree)]
    if odd := [name for name in names if not is_plain_path(name)]:
        raise PGLearnError(f"{label}: {odd[0]!r} is not a file name on every system. Rename it.")
    return names


def _prepare(api: HfApi, target: HubId, private: bool) -> None:
    repo: dict[str, Any] = {"repo_id": target.repo, "repo_type": "dataset"}
    if not retried(lambda: api.repo_exists(**repo)):
        if not private:
            warn(
                f"Creating {target.repo} as a public repository, which anyone can read. --private makes a private one."
            )
        retried(lambda: api.create_repo(private=private or None, exist_ok=True, **repo), dropped=True)
    if private and not retried(lambda: api.dataset_info(target.repo)).private:
        raise PGLearnError(f"{target.repo}: exists and is public. Make it private on the Hub, or drop --private.")
    if target.revision not in (None, "main"):
        retried(lambda: api.create_branch(branch=str(target.revision), exist_ok=True, **repo), dropped=True)


def _check_counts(repo: str, paths: Collection[str]) -> None:
    ((folder, count),) = Counter(path.rpartition("/")[0] for path in paths).most_common(1)
    if count > FOLDER_FILES or len(paths) > FILE_LIMIT:
        raise PGLearnError(
            f"{repo}: would have {len(paths):,} files, {count:,} of them in {folder or 'the root'}. The Hub allows "
            f"{FILE_LIMIT:,}, and {FOLDER_FILES:,} in a folder. Use an HDF5 layout, or another repository."
        )


def _check_place(repo: str, prefix: str, remote: Mapping[str, Entry]) -> None:
    """A dataset at the root of a repository hides any in its folders."""
    at_root = [path for path in remote if is_data_file(path)]
    in_folders = [path for path in remote if is_data_file(path.partition("/")[2]) and not is_data_file(path)]
    if prefix and at_root:
        raise PGLearnError(
            f"{repo}: the repository is one dataset ({_some(at_root)}), not a set of cases. Use another."
        )
    if not prefix and in_folders:
        raise PGLearnError(f"{repo}: has a folder per case ({_some(in_folders)}). Push to owner/name/<case>.")


def _some(paths: Sequence[str]) -> str:
    return paths[0] + (f" and {len(paths) - 1} more files" if len(paths) > 1 else "")
