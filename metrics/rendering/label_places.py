"""Where the labels of a drawing go: near what they name, and where they hide the least."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

_LETTER, _LINE = 13, 34  # the room that text takes
_REACHES = 12, 25, 45, 70, 100, 140, 190, 250, 320
_DIRECTIONS = 24
_SMALL_BUS = 10  # a leader that passes a larger one seems to end there
_LEADER_WORTH = 500  # a leader this long is as bad as a label that is covered all along


def label_places(
    texts: Sequence[str],
    anchors: Sequence[np.ndarray],
    buses: np.ndarray,
    ends: np.ndarray,
    mark: float,
    frame: tuple[int, int],
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each text, where its leader ends and its centre. A bus is `mark` wide, and `ends` are the branches'."""
    on_branches = np.linspace(ends[:, 0], ends[:, 1], 15 if len(buses) < 50 else 5).reshape(-1, 2)
    drawn, marks = KDTree(np.concatenate([buses, on_branches])), KDTree(buses)
    angles = np.tile(2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS, len(_REACHES))
    directions, reaches = np.column_stack([np.cos(angles), np.sin(angles)]), np.repeat(_REACHES, _DIRECTIONS)
    taken: list[tuple[np.ndarray, np.ndarray]] = [(anchor, np.full(2, mark / 2)) for anchor in anchors]
    for text, anchor in zip(texts, anchors, strict=True):
        half = np.array([_LETTER * len(text), _LINE]) / 2
        tips = anchor + directions * (mark / 2 + reaches)[:, None]
        centres = tips + 0.9 * half * (1.5 * directions).clip(-1, 1)
        along = centres[:, None] + np.linspace(-1, 1, 9)[:, None] * [half[0] - _LETTER, 0]
        covered = np.mean(drawn.query(along)[0] < (mark + _LINE) / 2, axis=1)
        covered += np.any(marks.query(along)[0] < (mark + _LETTER) / 2, axis=1)
        outside = np.any((centres < half) | (centres + half > frame), axis=1)
        clashes = sum(_within(centres, centre, half + other) for centre, other in taken)
        leaders = np.linspace(anchor, tips, 12)[2:]
        crossings = np.sign(sum(_within(leaders, centre, other).any(0) for centre, other in taken[len(anchors) :]))
        gaps, nearest = marks.query(leaders)
        crossings += np.any((gaps < 0.7 * mark) & (nearest != marks.query(anchor)[1]), axis=0) * (mark > _SMALL_BUS)
        best = np.argmin(covered + reaches / _LEADER_WORTH + 0.5 * crossings + 10 * (outside + clashes))
        taken.append((centres[best], half))
        taken += [(spot, np.full(2, 8)) for spot in leaders[:, best]]
        yield tips[best], centres[best]


def _within(points: np.ndarray, centre: np.ndarray, half: np.ndarray) -> np.ndarray:
    return np.asarray(np.all(np.abs(points - centre) < half, axis=-1))
