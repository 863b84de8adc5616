"""A DC-OPF model of your own, from the repair layers and losses, in a plain torch loop.

python examples/own_model.py [SOURCE]

Without a SOURCE, it generates a small dataset first.
"""

import sys

import torch
from torch import nn

from pglearn_datasets import evaluate, generate
from pglearn_datasets.learn import Normalizer, Physics, TensorLoader, layers, losses

source = sys.argv[1] if len(sys.argv) > 1 else generate("14_ieee", 1000, "data/example")
torch.manual_seed(0)
physics = Physics(source, "DCOPF")
case, grid = physics.case, physics.grid
train = TensorLoader(source, batch_size=32, shuffle=True, formulation="DCOPF")
normalize = Normalizer.fit(train)
network = nn.Sequential(nn.Linear(case.L, 64), nn.SiLU(), nn.Linear(64, case.G + case.N))


def predict(batch):
    pg, va = network(normalize(batch)["input/pd"]).split([case.G, case.N], -1)
    lower, upper = physics.bounds(batch)["pg"]
    demand = batch["input/pd"].sum(-1) + grid.gs.sum()
    pg = layers.power_balance(layers.sigmoid(pg, lower, upper), lower, upper, demand)
    va = layers.angle_differences(va / 10, grid.bus_fr, grid.bus_to, grid.dvamin, grid.dvamax)
    return physics.complete(batch, {"pg": pg, "va": layers.slack_angle(va, case.ref_bus)})


loss = losses.LagrangianDualLoss(physics, losses.SupervisedLoss(physics), step=0.1)
optimizer = torch.optim.Adam(network.parameters(), 3e-3)
for _ in range(20):
    for batch in train:
        optimizer.zero_grad()
        loss(batch, predict(batch)).backward()
        optimizer.step()
    loss.update()

test = next(iter(TensorLoader(source, batch_size=10_000, formulation="DCOPF", split="test")))
report = evaluate(predict(test) | {"input/seed": test["input/seed"]}, source, formulation="DCOPF")
print(f"mean gap {report['optimality_gap']['mean']:.3%}")
