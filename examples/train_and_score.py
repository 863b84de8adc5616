"""From a dataset to a trained, scored model.

python examples/train_and_score.py [SOURCE] [RUN]
"""

import sys

from pglearn_datasets import evaluate
from pglearn_datasets.learn import TensorLoader, load_model, train

source = sys.argv[1] if len(sys.argv) > 1 else "data/14_ieee"
run = sys.argv[2] if len(sys.argv) > 2 else "runs/example"
report = evaluate(train(source, "penalty", run, epochs=20))
print(f"mean gap {report['optimality_gap']['mean']:.3%}")
print(f"worst power mismatch {report['violations']['kcl_p']['max']['mean']:.3g} p.u.")

batch = next(iter(TensorLoader(source, batch_size=1, split="test")))
print("first dispatch", load_model(run)(batch)["pg"].tolist())
