"""Scoring AC predictions for 118_ieee, against only reading the same arrays; and the peak memory at two sizes.

    python benchmarks/scoring.py [--rows 200000 2000000] [--dataset DIR] [--workers K]

The data is real generated rows, repeated under fresh seeds. It takes 10 kB per row in a temporary folder (see TMPDIR).
Each size is measured in a new process, after a warm-up that loads the compiled kernels. Exits 1 if a target is missed.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np

from pglearn_datasets.metrics import evaluate
from pglearn_datasets.storage import open_store

MOST_RATIO, MOST_MEGABYTES, MOST_GROWTH = 5.0, 1000.0, 1.2
FILES = ("input.h5", "ACOPF/primal.h5", "ACOPF/meta.h5")
BLOCK_ROWS = 1000


def tile(source: Path, folder: Path, rows: int) -> None:
    """A test split of `rows` rows, and noisy labels as predictions for it."""
    (folder / "test/ACOPF").mkdir(parents=True)
    shutil.copy(source / "case.json", folder)
    random = np.random.default_rng(0)
    targets = [(name, folder / "test" / name) for name in FILES] + [("ACOPF/primal.h5", folder / "predictions.h5")]
    for name, target in targets:
        with h5py.File(source / "train" / name) as old, h5py.File(target, "w") as new:
            keys: list[str] = []
            old.visit(keys.append)
            for key in (key for key in keys if getattr(old[key], "ndim", 0) and old[key].dtype.kind in "fiu"):
                block = old[key][:BLOCK_ROWS]
                block = np.resize(block, (BLOCK_ROWS, *block.shape[1:]))
                if target.name == "predictions.h5":
                    block += random.normal(0, 1e-3, block.shape).astype(block.dtype)
                array = new.create_dataset(key, (rows, *block.shape[1:]), block.dtype)
                for start in range(0, rows, BLOCK_ROWS):
                    if key.endswith("seed"):
                        block = np.arange(start + 1, start + BLOCK_ROWS + 1).reshape(block.shape)
                    array[start : start + BLOCK_ROWS] = block[: rows - start]
    with h5py.File(folder / "predictions.h5", "a") as file:
        file["seed"] = np.arange(1, rows + 1)
        file.attrs.update(dataset=str(folder), formulation="ACOPF")


def read(folder: Path) -> None:
    """The inputs, labels and predictions, a block at a time, as they are stored."""
    with (
        open_store(folder).open("test", ["input", "ACOPF/primal"]) as table,
        h5py.File(folder / "predictions.h5") as file,
    ):
        arrays, step = list(file.values()), table.batch_rows()
        for start in range(0, table.rows, step):
            table.read(None, start, start + step)
            for array in arrays:
                array[start : start + step]


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_megabytes() -> float:
    if sys.platform == "linux":  # ru_maxrss would start at the parent's peak
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure(folder: Path, warm_up: Path, repeats: int, workers: int | None) -> dict[str, float]:
    """The best of `repeats` for each, taken in turns so that both meet the same machine and page cache."""
    evaluate(warm_up / "predictions.h5")
    times = [
        (seconds(lambda: read(folder)), seconds(lambda: evaluate(folder / "predictions.h5", workers=workers)))
        for _ in range(repeats)
    ]
    reading, scoring = np.min(times, axis=0)
    return {"reading": reading, "scoring": scoring, "megabytes": peak_megabytes()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, nargs="+", default=[200_000, 2_000_000], help="the sizes to measure")
    parser.add_argument("--dataset", type=Path, help="take the rows from this dataset in the paper layout")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--workers", type=int, help="threads for scoring; default: one per core")
    parser.add_argument("--measure", type=Path, nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(measure(*options.measure, options.repeats, options.workers)))
        return 0

    results = []
    with tempfile.TemporaryDirectory(prefix="pglearn-scoring-") as scratch:
        folder, warm_up, source = Path(scratch, "tiled"), Path(scratch, "warm-up"), options.dataset
        if (needed := 10_000 * max(options.rows)) > shutil.disk_usage(scratch).free:
            parser.error(f"needs {needed / 1e9:.0f} GB in {scratch}; set TMPDIR, or give smaller --rows")
        if source is None:
            from pglearn_datasets import generate

            source = generate("118_ieee", 40, Path(scratch, "source"), formulations="ACOPF", workers=1, progress=False)
        tile(source, warm_up, 100)
        evaluate(warm_up / "predictions.h5")  # compiling the kernels takes memory once, and not in a measured process
        print(f"{'rows':>10} {'reading s':>10} {'scoring s':>10} {'ratio':>6} {'peak MB':>8}")
        for rows in options.rows:
            tile(source, folder, rows)
            os.sync()  # or writing it out would take a core from the measurement
            command = [sys.executable, __file__, *sys.argv[1:], "--measure", str(folder), str(warm_up)]
            result = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
            result["ratio"] = result["scoring"] / result["reading"]
            print("{:>10,} {reading:>10.2f} {scoring:>10.2f} {ratio:>6.2f} {megabytes:>8.0f}".format(rows, **result))
            results.append(result)
            shutil.rmtree(folder)
    first, growth = results[0], results[-1]["megabytes"] / results[0]["megabytes"]
    targets = {
        f"scoring takes at most {MOST_RATIO:g} times as long as reading": first["ratio"] <= MOST_RATIO,
        f"the peak is under {MOST_MEGABYTES:g} MB": first["megabytes"] < MOST_MEGABYTES,
        f"the peak grows at most {MOST_GROWTH:g} times (it grew {growth:.2f} times)": growth <= MOST_GROWTH,
    }
    for target, met in targets.items():
        print(f"{'met' if met else 'MISSED'}: {target}")
    return int(not all(targets.values()))


if __name__ == "__main__":
    sys.exit(main())
