"""Refusing a model that cannot fit, before the system ends the process for it."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid import Case
from pglearn_datasets.learn.checks import require_count

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
MOST_LAYERS = 1000
_ADVICE = "Lower the width, the depth or the batch size."


def require_network(network: Any, case: Case, width: int, depth: int, least_depth: int) -> None:
    """`network` is a class with a `footprint`."""
    require_count("width", width)
    require_count("depth", depth, least_depth, MOST_LAYERS)
    weights, _ = network.footprint(case, int(width), int(depth))
    require_memory(f"A network of width {width} and depth {depth}", 4 * weights)


def require_memory(what: str, size: int, device: torch.device | None = None) -> None:
    """`size` is in bytes, and errs on the low side: what might fit is tried."""
    on_gpu = device is not None and device.type == "cuda"
    limit = torch.cuda.mem_get_info(device)[1] if on_gpu else _host_memory()
    if size > limit:
        place = "the GPU has" if on_gpu else "this process may use"
        raise PGLearnError(
            f"{what} needs at least {size / 1e9:,.1f} GB of memory, and {place} {limit / 1e9:,.1f} GB. {_ADVICE}"
        )


@contextlib.contextmanager
def within_memory() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:  # on a CPU, torch has no error of its own for this
        if not any(words in str(error) for words in ("out of memory", "allocate memory", "not enough memory")):
            raise
        raise PGLearnError(f"Training ran out of memory. {_ADVICE}") from None


def _host_memory() -> float:
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for file in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return min(limit for limit in limits if limit > 0)
