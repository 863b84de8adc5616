"""The wait for a kernel's machine code: one process compiles it, and one tells the user."""

import contextlib
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pglearn_datasets.progress import listener, notice

# What takes more than a moment to compile, by module and name.
_WAITS = {
    "iteration.minimise": "the fast solver for grids of this size, which takes about half a minute",
    "lazy_limits.solve_each": "the simplex solver, which takes about ten seconds",
    "kernels.replay": "the check of constraints, which takes a few seconds",
}
_PATIENCE = 100.0  # seconds to wait for another process's machine code; a worker may be silent for 180
_under_way: list[Any] = []  # numba compiles in one thread at a time


def taking_turns(kernel: Any) -> Any:
    """Of the processes that miss the same machine code, one compiles it, and the others wait and load it."""
    with contextlib.suppress(AttributeError, ImportError):
        from numba.core.compiler_lock import global_compiler_lock

        load, make, until_saved = kernel._cache.load_overload, kernel.compile, contextlib.ExitStack()

        def load_overload(signature: Any, context: Any) -> Any:
            found = load(signature, context)
            if found is not None or _under_way:  # a kernel that another calls is part of that one's turn
                return found
            until_saved.enter_context(_turn(kernel, signature))
            return load(signature, context)

        def load_or_compile(signature: Any) -> Any:
            with global_compiler_lock, until_saved:
                return make(signature)

        kernel._cache.load_overload, kernel.compile = load_overload, load_or_compile
    return kernel


@contextlib.contextmanager
def _turn(kernel: Any, signature: Any) -> Iterator[None]:
    """Say what the wait is for, unless another worker of the same call has, and wait for whoever is compiling."""
    name = f"{Path(kernel.py_func.__code__.co_filename).stem}.{kernel.py_func.__name__}"
    folder = kernel._cache.cache_path  # None without a cache
    stem = folder and Path(folder, f"{name}-{zlib.crc32(str(signature).encode()):08x}")
    with contextlib.ExitStack() as held:
        _under_way.append(kernel)
        held.callback(_under_way.pop)
        user = listener() if name in _WAITS else None
        if user and (not stem or held.enter_context(_locked(f"{stem}.{user}.lock", 0))):
            notice(f"Compiling {_WAITS[name]}." + (" This happens only once." if stem else ""))
        if stem:
            held.enter_context(_locked(f"{stem}.lock", _PATIENCE))
        yield


@contextlib.contextmanager
def _locked(file: str, seconds: float) -> Iterator[bool]:
    """Yield False if another process holds the lock for that long. The block runs anyway, as it does without locks."""
    from filelock import FileLock, Timeout

    with contextlib.ExitStack() as held:
        is_free = True
        try:
            held.enter_context(FileLock(file, timeout=seconds))
        except (OSError, NotImplementedError) as error:
            is_free = not isinstance(error, Timeout)
        yield is_free
