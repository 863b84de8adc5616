"""How `pglearn generate` scales with the number of samples and of workers."""

import argparse
import tempfile

from processes import Cost, heading, pglearn, row, warm_up


def generate(case: str, formulations: str, samples: int, workers: int) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--formulations", formulations, "--samples", samples, "--workers", workers]
        cost = pglearn("generate", case, "--out", folder, *flags)
    times = f"{cost.wall:.1f}", f"{cost.cpu:.1f}"
    row(f"{case} {formulations}", f"{samples:,}", workers, *times, f"{cost.parent_mb:.0f}", f"{cost.worker_mb:.0f}")
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1_000_000)
    samples = parser.parse_args().samples
    warm_up()
    heading("run", "samples", "workers", "wall s", "CPU s", "parent MB", "worker MB")
    few, many, both = (generate("14_ieee", "DCOPF", *run) for run in ((samples // 10, 1), (samples, 1), (samples, 2)))
    gains = {"14_ieee DC": many.wall / both.wall}
    for case, fewer in (("118_ieee", 50), ("300_ieee", 200)):
        one, two = (generate(case, "ACOPF,DCOPF,SOCOPF", samples // fewer, workers) for workers in (1, 2))
        gains[case] = one.wall / two.wall
    memory = (many.parent_mb + many.worker_mb) / (few.parent_mb + few.worker_mb)
    print(f"\nTen times the samples: {many.wall / few.wall:.1f} times the time, {memory:.2f} times the memory.")
    print("Two workers against one:", ", ".join(f"{gain:.2f} on {name}" for name, gain in gains.items()))


if __name__ == "__main__":
    main()
