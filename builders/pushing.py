"""`pglearn push`."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from huggingface_hub import CommitOperation, CommitOperationAdd, CommitOperationDelete, HfApi

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.progress import progress_bar
from pglearn_datasets.storage import Source, Store, open_store
from pglearn_datasets.storage.hub_client import Entry, is_offline, latest_commit, list_files, requesting
from pglearn_datasets.storage.hub_id import HubId
from pglearn_datasets.storage.names import is_data_file
from pglearn_datasets.storage.side_files import side_files
from pglearn_datasets.storage.tree import is_plain_path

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
    """Publish a dataset folder as `owner/repository[/case][@branch]`, and return the commit.

    Large files go up one by one and appear together, in one commit. The Hub keeps those that arrived, so the same call
    resumes a push that broke off. Other data in the same place is changed only with `replace`.
    """
    target = HubId.parse(repo)
    if target is None:
        raise PGLearnError(f"{repo!r} is not a Hub id. Write owner/name, or owner/name/case@branch.")
    if not Path(folder).expanduser().is_dir():
        raise PGLearnError(f"{folder}: there is no such folder. Give the folder of the dataset to publish.")
    if is_offline():
        raise PGLearnError(f"{repo}: nothing can be pushed in offline mode. Unset HF_HUB_OFFLINE.")
    store = open_store(folder)
    prefix = f"{target.case}/" if target.case else ""
    local = {prefix + name: store.tree.fetch(name) for name in _publishable(store)}
    api = HfApi(token=token)
    place: dict[str, Any] = {"repo_id": target.repo, "repo_type": "dataset", "revision": target.revision}
    with requesting(repo):
        _prepare(api, target, private)
        parent = latest_commit(target.repo, target.revision, token)
        remote = list_files(target.repo, parent, token)
    _check_place(repo, prefix, remote)
    pending = [path for path, file in local.items() if path not in remote or not remote[path].matches(file)]
    stale = [p for p in remote if p.startswith(prefix) and is_data_file(p.removeprefix(prefix)) and p not in local]
    if pending and not replace and (clashes := [path for path in pending if path in remote] + stale):
        raise PGLearnError(
            f"{repo}: already holds other data ({_some(clashes)}). Give another id, or pass --replace to replace it."
        )
    if not pending and not (replace and stale):
        _log.info(f"{repo} already has every file.")
        return parent
    additions = []
    with progress_bar("Uploading files", len(local), progress, len(local) - len(pending)) as advance:
        for path in pending:
            additions.append(CommitOperationAdd(path, local[path]))
            with requesting(f"{repo}: {path}"):
                api.preupload_lfs_files(additions=additions[-1:], free_memory=False, **place)
            advance(1)
    operations: list[CommitOperation] = [*additions, *(CommitOperationDelete(path, is_folder=False) for path in stale)]
    with requesting(repo):
        # With the parent named, the Hub refuses the commit if someone else has pushed meanwhile.
        commit = api.create_commit(operations=operations, commit_message="Add dataset", parent_commit=parent, **place)
    return commit.oid


def _publishable(store: Store) -> list[str]:
    """The files to upload. Each split is opened first, so that a truncated file, or a link to any other, stays here."""
    groups = store.groups()
    for split in store.splits:
        with store.open(split, groups):
            pass
    data = dict.fromkeys(name for split in store.splits for name in store.files(split, groups))
    names = [*data, *side_files(store.tree)]
    if odd := [name for name in names if not is_plain_path(name)]:
        raise PGLearnError(f"{store.tree.label}: {odd[0]!r} is not a file name on every system. Rename it.")
    return names


def _prepare(api: HfApi, target: HubId, private: bool) -> None:
    api.create_repo(target.repo, repo_type="dataset", private=private or None, exist_ok=True)
    if private and not api.dataset_info(target.repo).private:
        raise PGLearnError(f"{target.repo}: exists and is public. Make it private on the Hub, or drop --private.")
    if target.revision not in (None, "main"):
        api.create_branch(target.repo, branch=str(target.revision), repo_type="dataset", exist_ok=True)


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
