"""A grid as the strokes and labels of an SVG image. A bus is a stroke of no length, with round or square ends."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pglearn_datasets.grid import Case
from pglearn_datasets.grid.wording import identity
from pglearn_datasets.metrics.rendering.colour_scales import PLAIN, Scale, is_light
from pglearn_datasets.metrics.rendering.label_places import label_places
from pglearn_datasets.metrics.rendering.layout import positions

Part = tuple[str, int]
"""`bus`, `gen` or `branch`, and an index."""

_WIDTH, _HEIGHTS, _MARGIN = 1000, (260, 740), 45
_STRETCH = 1.3  # the most by which one side is drawn out to fill the picture
_LONGEST = 260  # that a usual branch is drawn
_LARGEST_BUS, _LARGEST_FAULT = 38, 20
_NUMBERED_FROM = 27  # the size of a bus that has room for two digits
_MOST_WITH_TIPS = 2000  # buses. Beyond, the parts of one colour share a path, which keeps the page small
_GLOW_STEP = 20  # the buses within a square of this size glow as one
_INK, _PALE = "#1f2328", "#c9d1d9"


class Stroke(NamedTuple):
    """`kind` is its CSS class, and `tip` shows under the pointer."""

    kind: str
    colour: str
    width: float
    tip: str
    path: str


class Label(NamedTuple):
    text: str
    point: np.ndarray
    colour: str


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
    glow: Sequence[Stroke]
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
        zoom = np.minimum(room / extent, _STRETCH * np.min(room / extent)).clip(max=_LONGEST)
        self._height = int(max(extent[1] * zoom[1] + 2 * _MARGIN, _HEIGHTS[0]))
        self._points = (points - points.min(0) - extent / 2) * zoom + [_WIDTH / 2, self._height / 2]
        self._size = float(np.clip(zoom.min() * (0.4 if case.N < 200 else 0.52), 2.5, _LARGEST_BUS))
        numbers = [str(identity(case, "bus", bus)[1]) for bus in range(case.N)] if self._size >= _NUMBERED_FROM else []
        self._numbers = numbers if all(len(number) <= 2 for number in numbers) else []
        self._line = float(np.clip(np.sqrt(self._size) / 2.4, 0.5, 2.6))
        self._ends = self._side_by_side()

    def draw(self, layers: Mapping[str, Layer], labelled: Mapping[Part, str]) -> Drawing:
        """Without a layer of their own, generators take the colour of their bus."""
        leaders, labels = self._labels(labelled)
        strokes = [*self._branches(layers), *self._dc_lines(layers), *leaders, *self._buses(layers)]
        glow = self._glow(layers["bus"]) if "bus" in layers and "gen" not in layers else []
        numbers = [
            Label(number, point.round(), _INK if is_light(colour) else "#fff")
            for number, point, colour in zip(
                self._numbers, self._points, _shaded(layers.get("bus"), self.case.N)[0], strict=False
            )
        ]
        symbols = {"bus": "bus", "gen": "generator" if "gen" in layers else "bus with a generator"}
        symbols |= {"dc": "DC line"} if len(self.case.dcline_from) else {}
        return Drawing(_WIDTH, self._height, _merged(glow), _merged(strokes), numbers, labels, symbols)

    def _side_by_side(self) -> np.ndarray:
        """The (E, 2, 2) ends of the branches, with parallel ones moved apart."""
        pairs = np.sort([self.case.bus_fr, self.case.bus_to], axis=0).T
        _, pair, counts = np.unique(pairs @ [self.case.N, 1], return_inverse=True, return_counts=True)
        rank = np.argsort(np.argsort(pair, kind="stable")) - (counts.cumsum() - counts)[pair]
        ends = self._points[pairs]
        along = ends[:, 1] - ends[:, 0]
        across = along[:, ::-1] * [1, -1] / np.hypot(*along.T).clip(min=1e-9)[:, None]
        offset = (rank - (counts[pair] - 1) / 2) * 0.6 * self._size / counts[pair]
        return np.asarray(ends + (across * offset[:, None])[:, None])

    def _tip(self, layers: Mapping[str, Layer], parts: Iterable[Part]) -> str:
        if self.case.N > _MOST_WITH_TIPS:
            return ""
        words = {(axis, at): layers[axis].words[at] if axis in layers else "" for axis, at in parts}
        return "\n".join(part_name(self.case, *part) + (text and f": {text}") for part, text in words.items())

    def _branches(self, layers: Mapping[str, Layer]) -> list[Stroke]:
        """The greater a branch's figure, the wider and the later it is drawn."""
        colours, weights = _shaded(layers.get("branch"), self.case.E)
        widths = np.where(weights < 0, self._line, (1.6 + 2.6 * weights.round(1)) * max(self._line, 2))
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
        """A bus with generators is a square. If they have a layer, the square is the worst one's, around the bus."""
        case, own_squares = self.case, "gen" in layers
        colours, weights = _shaded(layers.get("bus"), case.N)
        gen_colours, gen_weights = _shaded(layers.get("gen"), case.G)
        at_bus = defaultdict[int, list[int]](list)
        for gen in np.argsort(-gen_weights, kind="stable").tolist():
            at_bus[int(case.gen_bus[gen])] += [] if case.is_terminal[gen] else [gen]
        squares, dots = [], []
        for bus in np.argsort(weights, kind="stable").tolist():
            gens, path = at_bus[bus], self._path(self._points[bus])
            tip = self._tip(layers, [("bus", bus), *(("gen", gen) for gen in gens)])
            size = self._grown(weights[bus]) if own_squares else self._size
            if gens and own_squares:
                colour = gen_colours[gens[0]] if gen_weights[gens[0]] >= 0 else _PALE
                squares.append(Stroke("gen", colour, 1.5 * max(size, self._grown(gen_weights[gens[0]])), tip, path))
            dots.append(Stroke("gen" if gens and not own_squares else "bus", colours[bus], size, tip, path))
        rims = [mark._replace(colour="#fff", width=mark.width + 0.2 * self._size, tip="") for mark in dots]
        return [*squares, *rims, *dots]

    def _grown(self, weight: float) -> float:
        """A fault must be seen also where the buses are tiny."""
        least = self._size * (0.85 if self._numbers else 0.7)
        return least + round(max(weight, 0), 1) * (max(self._size, _LARGEST_FAULT) - least)

    def _glow(self, layer: Layer) -> list[Stroke]:
        """A blur of the buses' colours behind the grid, which shows the regions that are alike."""
        spots = np.rint(self._points / _GLOW_STEP) * _GLOW_STEP
        _, first, spot = np.unique(spots @ [1, 1j], return_index=True, return_inverse=True)
        colours = layer.scale.shades(np.bincount(spot, layer.values) / np.bincount(spot))
        width = np.clip(4.5 * self._size, 2 * _GLOW_STEP, 80)
        return [
            Stroke("bus", colour, width, "", self._path(spots[bus])) for bus, colour in zip(first, colours, strict=True)
        ]

    def _labels(self, labelled: Mapping[Part, str]) -> tuple[list[Stroke], list[Label]]:
        spots = {"bus": self._points, "gen": self._points[self.case.gen_bus], "branch": self._ends.mean(1)}
        anchors, texts = [spots[axis][at] for axis, at in labelled], list(labelled.values())
        places = label_places(texts, anchors, self._points, self._ends, self._size, (_WIDTH, self._height))
        leaders, labels = [], []
        for text, anchor, (tip, centre) in zip(texts, anchors, places, strict=True):
            leaders.append(Stroke("leader", _INK, 1.2, "", self._path(anchor, tip)))
            labels.append(Label(text, centre.round(), _INK))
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
