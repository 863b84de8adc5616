"""A heterogeneous PyTorch Geometric model for AC-OPF, with its predictions mapped back and scored.

python examples/graph_network.py [SOURCE]

Without a SOURCE, it generates a small dataset first.
"""

import sys

import torch
from torch import nn
from torch_geometric.nn import Linear, SAGEConv, to_hetero

from pglearn_datasets import evaluate, generate
from pglearn_datasets.learn import GraphDataset, GraphLoader, Normalizer


class Network(nn.Module):
    def __init__(self, width=32):
        super().__init__()
        self.encoder = Linear(-1, width)
        self.convolutions = nn.ModuleList(SAGEConv(width, width) for _ in range(3))
        self.head = Linear(width, 2)  # (vm, va) at a bus, (pg, qg) at a generator

    def forward(self, x, edge_index):
        x = self.encoder(x)
        for convolution in self.convolutions:
            x = x + convolution(x, edge_index).relu()
        return self.head(x)


source = sys.argv[1] if len(sys.argv) > 1 else generate("14_ieee", 1000, "data/example")
torch.manual_seed(0)
graphs = GraphDataset(source, formulation="ACOPF", split="train", view="hetero")
train = GraphLoader(graphs, batch_size=32, shuffle=True)
train.transform = normalize = Normalizer.fit(train)
model = to_hetero(Network(), graphs[0].metadata())
model(graphs[0].x_dict, graphs[0].edge_index_dict)  # sizes the lazy layer

optimizer = torch.optim.Adam(model.parameters(), 3e-3)
for _ in range(10):
    for batch in train:
        optimizer.zero_grad()
        outputs = model(batch.x_dict, batch.edge_index_dict)
        sum(nn.functional.mse_loss(outputs[store], label) for store, label in batch.y_dict.items()).backward()
        optimizer.step()

test = GraphDataset(source, formulation="ACOPF", split="test", view="hetero")
batches = GraphLoader(test, transform=normalize)
predictions = test.to_predictions((batch, model(batch.x_dict, batch.edge_index_dict)) for batch in batches)
report = evaluate(predictions, source, formulation="ACOPF")
print(f"mean gap {report['optimality_gap']['mean']:.3%}")
