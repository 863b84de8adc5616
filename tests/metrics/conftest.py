import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from pglearn_datasets import generate
from pglearn_datasets.formulations.columns import under
from pglearn_datasets.storage import open_store

TWO_BUS = Path(__file__).with_name("two_bus.m")


def _generated(case, samples, folder, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return generate(
            case, samples, folder, workers=1, progress=False, dtype="float64", solver="reference", **options
        )


@pytest.fixture(scope="session")
def two_bus(tmp_path_factory):
    """Three equal test instances. The DC optimum is pg = (1, 0.5) at a cost of 2500, with prices (1000, 3000)."""
    folder = tmp_path_factory.mktemp("two_bus") / "data"
    return _generated(TWO_BUS, 15, folder, range=(1, 1), noise=0, formulations="ACOPF,SOCOPF,DCOPF")


@pytest.fixture(scope="session")
def quadratic(tmp_path_factory):
    """The same grid, congested or not, with costs of 0.05 per MW² added and no reactive limits at bus 2."""
    folder = tmp_path_factory.mktemp("quadratic")
    text = TWO_BUS.read_text().replace("3\t0\t10", "3\t0.05\t10").replace("3\t0\t30", "3\t0.05\t30")
    (folder / "grid.m").write_text(text.replace("2\t0\t0\t100\t-100", "2\t0\t0\tInf\t-Inf"))
    options = {"formulations": "ACOPF,SOCOPF,DCOPF,ED,EDSoftThermal", "reserves": (0.05, 0.2)}
    return _generated(folder / "grid.m", 20, folder / "data", range=(0.4, 1.2), **options)


@pytest.fixture(scope="session")
def labels():
    """`labels(dataset, "ACOPF")` has the split's `x`, `y`, `inputs` and `seed`, its `case` and its `formulation`."""

    def read(dataset, name, split="test"):
        store = open_store(dataset)
        with store.open(split, store.groups([name])) as table:
            batch = table.read()
        inputs = under(batch, "input")
        parts = {"x": under(batch, f"{name}/primal"), "y": under(batch, f"{name}/dual"), "seed": inputs.pop("seed")}
        return SimpleNamespace(
            **parts, inputs=inputs, batch=batch, case=store.case, formulation=store.formulation(name)
        )

    return read


@pytest.fixture(scope="session")
def noisy():
    def add(arrays, size):
        random = np.random.default_rng(0)
        return {name: array + size * random.normal(size=array.shape) for name, array in arrays.items()}

    return add


_KINDS = ("ACOPF", "SOCOPF", "DCOPF", "ED", "EDSoftThermal")
_MODELS = [(data, name) for data in ("small", "small_n1", "quadratic") for name in _KINDS]


@pytest.fixture(params=[pair for pair in _MODELS if pair != ("small_n1", "ED")], ids="-".join)
def model(request):
    """Every formulation, as (dataset, name): plain, with outages, and with quadratic costs."""
    return request.getfixturevalue(request.param[0]), request.param[1]
