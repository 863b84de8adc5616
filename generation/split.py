"""Which split each sample belongs to."""

import numpy as np

from pglearn_datasets.generation.random_stream import shuffled

TRAIN, TEST, INFEASIBLE = range(3)  # positions in `storage.SPLITS`


def assign_splits(feasible: np.ndarray, rule: str) -> np.ndarray:
    """80% of the feasible samples are `train`: the first after the paper's shuffle, or the earliest."""
    count = int(feasible.sum())
    train = 4 * count // 5
    of_feasible = np.full(count, TEST, np.int8)
    of_feasible[shuffled(count, 42)[:train] if rule == "shuffled" else slice(train)] = TRAIN
    splits = np.full(len(feasible), INFEASIBLE, np.int8)
    splits[feasible] = of_feasible
    return splits
