"""From a figure to its colour on the grid, and the colour bar that says so."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap, to_hex, to_rgb

from pglearn_datasets.metrics.rendering.tables import number, percent

PLAIN = "#a8b2bd"  # of a part with nothing to show
_SHADES = 33
# Both change steadily in lightness, so they can be read with any colour vision.
_COOL = colormaps["viridis"](np.linspace(0.08, 0.97, _SHADES))
_WARM = LinearSegmentedColormap.from_list("", ["#fdc56b", "#f58238", "#d92b2b", "#7a0930"])(np.linspace(0, 1, _SHADES))
_OUTLIERS = 0.02  # the share of the buses that may lie beyond each end of the prices' range
_NARROWEST = 0.02  # range of prices, as a share of their size, so that noise is not stretched over the bar


@dataclass(frozen=True)
class Scale:
    """`place` puts values on the bar, from 0 to 1. `ticks` stand evenly along it."""

    title: str
    colours: list[str]
    ticks: list[str]
    place: Callable[[np.ndarray], np.ndarray]

    def shades(self, values: np.ndarray) -> list[str]:
        """NaN is plain."""
        steps = np.rint(self.place(values) * (_SHADES - 1))
        return [PLAIN if np.isnan(step) else self.colours[int(step)] for step in steps]


def is_light(colour: str) -> bool:
    return bool(np.dot(to_rgb(colour), (0.3, 0.59, 0.11)) > 0.5)


def price_scale(title: str, prices: np.ndarray) -> Scale:
    """The ticks lie between even steps and the quartiles, so that a few dear buses leave colours for the others."""
    low = np.quantile(prices, _OUTLIERS, method="lower")
    high = np.quantile(prices, 1 - _OUTLIERS, method="higher")
    margin = max(0, _NARROWEST * max(abs(low), abs(high), 1) - (high - low)) / 2
    even, quartiles = np.linspace(low - margin, high + margin, 5), np.quantile(prices, [0.25, 0.5, 0.75])
    # The wider the range is beside the prices' size, the more it can be bent without stretching noise.
    bend = 0.85 * (1 - _NARROWEST * max(abs(low), abs(high), 1) / (even[-1] - even[0]))
    knots = even + bend * np.pad(quartiles - even[1:-1], 1)
    decimals = max(0, int(np.ceil(-np.log10(np.diff(knots).min() / 3))))
    ticks = [f"{round(knot, decimals) + 0.0:,.{decimals}f}".replace("-", "−") for knot in knots]
    ticks[0] = "≤ " * bool(prices.min() < knots[0]) + ticks[0]
    ticks[-1] = "≥ " * bool(prices.max() > knots[-1]) + ticks[-1]
    return Scale(title, [*map(to_hex, _COOL)], ticks, lambda values: np.interp(values, knots, np.linspace(0, 1, 5)))


def share_scale(title: str) -> Scale:
    return Scale(title, [*map(to_hex, _WARM)], [percent(share) for share in (0, 0.5, 1)], lambda shares: shares)


def size_scale(title: str, largest: float) -> Scale:
    ticks = [number(share * largest) for share in (0, 0.5, 1)]
    return Scale(title, [*map(to_hex, _WARM)], ticks, lambda sizes: sizes / largest)
