"""Piecewise costs for solvers that know none: each segment of a cost becomes a generator of its own."""

from dataclasses import replace

import numpy as np

from pglearn_datasets.formulations import Formulation, kinks
from pglearn_datasets.formulations.arrays import Arrays, Grid, end_to_end, in_service, summed
from pglearn_datasets.formulations.columns import Batch
from pglearn_datasets.formulations.instance import resolve
from pglearn_datasets.grid import Case

_PADDED = ("c0", "c2", "qgmin", "qgmax")


class Segments:
    """`case` has the grid's generators, each up to its first kink, and then one for the output beyond each kink."""

    def __init__(self, whole: Case) -> None:
        self._whole, self.owner = whole, np.append(np.arange(whole.G), whole.kink_gen)
        sending = np.flatnonzero(np.isin(self.owner, whole.dcline_from))
        line = np.searchsorted(whole.dcline_from, self.owner[sending], sorter=(order := whole.dcline_from.argsort()))
        none = np.zeros(0)
        self.case = replace(
            whole,
            **self._fields(whole),  # type: ignore[arg-type]
            gen_bus=whole.gen_bus[self.owner],
            dcline_from=sending,
            dcline_to=whole.dcline_to[order[line]],
            dcline_loss=whole.dcline_loss[order[line]],
            kink_gen=none,
            kink_pg=none,
            kink_slope=none,
            extras={},
        )

    def split(self, inputs: Arrays) -> Batch:
        """The inputs of a batch, for `case`."""
        grid, samples = resolve(self._whole, inputs), len(inputs["pd"])
        fields = {name: values for name, values in self._fields(grid).items() if values.ndim > 1}
        split = {name: values for name, values in inputs.items() if name != "kink_slope"} | fields
        split["gen_status"] = inputs["gen_status"][:, self.owner]
        if "rmax" in inputs:  # reserve is held in the top of the range
            _, ends, least, most = self._ranges(grid)
            with np.errstate(invalid="ignore"):
                above = np.nan_to_num(grid.pgmax[..., self.owner] - ends, posinf=np.inf)
            room = np.where(np.arange(self.case.G) < grid.G, np.inf, most - least)
            for name in ("rmin", "rmax"):
                split[name] = (inputs[name][:, self.owner] - above).clip(
                    0, np.broadcast_to(room, (samples, self.case.G))
                )
        return split

    def filled(self, inputs: Arrays, x: Arrays) -> Batch:
        """A point of the whole grid as one of `case`: each output fills its cheapest segments."""
        grid = resolve(self._whole, inputs)
        starts, _, least, most = self._ranges(grid)
        split = {name: end_to_end(x[name], 0 * grid.kink_pg) for name in x.keys() & {"qg"}}
        return {**x, **split, "pg": (x["pg"][:, self.owner] - starts).clip(least, most)}

    def joined(self, formulation: Formulation, inputs: Arrays, x: Arrays, y: Arrays) -> tuple[Batch, Batch]:
        """The labels of the whole grid, from those of `case`."""
        grid, count = resolve(self._whole, inputs), self._whole.G
        primal = {
            n: summed(x[n], self.owner, count) if key.axis == "gen" else x[n] for n, key in formulation.primal.items()
        }
        dual = {name: y[name][:, :count] if key.axis == "gen" else y[name] for name, key in formulation.dual.items()}

        def slope_below(pg: np.ndarray) -> np.ndarray:
            return grid.c1 + kinks.added_slope(grid, {}, pg)

        # The dual is the marginal cost less the price, and that cost is the price as far as the curve's slopes reach.
        price = marginal = grid.c1 - dual["pg"]
        top, kinked = grid.pgmax, np.isin(np.arange(count), grid.kink_gen)
        if "r" in dual:  # past the knee, output displaces reserve
            by_reserve, top = y["reserve_requirement"][:, None], grid.pgmax - inputs["rmin"]
            marginal = slope_below(grid.pgmax - inputs["rmax"]).clip(price - by_reserve, price)
        marginal = marginal.clip(slope_below(np.nextafter(grid.pgmin, np.inf)), slope_below(top))
        dual["pg"] = np.where(kinked, in_service(marginal - price, inputs["gen_status"]), dual["pg"])
        if "r" in dual:
            dual["r"] = np.where(
                kinked, in_service(-dual["pg"].clip(max=0) - by_reserve, inputs["gen_status"]), dual["r"]
            )
        return primal, dual

    def _fields(self, grid: Grid) -> Batch:
        *_, least, most = self._ranges(grid)
        own = {name: grid.quadratic_cost if name == "c2" else getattr(grid, name) for name in _PADDED}
        padded = {name: end_to_end(values, 0 * grid.kink_pg) for name, values in own.items()}
        return padded | {"pgmin": least, "pgmax": most, "c1": end_to_end(grid.c1, grid.kink_slope)}

    def _ranges(self, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Where each segment starts and ends on its generator's curve, and its own two limits. A first starts at 0."""
        ends = np.full(len(self.owner), np.inf)
        ends[np.where(grid.kink_first, grid.kink_gen, grid.G + grid.kink_previous)] = grid.kink_pg
        lower, upper = grid.pgmin[..., self.owner], grid.pgmax[..., self.owner]
        ends = ends.clip(lower, upper)
        starts = end_to_end(np.zeros(grid.G), grid.kink_pg.clip(lower[..., grid.G :], upper[..., grid.G :]))
        return starts, ends, end_to_end(grid.pgmin, 0 * grid.kink_pg), ends - starts
