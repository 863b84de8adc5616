"""Plug in a sampler: one load doubles in each sample. Run: python examples/custom_sampler.py [OUT]"""

import sys

import numpy as np

from pglearn_datasets import Case, generate


def hot_spot(case: Case, inputs: dict[str, np.ndarray], rng: np.random.Generator) -> dict[str, np.ndarray]:
    factor = np.ones(case.L)
    factor[rng.integers(case.L)] = 2
    return {"pd": factor * inputs["pd"], "qd": factor * inputs["qd"]}


if __name__ == "__main__":
    out = sys.argv[1] if len(sys.argv) > 1 else "data/hot-spot"
    print("The dataset is in", generate("14_ieee", 20, out, range=(0.6, 0.8), sampler=hot_spot))
