"""The further arguments of `datasets.load_dataset`: each is honoured, has nothing to do here, or is refused."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from datasets import DownloadConfig, DownloadMode, Features, VerificationMode

from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.storage.parquet.reader import CASE_COLUMN

FORMAT_LOADERS = ("parquet", "arrow", "hdf5", "csv", "json", "text")
# No script is run, every file is checked, and rows come in batches of a fixed size in bytes.
_IDLE = (
    *("trust_remote_code", "verification_mode", "ignore_verifications", "save_infos"),
    *("batch_size", "writer_batch_size", "fragment_scan_options"),
)
_REFUSED = {
    "filters": "Call .filter() on the result.",
    "storage_options": "Only folders and the Hub are read. Give `token` for a private repository.",
    "on_bad_files": "A damaged file is always an error. Name the sound ones in data_files.",
    "local_files_only": "Set HF_HUB_OFFLINE=1.",
    "proxies": "Set HTTPS_PROXY.",
}


@dataclass(frozen=True)
class HFArguments:
    columns: list[str] | None = None
    features: Features | None = None
    num_proc: int = 1
    download_mode: DownloadMode = DownloadMode.REUSE_DATASET_IF_EXISTS
    token: str | bool | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any], named: Iterable[str]) -> "HFArguments":
        """`named` are the arguments in the signature of `load_dataset`, one of which may have been mistyped."""
        known = [*(field.name for field in fields(cls)), "download_config", "use_auth_token", *_IDLE, *_REFUSED]
        if wrong := [name for name in given if name not in known]:
            raise unknown("argument of load_dataset:", wrong[0], [*named, *known])
        options = _from_config(given.get("download_config")) | {k: v for k, v in given.items() if v is not None}
        for name, remedy in _REFUSED.items():
            value = options.get(name)
            if not (value is None or (isinstance(value, bool | str | dict) and value in (False, "error", {}))):
                raise PGLearnError(f"load_dataset does not support {name}. {remedy}")
        _member(VerificationMode, "verification_mode", options.get("verification_mode", VerificationMode.BASIC_CHECKS))
        threads, features = options.get("num_proc", 1), options.get("features")
        if not isinstance(threads, int) or not 0 <= threads <= 4096:
            raise PGLearnError(f"num_proc must be a whole number from 1 to 4096; got {threads!r}.")
        if not isinstance(features, Features | None):
            raise PGLearnError(f"features must be a datasets.Features, not a {type(features).__name__}.")
        return cls(
            _columns(options.get("columns", features), features),
            features,
            threads,
            _member(DownloadMode, "download_mode", options.get("download_mode", cls.download_mode)),
            options.get("token", options.get("use_auth_token")),
        )


def file_patterns(data_files: Any, data_dir: str | None) -> dict[str, list[str]] | None:
    """By split. As in `datasets`, files that are given without one are `train`."""
    if data_files is None:
        return None
    patterns = {}
    for split, given in (data_files if isinstance(data_files, Mapping) else {"train": data_files}).items():
        paths = [given] if isinstance(given, str | os.PathLike) else given
        if not (isinstance(paths, Sequence) and paths and all(isinstance(path, str | os.PathLike) for path in paths)):
            raise PGLearnError(f"data_files takes paths or patterns, alone or by split; got {given!r} for {split}.")
        patterns[str(split)] = [f"{data_dir}/{path}" if data_dir else os.fspath(path) for path in paths]
    if not patterns or not all(split.isidentifier() and split != "all" for split in patterns):
        raise PGLearnError(f"data_files needs splits with plain names, such as train; got {list(patterns)}.")
    return patterns


def _from_config(config: Any) -> dict[str, Any]:
    if config is None:
        return {}
    if not isinstance(config, DownloadConfig):
        raise PGLearnError(f"download_config must be a datasets.DownloadConfig, not a {type(config).__name__}.")
    options = {name: getattr(config, name) for name in ("token", "num_proc", "local_files_only", "proxies")}
    options["download_mode"] = DownloadMode.FORCE_REDOWNLOAD if config.force_download else None
    return {name: value for name, value in options.items() if value is not None}


def _member(kind: Any, what: str, value: Any) -> Any:
    try:
        return kind(value)
    except ValueError:
        raise unknown(what, value, [member.value for member in kind]) from None


def _columns(given: Any, features: Features | None) -> list[str] | None:
    if given is None:
        return None
    names = list(given) if isinstance(given, Sequence | Mapping) and not isinstance(given, str) else [given]
    if not names or not all(isinstance(name, str) for name in names):
        raise PGLearnError(f"columns must be a list of names, such as ['input/pd']; got {given!r}.")
    if CASE_COLUMN in names:
        raise PGLearnError(f"'{CASE_COLUMN}' is no column here, since every row would repeat it. Use load_case(path).")
    if features and (untyped := [name for name in names if name not in features]):
        raise PGLearnError(f"features has no type for the column {untyped[0]!r}. Add it, or leave the column out.")
    return list(dict.fromkeys(names))
