"""What tells a user on stderr that work goes on: bars, a command's status line, and notices of a long wait."""

import contextlib
import importlib
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar

_wanted = ContextVar("wanted", default=True)
_status: str | None = None  # None unless a command runs on a terminal
# In the environment, so that threads and workers inherit it: a name for the call that they serve, or `_QUIET`.
_CALL, _QUIET = "PGLEARN_CALL", "quiet"


@contextlib.contextmanager
def progress_bar(description: str, total: int, show: bool = True, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances the bar. In a log file, only the bar's last state is printed."""
    from rich import progress
    from rich.console import Console
    from rich.markup import escape

    times = progress.TimeElapsedColumn(), "so far,", progress.TimeRemainingColumn(), "left"
    columns = escape(description), progress.BarColumn(30), progress.MofNCompleteColumn(), *times
    console = Console(stderr=True, quiet=not show)  # older versions of rich end even a hidden bar with a line break
    bar = progress.Progress(*columns, console=console, disable=not show, redirect_stdout=False, refresh_per_second=4)
    status("" if show else description)
    with library_bars(show), bar:
        task = bar.add_task(description, total=total, completed=done)
        try:
            yield lambda count: bar.advance(task, count)
        except Exception:
            bar.update(task, visible=bar.tasks[0].completed > done)  # an empty bar only distracts from the error
            raise
    status("Working")


@contextlib.contextmanager
def as_command(json: bool) -> Iterator[None]:
    """Only within this is there a status line. With `json`, notices go only to a terminal, as bars do."""
    global _status
    _status = "" if _can_erase() else None
    try:
        with notices(not json or is_watched()):
            status("Starting")
            yield
    finally:
        status("")
        _status = None


def status(doing: str) -> None:
    """Say what a command is doing, on a line that the next status, bar or result replaces.

    It does not move, since a thread that moved it would keep workers from being forks.
    """
    global _status
    if _status is not None and (doing or _status) and not _has_bar():
        _status = doing
        with contextlib.suppress(OSError):  # after a hangup there is no terminal
            print(f"\x1b[K{doing}...\r" if doing else "\x1b[K", end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def without_status() -> Iterator[None]:
    """Print a message in this block, and the status line goes on below it."""
    doing = _status or ""
    status("")
    yield
    status(doing)


@contextlib.contextmanager
def notices(wanted: bool) -> Iterator[None]:
    """Whether `notice` speaks in this block and in the workers that it starts. The outermost block decides."""
    with contextlib.ExitStack() as restore:
        if _CALL not in os.environ:
            os.environ[_CALL] = os.urandom(8).hex() if wanted else _QUIET
            restore.callback(os.environ.pop, _CALL, None)
        yield


def listener() -> str | None:
    """A name that a process shares with its workers, so that only one gives a notice. None if none is wanted."""
    from multiprocessing import parent_process

    parent = parent_process()
    name = os.environ.get(_CALL) or str(parent.pid if parent else os.getpid())
    return None if name == _QUIET else name


def notice(text: str) -> None:
    """A line of its own, also from a worker whose parent has a bar or a status there."""
    with contextlib.suppress(OSError, ValueError):
        if sys.stderr:
            print("\r\x1b[K" * (_can_erase() and not _has_bar()) + text, file=sys.stderr, flush=True)


def is_watched() -> bool:
    """Whether stderr is a terminal or a notebook."""
    return "ipykernel" in sys.modules or _is_terminal()


def _has_bar() -> bool:
    """While one runs on a terminal, stderr is rich's stand-in, which prints above the bar."""
    return hasattr(sys.stderr, "rich_proxied_file")


def _is_terminal() -> bool:
    try:
        return bool(getattr(sys.stderr, "rich_proxied_file", sys.stderr).isatty())
    except (AttributeError, ValueError):  # there is none, it is closed, or it is a logger that can only write
        return False


def _can_erase() -> bool:
    """Of Windows' terminals, only the newer one is sure to know the code for it."""
    return _is_terminal() and os.environ.get("TERM") != "dumb" and (os.name != "nt" or "WT_SESSION" in os.environ)


@contextlib.contextmanager
def library_bars(show: bool = True) -> Iterator[None]:
    """Silence the bars of `datasets` and of the Hub's client, unless they are wanted and someone can watch them.

    Only a library that is imported is silenced. Code that imports one later enters this again, and inherits `show`.
    """
    show = show and _wanted.get()
    with contextlib.ExitStack() as restore:
        restore.callback(_wanted.reset, _wanted.set(show))
        for library in () if show and is_watched() else ("datasets", "huggingface_hub"):
            bars = importlib.import_module(f"{library}.utils") if library in sys.modules else None
            if bars and not bars.are_progress_bars_disabled():
                with warnings.catch_warnings(action="ignore"):  # an environment variable may have the last word
                    bars.disable_progress_bars()
                restore.callback(bars.enable_progress_bars)
        yield
