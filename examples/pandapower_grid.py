"""From a pandapower network to a dataset, a trained model and its scores. Needs the `formats` and `torch` extras.

python examples/pandapower_grid.py [FOLDER] [SAMPLES]
"""

import sys
from pathlib import Path

import pandapower as pp

from pglearn_datasets import evaluate, generate
from pglearn_datasets.learn import train


def town() -> pp.pandapowerNet:
    """A ring of 20 kV cables behind a standard transformer, which shifts the phase by 150°."""
    net = pp.create_empty_network(name="town", sn_mva=10)
    supply = pp.create_bus(net, 110, min_vm_pu=0.95, max_vm_pu=1.05)
    ring = pp.create_buses(net, 6, 20, min_vm_pu=0.97, max_vm_pu=1.03)
    pp.create_transformer(net, supply, ring[0], "25 MVA 110/20 kV", max_loading_percent=100)
    for start, end in zip(ring, [*ring[1:], ring[0]], strict=True):
        pp.create_line(net, start, end, 3, "NA2XS2Y 1x185 RM/25 12/20 kV", max_loading_percent=80)
    pp.create_loads(net, ring[1:], p_mw=[3, 4, 5, 3, 2], q_mvar=[0.9, 1.2, 1.5, 0.9, 0.6])

    grid = pp.create_ext_grid(net, supply, 1.02, min_p_mw=0, max_p_mw=25, min_q_mvar=-10, max_q_mvar=10)
    pp.create_poly_cost(net, grid, "ext_grid", cp1_eur_per_mw=50, cp2_eur_per_mw2=1)
    for bus, price in ((ring[2], 45), (ring[4], 65)):
        limits = {"min_p_mw": 0, "max_p_mw": 6, "min_q_mvar": -2, "max_q_mvar": 2}
        plant = pp.create_sgen(net, bus, 0, controllable=True, **limits)
        pp.create_poly_cost(net, plant, "sgen", cp1_eur_per_mw=price, cp2_eur_per_mw2=2)
    return net


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "town")
    samples = int(sys.argv[2]) if len(sys.argv) > 2 else 2000
    data = generate(town(), samples, folder / "data", formulations="ACOPF")
    is_trained = (folder / "run/model.pt").exists()
    report = evaluate(train(data, "penalty", folder / "run", epochs=50, resume=is_trained))
    print(f"mean gap {report['optimality_gap']['mean']:.3%}")
    print(f"worst power mismatch {report['violations']['kcl_p']['max']['mean']:.3g} p.u.")
