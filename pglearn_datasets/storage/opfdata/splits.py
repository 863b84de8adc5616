"""OPFData's splits. Of the numbers that some groups span, the first 90% are train and the next 5% validation."""

from collections.abc import Sequence

import numpy as np

from pglearn_datasets.storage.opfdata.files import GROUP_SIZE

_PER_GROUP = np.array([90, 5, 5]) * GROUP_SIZE // 100


def first_numbers(groups: int) -> np.ndarray:
    """Where train, validation and test begin for `OPFDataset(num_groups=groups)`."""
    return groups * (_PER_GROUP.cumsum() - _PER_GROUP)


def split_of(numbers: np.ndarray) -> np.ndarray:
    """With as many groups as reach the largest number."""
    return first_numbers(numbers.max() // GROUP_SIZE + 1).searchsorted(numbers, "right") - 1


def groups_for(sizes: Sequence[int]) -> int:
    """The fewest groups that have a number for each sample of splits of these sizes."""
    return int(np.ceil(np.divide(sizes, _PER_GROUP)).max())
