from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from unusual import twice, unusual_case

from pglearn_datasets.grid import read_case
from pglearn_datasets.grid.case import PUBLISHED_ARRAYS
from pglearn_datasets.metrics.rendering.grid_drawing import Canvas
from pglearn_datasets.metrics.rendering.layout import positions


def wired(buses, pairs, references=()):
    case, sizes = read_case("14_ieee"), {"bus": buses, "load": 1, "gen": 1, "branch": len(pairs)}
    arrays = {name: np.resize(getattr(case, name), sizes[axis]) for axis in sizes for name in PUBLISHED_ARRAYS[axis]}
    arrays |= dict(zip(("bus_fr", "bus_to"), np.reshape(pairs, (-1, 2)).T, strict=True)) | {"load_bus": [0]}
    return replace(case, **arrays, other_refs=references, extras={})


GRIDS = {
    "one bus": lambda: wired(1, []),
    "no branch": lambda: wired(3, [], [1, 2]),
    "parallel branches and a lone bus": lambda: wired(3, [(0, 1), (1, 0), (0, 1)], [2]),
    "a feeder": lambda: wired(30, [(bus, bus + 1) for bus in range(29)]),
    "a star": lambda: wired(20, [(0, bus) for bus in range(1, 20)]),
    "islands and a DC line": unusual_case,
}


@pytest.mark.parametrize("name", GRIDS)
def test_no_part_hides_another(name):
    case = GRIDS[name]()
    assert pdist(positions(case)).min(initial=1) > 0.4
    drawing = Canvas(case).draw({}, {("bus", 0): "first"})
    paths = {kind: {it.path for it in drawing.strokes if it.kind == kind} for kind in ("line", "dc")}
    assert (len(paths["line"]), len(paths["dc"])) == (case.E, len(case.dcline_from))
    assert not any("nan" in stroke.path for stroke in drawing.strokes)


def test_a_planar_grid_has_no_crossings_and_its_islands_lie_apart():
    single = read_case("14_ieee")
    points = positions(single)
    assert np.array_equal(points, positions(single))
    start, end = (points[buses] @ [1, 1j] for buses in (single.bus_fr, single.bus_to))
    sides = [((end - start).conj()[:, None] * (ends - start[:, None])).imag for ends in (start, end)]
    parts = sides[0] * sides[1] < -1e-9
    assert not (parts & parts.T).any()
    left, right = sorted(np.split(positions(twice(single))[:, 0], 2), key=np.mean)
    assert left.max() < right.min()
