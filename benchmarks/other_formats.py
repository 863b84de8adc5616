"""The CPU time and peak memory of converting to and from OPFData and gridfm-datakit's tables, at two sizes."""

import argparse
import tempfile
from pathlib import Path

from processes import heading, pglearn, row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="118_ieee")
    parser.add_argument("--samples", type=int, nargs="+", default=[3000, 12000])
    options = parser.parse_args()
    heading("format", "samples", "write, CPU s", "write, MB", "read, CPU s", "read, MB")
    for samples in options.samples:
        with tempfile.TemporaryDirectory() as folder:
            ours = Path(folder, "ours")
            flags = ["--formulations", "ACOPF", "--n-minus-1", "--until-feasible", "--dtype", "float64", "--workers", 1]
            pglearn("generate", options.case, "--samples", samples, "--out", ours, *flags)
            for layout in ("opfdata", "gridfm"):
                theirs = Path(folder, layout)
                write = pglearn("convert", ours, "--out", theirs, "--layout", layout)
                read = pglearn("convert", theirs, "--out", f"{theirs}-back", "--layout", "paper")
                figures = (f"{figure:.0f}" for cost in (write, read) for figure in (cost.cpu, cost.parent_mb))
                row(layout, f"{samples:,}", *figures)


if __name__ == "__main__":
    main()
