"""The format version of a dataset: the lowest whose readers get it right, so that they refuse only what they must."""

from collections.abc import Iterable, Mapping

import numpy as np

from pglearn_datasets.formulations.instance import FIELDS
from pglearn_datasets.grid import Case
from pglearn_datasets.storage.contents import Contents
from pglearn_datasets.storage.conventions.case_fields import optional_fields
from pglearn_datasets.storage.header import Header

NEWEST = 3


def beyond_version_1(batch: Mapping[str, np.ndarray]) -> set[str]:
    """The inputs that a reader of version 1 would get wrong. Its flows by PTDF allow one branch out."""
    found = stored_fields(batch)
    by_ptdf = any(name.endswith("/dual/ptdf_flow") for name in batch)
    if by_ptdf and ((batch["input/branch_status"] == 0).sum(1) > 1).any():
        found.add("branch_status")
    return found


def beyond_version_2(case: Case) -> bool:
    """Whether the grid has what the paper's models lack: an optional part, or an angle limit that is wide or absent."""
    return bool(optional_fields(case)) or bool(len(case.wide_branches))


def stored_fields(names: Iterable[str]) -> set[str]:
    """The fields of the case among columns, such as `input/smax`, or among a file's arrays: `input/data/smax`."""
    return {name.removeprefix("input/").removeprefix("data/") for name in names if name.startswith("input/")} & {
        *FIELDS
    }


def recorded_fields(contents: Contents) -> set[str]:
    """Those that a dataset was written with. No data file is read."""
    return stored_fields(name for names in contents.checksums.values() for name in names)


def version_of(header: Header) -> int:
    """That of the source or the run, unless the grid or the arrays that were written need more."""
    contents = Contents.parse(header.contents, header.contents.get("layout", ""), header.case.case)
    if beyond_version_2(header.case) or header.provenance or "validation" in contents.rows:
        return max(header.version, 3)
    return max(header.version, 2 if recorded_fields(contents) else 1)
