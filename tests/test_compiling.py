"""A user hears of a real compilation once, and workers do not repeat each other's."""

import importlib.util
import multiprocessing
import sys
from types import SimpleNamespace

import pytest

from pglearn_datasets import compile_turns, compiling
from pglearn_datasets.progress import notices

KERNELS = """
from pglearn_datasets.compiling import compiled
@compiled()
def inner(x): return 2 * x
@compiled()
def outer(x): return inner(x) + 1
"""
NOTICE = "Compiling the toy. This happens only once.\n"


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the kernel as a new process would import it."""
    (tmp_path / "toy.py").write_text(KERNELS)
    monkeypatch.setattr(compiling.numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(compile_turns, "_WAITS", {"toy.outer": "the toy", "toy.inner": "a part of it"})

    def imported():
        spec = importlib.util.spec_from_file_location("toy", tmp_path / "toy.py")
        monkeypatch.setitem(sys.modules, "toy", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.outer

    return imported


def test_only_a_real_compilation_is_announced_and_only_if_that_is_wanted(fresh, capsys):
    assert (fresh()(1), *capsys.readouterr()) == (3, "", NOTICE)
    assert (fresh()(1), *capsys.readouterr()) == (3, "", "")
    with notices(False), notices(True):
        assert (fresh()(1.5), *capsys.readouterr()) == (4, "", "")


def test_stderr_may_be_a_logger_that_only_writes(fresh, monkeypatch):
    written = []
    monkeypatch.setattr(sys, "stderr", SimpleNamespace(write=written.append, flush=lambda: None))
    assert (fresh()(1), "".join(written)) == (3, NOTICE)


@pytest.mark.skipif(sys.platform != "linux", reason="needs forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_one_worker_compiles_and_one_says_so(fresh, capfd):
    context, kernel = multiprocessing.get_context("fork"), fresh()
    together, compiled = context.Barrier(3), context.SimpleQueue()

    def work():
        together.wait()
        compiled.put((kernel(1), kernel.stats.cache_misses.total()))

    workers = [context.Process(target=work) for _ in range(3)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    assert [worker.exitcode for worker in workers] == [0, 0, 0]
    assert (sorted(compiled.get() for _ in workers), capfd.readouterr().err) == ([(3, 0), (3, 0), (3, 1)], NOTICE)


def test_the_kernels_that_are_announced_exist():
    from pglearn_datasets.formulations.compiled import kernels
    from pglearn_datasets.solvers.fast import lazy_limits
    from pglearn_datasets.solvers.fast.kernels import iteration

    modules = {"kernels": kernels, "lazy_limits": lazy_limits, "iteration": iteration}
    for module, _, name in (key.partition(".") for key in compile_turns._WAITS):
        assert getattr(modules[module], name).py_func.__module__ == modules[module].__name__
