"""The main job: generate 118_ieee, load it, fit a linear regression with NumPy, and score it."""

import subprocess
import sys
from pathlib import Path

import numpy as np

from pglearn_datasets import generate, load_dataset, save_predictions

SAMPLES = int(sys.argv[1]) if len(sys.argv) > 1 else 3000

folder = generate("118_ieee", SAMPLES, "data/demo-118_ieee")
splits = load_dataset(folder, formulation="ACOPF", parts=["primal"]).with_format("numpy")
train, test = splits["train"][:], splits["test"][:]


def features(rows: dict[str, np.ndarray]) -> np.ndarray:
    return np.hstack([rows["input/pd"], rows["input/qd"], np.ones((len(rows["input/pd"]), 1))])


labels = [name for name in train if name.startswith("ACOPF/primal/")]
predictions = {name: features(test) @ np.linalg.lstsq(features(train), train[name])[0] for name in labels}
save_predictions("predictions.h5", predictions, dataset=folder, seed=test["input/seed"], model="linear regression")

subprocess.run([Path(sys.executable).with_name("pglearn-eval"), "predictions.h5"], check=True)
