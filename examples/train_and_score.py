"""From a dataset to a trained, scored model.

python examples/train_and_score.py [SOURCE] [RUN]

Without a SOURCE, it generates a small dataset first.
"""

import sys
from pathlib import Path

from pglearn_datasets import evaluate, generate
from pglearn_datasets.learn import TensorLoader, load_model, train

source = sys.argv[1] if len(sys.argv) > 1 else generate("14_ieee", 1000, "data/example")
run = sys.argv[2] if len(sys.argv) > 2 else "runs/example"
predictions = train(source, "penalty", run, epochs=20, resume=Path(run, "model.pt").exists())  # trains only once
report = evaluate(predictions)
print(f"mean gap {report['optimality_gap']['mean']:.3%}")
print(f"worst power mismatch {report['violations']['kcl_p']['max']['mean']:.3g} p.u.")

batch = next(iter(TensorLoader(source, batch_size=1, split="test")))
print("first dispatch", load_model(run)(batch)["pg"].tolist())
