"""Compiling with numba, and where the machine code is kept."""

import contextlib
import functools
import os
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pglearn_datasets.compile_turns import taking_turns
from pglearn_datasets.errors import MissingExtraError, warn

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


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached in numba's own folders or else in a private temporary one, and uncached without either."""

    def decorate(function: Callable[..., Any]) -> Any:
        with contextlib.suppress(RuntimeError):  # numba's word for having no folder to write to
            return taking_turns(_loading_alone(numba.njit(cache=True, **options)(function)))
        settings: Any = numba.config
        usual, settings.CACHE_DIR = settings.CACHE_DIR, _private_folder()
        try:
            return taking_turns(_loading_alone(numba.njit(cache=True, **options)(function)))
        except RuntimeError:
            _warn_once()
            return taking_turns(numba.njit(**options)(function))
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
