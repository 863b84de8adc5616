"""Compiling with numba: where the machine code is kept, and what a user hears of the wait."""

import contextlib
import functools
import os
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from pglearn_datasets.errors import MissingExtraError, warn
from pglearn_datasets.progress import listener, notice

try:
    import numba
except ModuleNotFoundError:
    raise MissingExtraError(
        "Generating and scoring need numba, which has no wheel for Intel Macs from Python 3.14 on. "
        "Use Python 3.13, or run conda install -c conda-forge numba."
    ) from None

# The `fastmath` of whatever makes labels. An older numba fuses other multiply-adds when it compiles than when it loads,
# which would change their last bits.
FUSED = {"contract"} if numba.version_info.short >= (0, 68) else False

# What takes more than a moment to compile, by module and name.
_WAITS = {
    "iteration.minimise": "the fast solver for grids of this size, which takes about half a minute",
    "lazy_limits.solve_each": "the simplex solver, which takes about ten seconds",
    "kernels.replay": "the check of constraints, which takes a few seconds",
}
_PATIENCE = 100.0  # seconds to wait for another process's machine code; a worker may be silent for 180
_under_way: list[Any] = []  # numba compiles in one thread at a time


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached in numba's own folders or else in a private temporary one, and uncached without either."""

    def decorate(function: Callable[..., Any]) -> Any:
        with contextlib.suppress(RuntimeError):  # numba's word for having no folder to write to
            return _taking_turns(_loading_alone(numba.njit(cache=True, **options)(function)))
        settings: Any = numba.config
        usual, settings.CACHE_DIR = settings.CACHE_DIR, _private_folder()
        try:
            return _taking_turns(_loading_alone(numba.njit(cache=True, **options)(function)))
        except RuntimeError:
            _warn_once()
            return _taking_turns(numba.njit(**options)(function))
        finally:
            settings.CACHE_DIR = usual

    return decorate


def _loading_alone(kernel: Any) -> Any:
    """Before it loads machine code, numba sets up its whole compiler, in a fifth of a second. The code needs only the
    runtime, and compiling still sets up the rest. A version of numba with other internals is left as it is."""
    with contextlib.suppress(AttributeError, ImportError):
        from numba.core.runtime import rtsys

        cache, start_runtime = kernel._cache, rtsys.initialize
        guarded, load = cache._guard_against_spurious_io_errors, cache._load_overload

        def load_overload(signature: Any, context: Any) -> Any:
            start_runtime(context)
            try:
                with guarded():
                    return load(signature, context)
            except (AttributeError, ImportError):  # numba reads an outdated index, with our former types, to date it
                with contextlib.suppress(OSError):
                    cache.flush()
                return None

        cache.load_overload = load_overload
        # A kernel holds the code of those that it calls, but numba notices a change only in its own file.
        files = cache._cache_file
        files._source_stamp = files._source_stamp, _folder_stamp(Path(kernel.py_func.__code__.co_filename).parent)
    return kernel


def _taking_turns(kernel: Any) -> Any:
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
            notice(f"Compiling {_WAITS[name]}.{' This happens only once.' * bool(stem)}")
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


@functools.cache
def _folder_stamp(folder: Path) -> int:
    """Of those of its files that have kernels."""
    texts = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return zlib.crc32(b"".join(text for text in texts if b"compiled" in text or b"numba" in text))


def _private_folder() -> str:
    """Empty if there is none. numba runs what it finds in its cache, so nobody else may be able to write there."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32":  # where each user has a temporary folder of their own
            return str(Path(tempfile.gettempdir(), "pglearn-numba"))
        folder = Path(tempfile.gettempdir(), f"pglearn-numba-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077:
            return str(folder)
    return ""


@functools.cache
def _warn_once() -> None:
    warn("No folder can hold compiled code, so each process compiles it anew. Set NUMBA_CACHE_DIR to a writable one.")
