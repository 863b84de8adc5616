"""Requests to the Hub, through `huggingface_hub` and its settings, and what their failures mean."""

import contextlib
import errno
import hashlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import huggingface_hub as hub
from huggingface_hub import constants, errors
from huggingface_hub.hf_api import RepoFile
from huggingface_hub.utils import build_hf_headers, hf_raise_for_status

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.progress import library_bars
from pglearn_datasets.storage.hub.retries import BusyError, httpx, impatient, retried, root_cause

Token = str | bool | None
FILE_LIMIT = 100_000
_LISTING_TIMEOUT = 60
_LOG_IN = "run hf auth login or set HF_TOKEN"


class UnreachableError(PGLearnError):
    """The Hub gave no answer, so what is cached may stand in."""


class ForbiddenError(PGLearnError):
    """The Hub refuses access, or a firewall does in its place."""


class NoRepositoryError(PGLearnError):
    """The Hub does not say whether a repository is absent or private."""


class NoRevisionError(PGLearnError):
    """The repository has no such branch, tag or commit."""


class Entry(NamedTuple):
    """A file on the Hub. `oid` is the SHA-256 of a large file, and Git's hash of any other."""

    size: int
    oid: str
    large: bool

    def matches(self, path: Path) -> bool:
        with path.open("rb") as file:
            return path.stat().st_size == self.size and self.has_content(file)

    def has_content(self, file: Any) -> bool:
        if not re.fullmatch("[0-9a-f]+", self.oid):  # a gated repository may mask its hashes
            return True
        digest = hashlib.sha256() if len(self.oid) == 64 else hashlib.sha1(usedforsecurity=False)
        digest.update(b"" if self.large else b"blob %d\0" % self.size)
        return hashlib.file_digest(file, lambda: digest).hexdigest() == self.oid


def is_offline() -> bool:
    by_datasets = os.environ.get("HF_DATASETS_OFFLINE", "").upper() in constants.ENV_VARS_TRUE_VALUES
    return constants.HF_HUB_OFFLINE or by_datasets


@contextlib.contextmanager
def requesting(label: str, cached: bool = False) -> Iterator[None]:
    """Turn whatever goes wrong in a request into one message.

    Pass `cached` when a cached copy can stand in: a busy Hub then gets seconds to recover, instead of minutes.
    """
    if is_offline():
        raise UnreachableError(
            f"{label}: is not in the cache, and offline mode is on. To fetch it, unset HF_HUB_OFFLINE."
        )
    try:
        with impatient() if cached else contextlib.nullcontext():
            yield
    except PGLearnError:
        raise
    except errors.GatedRepoError:
        raise PGLearnError(f"{label}: is gated. Ask for access on its Hub page, then {_LOG_IN}.") from None
    except errors.RepositoryNotFoundError:
        message = f"{label}: does not exist, or is private. Check the name, or {_LOG_IN}."
        raise NoRepositoryError(message) from None
    except errors.RevisionNotFoundError:
        raise NoRevisionError(f"{label}: has no such revision. Give a branch, a tag or a commit.") from None
    except errors.RemoteEntryNotFoundError:
        raise PGLearnError(f"{label}: is missing on the Hub. Ask for less, or try another revision.") from None
    except BusyError as error:
        when = f"in {error.wait / 60:.0f} minutes" if error.wait > 90 else "later"
        advice = f"Try again {when}" + (f". Users who log in may ask more: {_LOG_IN}" if error.status == 429 else "")
        raise UnreachableError(f"{label}: could not be transferred ({error}). {advice}.") from None
    # The clients raise all of these.
    except (httpx.HTTPError, OSError, RuntimeError, ValueError) as error:
        cause = root_cause(error)
        status = cause.response.status_code if isinstance(cause, errors.HfHubHTTPError) else 0
        if status in (401, 403):
            raise ForbiddenError(
                f"{label}: access is refused ({status}). Get a token that allows it; {_LOG_IN}."
            ) from None
        reason = " ".join(str(cause).split())[:300].rstrip(".") or type(cause).__name__
        if status in (400, 409, 413, 422):  # asking again would not help
            said = getattr(cause, "server_message", None) or reason
            raise PGLearnError(f"{label}: the Hub refuses this ({status}: {' '.join(said.split())[:300]}).") from None
        if isinstance(cause, OSError) and (cause.filename or cause.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)):
            raise PGLearnError(f"{label}: cannot be cached ({reason}). Fix that, or set HF_HOME.") from None
        raise UnreachableError(
            f"{label}: could not be transferred ({reason}). Check the connection and try again."
        ) from None


def latest_commit(repo: str, revision: str | None, token: Token) -> str:
    api, timeout = hub.HfApi(token=token), constants.HF_HUB_ETAG_TIMEOUT
    commit = retried(lambda: api.dataset_info(repo, revision=revision or "main", expand=["sha"], timeout=timeout)).sha
    if not constants.REGEX_COMMIT_OID.fullmatch(commit or ""):
        raise ValueError("the answer names no commit")
    return str(commit)


def list_files(repo: str, commit: str, token: Token) -> dict[str, Entry]:
    """Page by page, so that a retry repeats one page and not the listing."""
    url: str | None = f"{constants.ENDPOINT}/api/datasets/{repo}/tree/{commit}?recursive=true&expand=false"
    headers, items = build_hf_headers(token=token), list[Any]()

    def page() -> Any:
        response = hub.get_session().get(str(url), headers=headers, timeout=_LISTING_TIMEOUT)
        hf_raise_for_status(response)
        return response

    while url:
        response = retried(page, dropped=True)
        items += (found := response.json())
        if len(items) > FILE_LIMIT:
            raise PGLearnError(f"{repo}: has more than {FILE_LIMIT:,} files, the limit for one repository.")
        url = response.links.get("next", {}).get("url") if found else None
    files = (RepoFile(**item) for item in items if item["type"] == "file")
    return {
        file.path: Entry(file.size, file.lfs.sha256 if file.lfs else file.blob_id, bool(file.lfs)) for file in files
    }


def download_file(repo: str, commit: str, path: str, token: Token, cache_dir: Path | None) -> Path:
    """The file in the Hub's own cache, which `cache_dir` replaces."""
    options: dict[str, Any] = {"repo_type": "dataset", "revision": commit, "token": token, "cache_dir": cache_dir}
    with library_bars():
        return Path(retried(lambda: hub.hf_hub_download(repo, path, **options)))


def read_range(repo: str, commit: str, path: str, start: int, length: int, token: Token) -> bytes | None:
    """None if the server sends only whole files."""
    url = hub.hf_hub_url(repo, path, repo_type="dataset", revision=commit)
    wanted = {"Range": f"bytes={start}-{start + length - 1}", "Accept-Encoding": "identity"}
    headers, timeout = build_hf_headers(token=token) | wanted, constants.HF_HUB_DOWNLOAD_TIMEOUT

    def read() -> bytes | None:
        with hub.get_session().stream("GET", url, headers=headers, timeout=timeout) as response:
            hf_raise_for_status(response)
            if response.status_code != 206:
                return None
            if len(content := response.read()) != length:
                raise ConnectionError(f"got {len(content)} of {length} bytes")
            return content

    return retried(read, dropped=True)
