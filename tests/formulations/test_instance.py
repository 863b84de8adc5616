"""Inputs that hold a field of the case give what a case with those values gives."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import sampled, with_fields

from pglearn_datasets import PGLearnError, load_case
from pglearn_datasets.formulations import DCOPF, get_formulation
from pglearn_datasets.formulations.columns import take
from pglearn_datasets.formulations.compiled.replay import replay_of
from pglearn_datasets.formulations.constraints import Between
from pglearn_datasets.formulations.duality import dual_objective, lower_bound
from pglearn_datasets.formulations.instance import FIELDS, check_fields, impedance, plain, resolve, sample_case
from pglearn_datasets.formulations.kkt import kkt_errors
from pglearn_datasets.formulations.magnitude import magnitude
from pglearn_datasets.formulations.schema import SCALAR
from pglearn_datasets.grid.case import ARRAYS, DERIVED
from pglearn_datasets.metrics.scoring.completion import complete
from pglearn_datasets.metrics.scoring.dual_bounds import certified_bound
from pglearn_datasets.metrics.scoring.per_instance import _tally

CASE = load_case("24_ieee_rts", network="exact")
INPUTS = sampled(CASE, 3, n_minus_1=True, low_high=(0.7, 0.8))
del INPUTS["seed"]
KINDS = ["ACOPF", "SOCOPF", "DCOPF", "EDSoftThermal"]
CHOICES = [pytest.param([name], id=name) for name in FIELDS] + [pytest.param(list(FIELDS), id="all")]


def noise(keys):
    random = np.random.default_rng(0)
    return {name: random.normal(size=(3, *key.shape(CASE))) for name, key in keys.items()}


def assert_rowwise(function, names, *arrays):
    """`function(case, inputs, *arrays)` returns a mapping of batch-first arrays."""
    inputs, cases = with_fields(CASE, INPUTS, names)
    found = function(CASE, inputs, *arrays)
    for row, case in enumerate(cases):
        expected = function(case, *(take(part, slice(row, row + 1)) for part in (INPUTS, *arrays)))
        for name, values in expected.items():
            np.testing.assert_allclose(found[name][row], values[0], rtol=1e-8, atol=1e-8, err_msg=name)


@pytest.mark.parametrize("names", CHOICES)
@pytest.mark.parametrize("kind", KINDS)
def test_violations_checks_and_bounds(kind, names):
    model = get_formulation(kind)

    def figures(case, inputs, x, y):
        found = model.violations(case, inputs, x) | kkt_errors(model, case, inputs, x, y)
        found |= {"cost": model.objective(case, inputs, x), "prices": model.nodal_prices(case, inputs, y)}
        if model.linear:
            found |= {"bound": lower_bound(model, case, inputs, y), "best": certified_bound(model, case, inputs, y)}
            found["dual"] = dual_objective(model, case, inputs, x, y)
        return found

    assert_rowwise(figures, names, noise(model.primal), noise(model.dual))


@pytest.mark.parametrize("names", CHOICES)
@pytest.mark.parametrize("kind", KINDS[:3])
def test_the_compiled_scorer(kind, names):
    model = get_formulation(kind)
    (inputs, cases), x = with_fields(CASE, INPUTS, names), noise(model.primal)
    replay = replay_of(model, CASE, [name for name in inputs if name in model.inputs or name in FIELDS])
    found = dict(zip(replay.sizes, replay.tallies(inputs, x, 1e-3), strict=True))
    for row, case in enumerate(cases):
        for name, values in model.violations(case, take(INPUTS, [row]), take(x, [row])).items():
            np.testing.assert_allclose(found[name][:, row], _tally(values, 1e-3)[:, 0], rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_completion(kind):
    model = get_formulation(kind)
    x = {"pg": np.tile(0.62 * CASE.pgmax, (3, 1)), "vm": np.ones((3, CASE.N))} if kind != "SOCOPF" else {}
    x = noise({name: model.primal[name] for name in ("w", "wr", "wi") if not x}) | x
    x = {name: values for name, values in x.items() if name in model.primal}
    assert not complete(model, CASE, with_fields(CASE, INPUTS, FIELDS)[0], x)[1].any()
    assert_rowwise(lambda *given: complete(model, *given)[0], FIELDS, x)


@pytest.mark.parametrize("kind", KINDS)
def test_torch_gives_the_same_and_has_gradients_by_the_fields(kind):
    torch = pytest.importorskip("torch")
    model, (inputs, _) = get_formulation(kind), with_fields(CASE, INPUTS, FIELDS)
    arrays = {name: getattr(CASE, name) for names in (*ARRAYS.values(), DERIVED) for name in names}
    x = noise(model.primal)
    tensors, given, point = (
        {name: torch.tensor(array) for name, array in part.items()} for part in (arrays, inputs, x)
    )
    given["x"].requires_grad_()
    flows = pytest.importorskip("pglearn_datasets.learn.dc_flows").DCFlows(CASE)
    grid = SimpleNamespace(**tensors, ref_bus=CASE.ref_bus, network="exact", dc_model="powermodels", dc_flows=flows)
    found = model.violations(grid, given, point)
    for name, values in model.violations(CASE, inputs, x).items():
        np.testing.assert_allclose(found[name].detach(), values, atol=1e-9, err_msg=name)
    sum(values.sum() for values in found.values()).backward()
    step = 1e-7 * inputs["x"]
    ends = [model.violations(CASE, inputs | {"x": inputs["x"] + sign * step}, x) for sign in (1, -1)]
    change = sum((ends[0][name] - ends[1][name]).sum() for name in found) / 2
    assert (given["x"].grad.numpy() * step).sum() == pytest.approx(change, rel=1e-4, abs=1e-12)


def test_taps_shifts_and_charging_are_recovered_from_the_admittances(published):
    file, stored = load_case("89_pegase", network="exact"), load_case(published)
    assert file.extras["shift"].any() and "r" not in stored.extras
    np.testing.assert_allclose(impedance(stored), [file.extras["r"], file.extras["x"]], rtol=1e-12, atol=1e-18)
    for case, source in ((file, file), (stored, load_case("89_pegase", network="basic"))):
        inputs, (expected,) = with_fields(source, sampled(source, 1), ["r", "x"])
        found = sample_case(case, take(inputs, 0))
        for name in ARRAYS["branch"]:
            np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-11, atol=1e-11)


def test_resolving_is_free_without_fields_and_the_second_time():
    inputs, _ = with_fields(CASE, INPUTS, ["smax", "x"])
    grid = resolve(CASE, inputs)
    assert resolve(CASE, plain(inputs)) is CASE and resolve(grid, inputs) is grid
    np.testing.assert_array_equal(resolve(grid, take(inputs, [2])).bff, grid.bff[[2]])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(grid)).extras["x"], inputs["x"])
    assert np.all(np.asarray(resolve(CASE, {"x": magnitude(inputs["x"])}).bft) >= np.abs(grid.bft) * (1 - 1e-12))
    narrow = inputs["x"].astype(np.float32)
    np.testing.assert_array_equal(resolve(CASE, {"x": narrow}).b, resolve(CASE, {"x": narrow.astype(float)}).b)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"bff": np.ones((3, CASE.E))}, "'bff' cannot differ by sample"),
        ({"smax": np.ones((3, 2))}, "one value per branch, 38"),
        ({"smax": CASE.smax}, "a row per sample, 3"),
        ({"smax": -np.ones((3, CASE.E))}, "'smax' is negative"),
        ({"c1": np.full((3, CASE.G), np.nan)}, "row 0 .* 'c1' is not a finite number at gen 1"),
        ({"pgmax": np.full((3, CASE.G), -np.inf)}, "not a finite number"),
        ({"vmax": np.full((3, CASE.N), 0.5)}, "'vmin' is above 'vmax'"),
        (dict.fromkeys("rx", np.zeros((3, CASE.E))), "without an impedance"),
    ],
)
def test_fields_that_make_no_grid_are_refused(fields, message):
    with pytest.raises(PGLearnError, match=message):
        check_fields(CASE, INPUTS | fields)


def test_a_basic_network_does_not_drop_quadratic_costs_in_silence():
    case = load_case("14_ieee")
    with pytest.raises(PGLearnError, match="linear costs"):
        DCOPF().objective(case, {"c2": np.ones((1, case.G))}, {"pg": np.ones((1, case.G))})


def capped(limit):
    class Cap:  # a mixin, which is no Formulation
        def constraints(self, case, inputs, x):
            return super().constraints(case, inputs, x) | {"cap": Between(-np.inf, x["pg"].sum(-1), limit(case))}

    return type("Capped", (Cap, DCOPF), {"kind": "Capped", "rows": DCOPF.rows | {"cap": SCALAR}})()


def test_a_plug_in_sees_the_fields_in_its_case():
    model = capped(lambda case: -case.pgmax.sum(-1))
    x, y = noise(model.primal), noise(model.dual)
    assert_rowwise(lambda *given: {"cap": model.constraints(*given)["cap"].violation()}, ["pgmax"], x)
    assert_rowwise(lambda *given: kkt_errors(model, *given), ["pgmax"], x, y)


@pytest.mark.parametrize("limit", [lambda case: case.pgmax.sum(), lambda case: case.pgmax[1]])
def test_a_plug_in_that_mixes_up_samples_is_refused(limit):
    model = capped(limit)
    with pytest.raises(PGLearnError, match="Capped cannot follow pgmax"):
        kkt_errors(model, CASE, with_fields(CASE, INPUTS, ["pgmax"])[0], noise(model.primal), noise(model.dual))


def test_a_subclass_does_not_inherit_the_promise_to_broadcast():
    class Own(DCOPF):
        pass

    assert DCOPF.broadcasts and not Own.broadcasts
