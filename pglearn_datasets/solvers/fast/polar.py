"""SOC's variables in the kernels' x: each bus's v, and then each branch's θ and ρ."""

from pglearn_datasets.formulations.arrays import Array, Grid, cos, sin, where


class Polar:
    """The point w = v², wr + j·wi = size·(cos + j·sin), from an array or a tensor."""

    def __init__(self, grid: Grid, x: Array) -> None:
        self.v, self.theta, rho = soc_parts(grid, x)
        self.product = self.v[:, grid.bus_fr] * self.v[:, grid.bus_to]
        self.size = self.product * (1 + rho)
        angle = self.theta + soc_centres(grid)
        self.cos, self.sin = cos(angle), sin(angle)

    def variables(self, status: Array | None = None) -> dict[str, Array]:
        """wr and wi are 0 on a branch that is out."""
        size = self.size if status is None else status * self.size
        return {"w": self.v**2, "wr": size * self.cos, "wi": size * self.sin}


def soc_parts(grid: Grid, x: Array) -> tuple[Array, Array, Array]:
    """v, θ and ρ, or whatever is laid out as they are."""
    buses = grid.vmin.shape[-1]
    own = x[:, buses : buses + 2 * len(grid.bus_fr)]
    return x[:, :buses], own[:, ::2], own[:, 1::2]


def soc_centres(grid: Grid) -> Array:
    """The angle across each branch from which θ is measured."""
    return where(grid.has_sector, grid.sector_centre, grid.shift)
