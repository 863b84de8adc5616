"""A grid with piecewise costs, islands and a DC line: what is drawn for it, and a dataset of it from end to end."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_same_data
from unusual import KINKS, twice, unusual_case, with_dc_line

from pglearn_datasets import PGLearnError, evaluate, generate, load_case
from pglearn_datasets.builders import convert
from pglearn_datasets.formulations import get_formulation
from pglearn_datasets.formulations.columns import prefixed
from pglearn_datasets.formulations.instance import check_fields
from pglearn_datasets.generation.drawing.commitment import committed
from pglearn_datasets.generation.drawing.outages import cycle_labels
from pglearn_datasets.generation.origin import Origin
from pglearn_datasets.generation.recipe import configured, sampler_of, series_of, settings_of
from pglearn_datasets.generation.running.causes import Causes
from pglearn_datasets.grid import bridges
from pglearn_datasets.grid.parts import islands
from pglearn_datasets.metrics.inspection.active_sets import limits
from pglearn_datasets.metrics.inspection.diversity import diversities
from pglearn_datasets.metrics.inspection.summary import summarize
from pglearn_datasets.metrics.inspection.verify import verify
from pglearn_datasets.solvers.batch import default_inputs
from pglearn_datasets.storage import Header, open_store

CASE, PLAIN = unusual_case(), load_case("14_ieee", network="exact")
ALL = "cost=0.3,rating=0.1,capacity=0.1,impedance=0.1,voltage=0.005"
QUIET = {"workers": 1, "progress": False}


def drawn(case, samples=200, **flags):
    origin = Origin(case, {})
    settings = settings_of({"formulations": "DCOPF", "dtype": "float64", **flags}, origin, None)
    config, job = configured(origin, settings)
    return sampler_of(origin, settings, config, job, series_of(origin, settings, config, None))(range(1, samples + 1))


@pytest.mark.parametrize("vary", [ALL, "cost=shuffle"])
def test_a_dc_line_is_left_alone_and_moves_no_draw(vary):
    without = replace(twice(PLAIN), pgmin=0.4 * np.tile(PLAIN.pgmax, 2))
    case = with_dc_line(without, 1, 17)
    large = np.append(np.zeros(without.G), [9, 0])  # as a generator, it would be the largest and the dearest
    case = replace(case, pgmax=case.pgmax + large, pgmin=case.pgmin + large / 9, c1=case.c1 + 1e4 * large)
    flags = {"outages": 5, "vary": vary, "reserves": (0, 0.1), "commit": True, "range": (0.5, 1)}
    ours, theirs = drawn(case, **flags), drawn(without, **flags)
    own = {"gen_status": [True, True], "rmin": 0, "rmax": 0, "c1": case.c1[-2:], "pgmax": case.pgmax[-2:]}
    for name, values in ours.items():
        np.testing.assert_array_equal(values[:, :-2] if name in own else values, theirs[name], name)
        assert name not in own or (values[:, -2:] == own[name]).all()


def test_outages_split_no_island():
    np.testing.assert_array_equal(cycle_labels(CASE) == 0, bridges(CASE))
    status = drawn(CASE, 20, outage_odds=[0] * 23 + [1], branch_share=1)["branch_status"]
    assert (status.sum(1) == CASE.N - 2).all()
    assert {islands(CASE.N, CASE.bus_fr[on], CASE.bus_to[on]).max() for on in status} == {1}
    with pytest.raises(PGLearnError, match="can lose 24 parts"):
        drawn(CASE, outages=25)


def test_a_varied_cost_curve_keeps_its_shape():
    scaled, shuffled = drawn(CASE, vary="cost=1"), drawn(CASE, vary="cost=shuffle")
    owner = CASE.kink_gen
    np.testing.assert_allclose(scaled["kink_slope"] / CASE.kink_slope, scaled["c1"][:, owner] / CASE.c1[owner])
    np.testing.assert_allclose(
        shuffled["kink_slope"] - shuffled["c1"][:, owner] - CASE.kink_slope + CASE.c1[owner], 0, atol=1e-9
    )
    assert len(np.unique(shuffled["c1"][:, 0])) == 4
    for inputs in (scaled, shuffled):
        check_fields(CASE, inputs)


def test_each_island_commits_its_own_units_by_their_whole_cost():
    """The first unit is the cheaper up to its kinks, and the dearer at full output."""
    case = replace(CASE, pgmin=np.where(CASE.pgmax > 0, 0.3, CASE.pgmin), kink_slope=[1500, 9000, 2600])
    demand = np.zeros((2, case.L))
    demand[:, [0, -1]] = [[0.4, 3], [3, 0.4]]
    status = committed(case, default_inputs(case, 2) | {"pd": demand})
    assert [np.flatnonzero(~row).tolist() for row in status] == [[0], [6]]


def test_an_island_that_is_short_is_named_unless_a_dc_line_feeds_it():
    def cause(case):
        config = {"OPF": {"DCOPF": {}}, "sampler": {"load": {"noise_type": ""}, "status": {"type": "Full"}}}
        causes, demand = Causes(Header(case, config)), np.append(np.zeros(case.L - 1), 4.0)
        meta = dict.fromkeys(("termination_status", "primal_status", "dual_status"), np.array(["INFEASIBLE"]))
        inputs = default_inputs(case) | {"pd": demand[None], "seed": np.array([1])}
        causes.add(prefixed("input", inputs) | prefixed("DCOPF/meta", meta))
        return causes.message()

    assert "capacity (seed 1: 400 MW against 399 MW, in one island)" in cause(twice(PLAIN))
    assert "the network's limits" in cause(CASE)


def test_a_time_series_knows_no_terminal(tmp_path):
    case = with_dc_line(PLAIN, 1, 13)
    case = replace(case, extras={"bus_id": PLAIN.extras["bus_id"]})

    def run(column):
        (file := tmp_path / "wind.csv").write_text(f"timestamp,{column}\n2022-05-01 00:00,30\n2022-05-01 01:00,40\n")
        return drawn(case, 2, time_series=file)

    with pytest.raises(PGLearnError, match="has generators 1 to 5"):
        run("gen 6 available")
    with pytest.raises(PGLearnError, match="no generator in service at bus 14"):
        run("bus 14 wind available")
    assert run("bus 2 wind available")["pgmax"][:, 1].tolist() == [0.3, 0.4]


def test_dispatch_on_islands_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(PGLearnError, match="2 islands"):
        generate(CASE, 4, tmp_path / "out", formulations="DCOPF,ED", range="auto", **QUIET)
    assert not list(tmp_path.iterdir())


def test_the_segment_of_a_cost_is_part_of_the_active_set():
    formulation, pg = get_formulation("DCOPF"), np.zeros((3, CASE.G))
    pg[:, :2] = [[0.1, 0.1], [0.5, 0.3], [2, 0.2]]
    inputs = default_inputs(CASE, 3)
    inputs["gen_status"][0, 1] = False
    found = limits(formulation, CASE, inputs, {"pg": pg, "va": np.zeros((3, CASE.N)), "pf": np.zeros((3, CASE.E))})
    assert KINKS["kink_pg"] == [0.5, 1.6, 0.2]
    assert found["cost_segment"].binds[:, 0].tolist() == [[1, 0, 0, 0, 0], [1, 1, 0, 0, 1], [0, 0, 1, 1, 1]]
    assert not found["va_diff"].applies.any()


@pytest.mark.parametrize(
    "options",
    [{"vary": ALL, "outages": 2}, {"formulations": "ED", "n_minus_1": True}],
    ids=["varied", "dispatch"],
)
def test_a_dataset_converts_verifies_and_scores(tmp_path, options):
    case = unusual_case(islands="vary" in options)
    made = generate(case, 30, tmp_path / "paper", range=(0.5, 0.8), **options, **QUIET)
    published = convert(made, tmp_path / "published", "published", progress=False)
    parquet = convert(published, tmp_path / "parquet", "parquet", progress=False)
    assert_same_data(parquet, published)
    assert verify(parquet)["passed"]
    assert json.loads((parquet / "case.json").read_text())["pglearn"]["format_version"] == 3
    assert (published / "ptdf.h5").exists() == ("formulations" in options)
    further = summarize(parquet)["further_parts"]
    assert "2 piecewise linear costs and 1 DC line" in further
    assert all(further in (parquet / name).read_text() for name in ("README.md", "croissant.json"))
    assert not diversities([open_store(parquet)])[0]["not_measured"]

    for name in open_store(made).names:
        report = evaluate(made / "test" / name / "primal.h5")
        assert report["feasible_share"] == 1
        assert report["optimality_gap"]["max"] < 1e-6
