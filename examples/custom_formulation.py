"""Plug in a formulation: DC-OPF with a cap on emissions. Run: python examples/custom_formulation.py [OUT]"""

import sys
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import pyomo.environ as pyo

from pglearn_datasets import Case, generate, load_dataset, to_pyomo
from pglearn_datasets.extend import Between, Outcome, register_formulation, solve_pyomo
from pglearn_datasets.formulations import DCOPF, Key

RATES = np.array([1.0, 0.4, 0.0, 0.0, 0.0])  # per unit of output, for the generators of 14_ieee
CAP = 2.0


class CappedDCOPF(DCOPF):
    kind = "CappedDCOPF"
    rows: ClassVar[Mapping[str, Key]] = {**DCOPF.rows, "emissions": Key(None)}

    def constraints(self, case: Case, inputs: Mapping, x: Mapping) -> dict:
        return super().constraints(case, inputs, x) | {"emissions": Between(-np.inf, (x["pg"] * RATES).sum(-1), CAP)}

    def priced_gradients(self, case: Case, inputs: Mapping, x: Mapping, y: Mapping) -> dict:
        gradients = super().priced_gradients(case, inputs, x, y)
        return gradients | {"pg": gradients["pg"] + y["emissions"][..., None] * RATES}


def solve(formulation: CappedDCOPF, case: Case, sample: Mapping) -> Outcome:
    model = to_pyomo(case, formulation, sample)
    model.emissions = pyo.Constraint(expr=sum(rate * model.pg[g] for g, rate in enumerate(RATES)) <= CAP)
    return solve_pyomo(model, formulation, case, sample)


register_formulation(CappedDCOPF, solve)

if __name__ == "__main__":
    out = sys.argv[1] if len(sys.argv) > 1 else "data/capped"
    folder = generate("14_ieee", 20, out, range=(0.7, 0.95), formulations=["DCOPF", "CappedDCOPF"])
    prices = -np.array(load_dataset(folder, split="train")["CappedDCOPF/dual/emissions"])
    print(f"The cap binds in {(prices > 0).sum()} of {len(prices)} samples, at a price of up to {prices.max():.0f}.")
