"""From a figure to its colour on the grid, and the colour bar that says so."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap, to_hex

from pglearn_datasets.metrics.rendering.tables import number, percent

PLAIN = "#b6bfc9"  # of a part with nothing to show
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


def price_scale(title: str, prices: np.ndarray) -> Scale:
    low = np.nanquantile(prices, _OUTLIERS, method="lower")
    high = np.nanquantile(prices, 1 - _OUTLIERS, method="higher")
    margin = max(0, _NARROWEST * max(abs(low), abs(high), 1) - (high - low)) / 2
    low, high = low - margin, high + margin
    decimals = max(0, 1 - int(np.floor(np.log10(high - low))))
    ticks = [f"{round(value, decimals) + 0.0:,.{decimals}f}" for value in np.linspace(low, high, 3)]
    ticks = [
        "≤ " * bool(np.nanmin(prices) < low) + ticks[0],
        ticks[1],
        "≥ " * bool(np.nanmax(prices) > high) + ticks[2],
    ]
    return Scale(title, [*map(to_hex, _COOL)], ticks, lambda values: ((values - low) / (high - low)).clip(0, 1))


def share_scale(title: str) -> Scale:
    return Scale(title, [*map(to_hex, _WARM)], [percent(share) for share in (0, 0.5, 1)], lambda shares: shares)


def size_scale(title: str, largest: float) -> Scale:
    ticks = [number(share * largest) for share in (0, 0.5, 1)]
    return Scale(title, [*map(to_hex, _WARM)], ticks, lambda sizes: sizes / largest)
