"""The main job: generate 118_ieee, load it, fit a linear regression with NumPy, and score it."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from pglearn_datasets import generate, load_dataset, save_predictions
from pglearn_datasets.metrics import measure

SAMPLES = int(sys.argv[1]) if len(sys.argv) > 1 else 3000

print(f"1. Solving {SAMPLES} demands on a grid of 118 buses, into data/demo-118_ieee.", flush=True)
folder = generate("118_ieee", SAMPLES, "data/demo-118_ieee")

print("\n2. Fitting a linear regression from the demand to the AC solution.", flush=True)
splits = load_dataset(folder, formulation="ACOPF", parts=["primal"]).with_format("numpy")
train, test = splits["train"][:], splits["test"][:]


def features(rows: dict[str, np.ndarray]) -> np.ndarray:
    return np.hstack([rows["input/pd"], rows["input/qd"], np.ones((len(rows["input/pd"]), 1))])


began = time.process_time()
labels = [name for name in train if name.startswith("ACOPF/primal/")]
weights = {name: np.linalg.lstsq(features(train), train[name], rcond=None)[0] for name in labels}
training_time = time.process_time() - began


def model(inputs: np.ndarray) -> dict[str, np.ndarray]:
    return {name: inputs @ matrix for name, matrix in weights.items()}


inputs = features(test)
save_predictions(
    "predictions.h5",
    model(inputs),
    dataset=folder,
    seed=test["input/seed"],
    model="linear regression",
    device="CPU",
    training_time=training_time,
    inference_time=measure(lambda: model(inputs[:1])),
    throughput=measure(lambda: model(inputs), instances=len(inputs))["throughput"],
)

print("\n3. Scoring its predictions: pglearn-eval predictions.h5", flush=True)
subprocess.run([Path(sys.executable).with_name("pglearn-eval"), "predictions.h5"], check=True)
print(
    "\nA regression comes near the optimal cost, but it breaks constraints, so few if any of its answers are feasible."
    "\ndocs/opf.md explains these scores, and docs/tutorials/first-model.md trains a neural network."
)
