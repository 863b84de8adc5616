"""A grid as the strokes and labels of an SVG image. A bus is a stroke of no length, with round or square ends."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pglearn_datasets.grid import Case
from pglearn_datasets.grid.wording import identity
from pglearn_datasets.metrics.rendering.colour_scales import PLAIN, Scale
from pglearn_datasets.metrics.rendering.layout import positions

Part = tuple[str, int]
"""`bus`, `gen` or `branch`, and an index."""

_WIDTH, _HEIGHTS, _MARGIN = 1000, (260, 800), 40
_STRETCH = 1.3  # the most by which one side is drawn out to fill the picture
_LARGEST_BUS = 34
_MOST_NUMBERED = 40  # buses
_MOST_WITH_TIPS = 2000  # buses. Beyond, the parts of one colour share a path, which keeps the page small
_LETTER, _LINE = 12, 30  # the room that a label takes


class Stroke(NamedTuple):
    """`kind` is its CSS class, and `tip` shows under the pointer."""

    kind: str
    colour: str
    width: float
    tip: str
    path: str


class Label(NamedTuple):
    text: str
    x: float
    y: float


@dataclass(frozen=True)
class Layer:
    """A figure for each part of one kind, NaN where there is nothing to show, and each figure in words."""

    values: np.ndarray
    scale: Scale
    words: Sequence[str]


@dataclass(frozen=True)
class Drawing:
    width: int
    height: int
    strokes: Sequence[Stroke]
    numbers: Sequence[Label]
    labels: Sequence[Label]
    symbols: Mapping[str, str]


def part_name(case: Case, axis: str, at: int) -> str:
    kind, number, buses = identity(case, axis, at)
    if axis == "branch":
        return f"{kind} {number} ({buses[0]}–{buses[1]})"
    return f"{kind} {number}" + "".join(f" at bus {bus}" for bus in buses)


class Canvas:
    """One grid, laid out once for any number of drawings."""

    def __init__(self, case: Case) -> None:
        self.case, points = case, positions(case)
        extent, room = np.ptp(points, axis=0).clip(min=1e-9), np.array([_WIDTH, _HEIGHTS[1]]) - 2 * _MARGIN
        zoom = np.minimum(room / extent, _STRETCH * np.min(room / extent))
        self._height = int(max(extent[1] * zoom[1] + 2 * _MARGIN, _HEIGHTS[0]))
        self._points = (points - points.min(0) - extent / 2) * zoom + [_WIDTH / 2, self._height / 2]
        self._size = float(np.clip((0.5 if case.N <= _MOST_NUMBERED else 0.33) * zoom.min(), 2.5, _LARGEST_BUS))
        self._line = float(np.clip(self._size / 8, 0.4, 2.6))
        self._ends = self._side_by_side()
        self._generators = np.flatnonzero(~case.is_terminal)

    def draw(self, layers: Mapping[str, Layer], labelled: Mapping[Part, str]) -> Drawing:
        """Without a layer of their own, generators take the colour of their bus."""
        case = self.case
        leaders, labels = self._labels(labelled)
        strokes = [*self._branches(layers), *self._dc_lines(layers), *leaders, *self._buses(layers)]
        numbers = [
            Label(str(identity(case, "bus", bus)[1]), *self._points[bus].round())
            for bus in range(case.N if case.N <= _MOST_NUMBERED and self._size > 24 else 0)
        ]
        symbols = {"bus": "bus", "gen": "with a generator"} | ({"dc": "DC line"} if len(case.dcline_from) else {})
        numbers = numbers if all(len(number.text) <= 3 for number in numbers) else []
        return Drawing(_WIDTH, self._height, _merged(strokes), numbers, labels, symbols)

    def _side_by_side(self) -> np.ndarray:
        """The (E, 2, 2) ends of the branches, with parallel ones moved apart."""
        pairs = np.sort([self.case.bus_fr, self.case.bus_to], axis=0).T
        _, pair, counts = np.unique(pairs @ [self.case.N, 1], return_inverse=True, return_counts=True)
        rank = np.argsort(np.argsort(pair, kind="stable")) - (counts.cumsum() - counts)[pair]
        ends = self._points[pairs]
        along = ends[:, 1] - ends[:, 0]
        across = along[:, ::-1] * [1, -1] / np.hypot(*along.T).clip(min=1e-9)[:, None]
        offset = (rank - (counts[pair] - 1) / 2) * 0.8 * self._size / counts[pair]
        return np.asarray(ends + (across * offset[:, None])[:, None])

    def _tip(self, layers: Mapping[str, Layer], parts: Iterable[Part]) -> str:
        if self.case.N > _MOST_WITH_TIPS:
            return ""
        words = {(axis, at): layers[axis].words[at] if axis in layers else "" for axis, at in parts}
        return "\n".join(part_name(self.case, *part) + (text and f": {text}") for part, text in words.items())

    def _branches(self, layers: Mapping[str, Layer]) -> list[Stroke]:
        """The greater a branch's figure, the wider and the later it is drawn."""
        colours, weights = _shaded(layers.get("branch"), self.case.E)
        widths = np.where(weights < 0, self._line, (2 + 1.5 * weights.round(1)) * max(self._line, 1.6))
        return [
            Stroke("line", colours[at], widths[at], self._tip(layers, [("branch", at)]), self._path(*self._ends[at]))
            for at in np.argsort(weights, kind="stable").tolist()
        ]

    def _dc_lines(self, layers: Mapping[str, Layer]) -> Iterable[Stroke]:
        colours, weights = _shaded(layers.get("gen"), self.case.G)
        for terminals in np.column_stack([self.case.dcline_from, self.case.dcline_to]):
            colour, tip = colours[terminals[weights[terminals].argmax()]], [("gen", at) for at in terminals]
            path = self._path(*self._points[self.case.gen_bus[terminals]])
            yield Stroke("dc", colour, 1.5 * max(self._line, 1), self._tip(layers, tip), path)

    def _buses(self, layers: Mapping[str, Layer]) -> list[Stroke]:
        """Generators with a layer are a square around their bus, in the colour of the one with the greatest figure."""
        case, size, dots = self.case, self._size, [self._path(point) for point in self._points]
        colours, weights = _shaded(layers.get("bus"), case.N)
        gen_colours, gen_weights = _shaded(layers.get("gen"), case.G)
        at_bus = defaultdict(list)
        for gen in self._generators[np.argsort(-gen_weights[self._generators], kind="stable")].tolist():
            at_bus[int(case.gen_bus[gen])].append(gen)
        marks = []
        for bus in np.argsort(weights, kind="stable").tolist():
            tip = self._tip(layers, [("bus", bus), *(("gen", gen) for gen in at_bus[bus])])
            if at_bus[bus] and "gen" in layers:
                marks.append(Stroke("gen", gen_colours[at_bus[bus][0]], 1.4 * size, tip, dots[bus]))
            square = at_bus[bus] and "gen" not in layers
            marks.append(
                Stroke("gen" if square else "bus", colours[bus], size * (1.1 if square else 0.9), tip, dots[bus])
            )
        strokes = []
        for kind in ("gen", "bus"):
            own = [mark for mark in marks if mark.kind == kind]
            strokes += [mark._replace(colour="#fff", width=mark.width + 0.2 * size, tip="") for mark in own] + own
        return strokes

    def _labels(self, labelled: Mapping[Part, str]) -> tuple[list[Stroke], list[Label]]:
        """Each goes where it hides the least, near its part."""
        turns = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
        steps = np.concatenate([turns * (self._size / 2 + reach) for reach in (14, 30, 50, 80, 120)])
        drawn = KDTree(np.concatenate([self._points, *(np.average(self._ends, 1, (k, 4 - k)) for k in (1, 2, 3))]))
        leaders, labels, boxes = [], [], list[tuple[np.ndarray, np.ndarray]]()
        for (axis, at), text in labelled.items():
            bus = self.case.gen_bus[at] if axis == "gen" else at
            anchor = self._ends[at].mean(0) if axis == "branch" else self._points[bus]
            half, tips = np.array([_LETTER * len(text), _LINE]) / 2, anchor + np.column_stack([steps.real, steps.imag])
            centres = tips + half * (1.5 * (tips - anchor) / np.abs(steps)[:, None]).clip(-1, 1)
            along = centres[:, None] + np.linspace(-1, 1, 7)[:, None] * [half[0] - 10, 0]
            crowding = (1 - drawn.query(along)[0] / (self._size / 2 + _LINE * 0.7)).clip(min=0).mean(1)
            outside = np.any((centres < half) | (centres + half > [_WIDTH, self._height]), axis=1)
            clashes = sum(np.all(np.abs(centres - centre) < half + other, axis=1) for centre, other in boxes)
            best = np.argmin(crowding + np.abs(steps) / 250 + 10 * (outside + clashes))
            boxes.append((centres[best], half))
            labels.append(Label(text, *centres[best].round()))
            leaders.append(Stroke("leader", "#424a53", 1, "", self._path(anchor, tips[best])))
        return leaders, labels

    def _path(self, start: np.ndarray, end: np.ndarray | None = None) -> str:
        digits = 0 if self.case.N > _MOST_WITH_TIPS else 1
        rest = "h0" if end is None else f"L{end[0]:.{digits}f} {end[1]:.{digits}f}"
        return f"M{start[0]:.{digits}f} {start[1]:.{digits}f}{rest}"


def _shaded(layer: Layer | None, count: int) -> tuple[list[str], np.ndarray]:
    """The colour of each part, and its place on the scale: −1 if it is plain."""
    if layer is None:
        return [PLAIN] * count, np.full(count, -1.0)
    return layer.scale.shades(layer.values), np.nan_to_num(layer.scale.place(layer.values), nan=-1)


def _merged(strokes: Iterable[Stroke]) -> list[Stroke]:
    """Strokes that look alike become one, and what falls on one spot is drawn once."""
    paths: dict[Stroke, dict[str, None]] = defaultdict(dict)
    for stroke in strokes:
        paths[stroke._replace(path="", width=round(float(stroke.width), 1))][stroke.path] = None
    return [look._replace(path="".join(parts)) for look, parts in paths.items()]
