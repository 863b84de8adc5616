"""Fields of the case that a custom sampler gives."""

import dataclasses
import json

import numpy as np
import pytest
from helpers import read_all

from pglearn_datasets import PGLearnError, generate, load_case, solve, stream
from pglearn_datasets.builders import convert
from pglearn_datasets.formulations.columns import under
from pglearn_datasets.formulations.instance import FIELDS, own_fields
from pglearn_datasets.generation import merge
from pglearn_datasets.metrics.inspection.verify import verify

QUIET = {"workers": 1, "progress": False}


def version(file):
    document = json.loads(file.read_text())
    return document.get("pglearn", document)["format_version"]


def every_field(case, inputs, rng):
    own = own_fields(case, FIELDS, 1)
    return {name: values[0] * rng.uniform(0.99, 1.01, values.shape[1]) for name, values in own.items()}


def test_every_field_is_stored_in_every_layout_as_version_2(tmp_path):
    made = generate("3_lmbd", 6, tmp_path / "paper", network="exact", range=(0.7, 0.9), sampler=every_field, **QUIET)
    rows = read_all(made)
    for layout in ("paper", "published", "parquet"):
        folder = made if layout == "paper" else convert(made, tmp_path / layout, layout, progress=False)
        assert version(folder / "case.json") == 2
        assert verify(folder)["passed"]
        for name in FIELDS.keys() - {"kink_slope"}:  # of which this grid has none
            np.testing.assert_array_equal(read_all(folder)[f"input/{name}"], rows[f"input/{name}"], strict=True)
            assert rows[f"input/{name}"].std(0).any() or not own_fields(load_case(made), [name], 1)[name].any()


def test_a_field_that_only_some_samples_have_is_the_cases_in_the_others(tmp_path):
    def rarely(case, inputs, rng):
        return {"c1": 2 * case.c1} if rng.bit_generator.seed_seq.entropy == 4 else {}

    options = {"formulations": "DCOPF", "range": (0.8, 1), "sampler": rarely, **QUIET}
    assert version(generate("14_ieee", 2, tmp_path, **options) / "case.json") == 1
    for shard, needed in (("1/2", 1), ("2/2", 2)):
        generate("14_ieee", 6, tmp_path, shard=shard, **options)
        assert version(tmp_path / ".pglearn/run.json") == needed
    merge(tmp_path, progress=False)
    with pytest.warns(match="grows"):
        generate("14_ieee", 7, tmp_path, **options)
    expected = np.outer([1, 1, 1, 2, 1, 1, 1], load_case("14_ieee").c1).astype(np.float32)
    np.testing.assert_array_equal(read_all(tmp_path)["input/c1"], expected, strict=True)
    assert version(tmp_path / "case.json") == 2
    assert verify(tmp_path)["passed"]


def test_a_fixed_output_stays_fixed_in_float32(tmp_path):
    case = load_case("14_ieee")
    fixed = np.array([0, 0.35, 0, 0, 0])  # float32 rounds it down
    case = dataclasses.replace(case, pgmin=fixed, pgmax=np.where(fixed, fixed, case.pgmax))
    options = {"formulations": "ACOPF", "range": (0.8, 1), **QUIET}
    rows = read_all(generate(case, 3, tmp_path, sampler=lambda case, *_: {"pgmax": case.pgmax}, **options))
    assert verify(tmp_path)["passed"]
    assert (rows["input/pgmax"][:, 1].astype(float) < 0.35).all()
    np.testing.assert_allclose(solve(case, under(rows, "input"))["ACOPF/primal/pg"], rows["ACOPF/primal/pg"], atol=1e-5)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("vmax", 0.5, "For seed 1, 'vmin' is above 'vmax'"), ("c1", 1e300, "not a finite"), ("c2", 1, "network='exact'")],
)
def test_fields_that_make_no_grid_are_refused(name, value, message):
    with pytest.raises(PGLearnError, match=message):
        stream("14_ieee", sampler=lambda case, *_: {name: 0 * getattr(case, name) + value})


def test_a_stream_has_the_fields_of_its_first_samples():
    def from_seed(first):
        return lambda case, _, rng: {"c1": 2 * case.c1} if rng.bit_generator.seed_seq.entropy == first else {}

    options = {"formulation": "DCOPF", "range": (0.8, 1)}
    rows = next(stream("14_ieee", sampler=from_seed(40), **options).iter(41))
    assert np.divide(rows["input/c1"], rows["input/c1"][0][0])[38:, 0].tolist() == [1, 2, 1]
    with pytest.raises(PGLearnError, match="for seed 101, but for none of the first 100"):
        next(stream("14_ieee", sampler=from_seed(101), **options).iter(101))
