"""Platforms and machines that lack something: Ipopt, numba, a folder for compiled code, or cores."""

import os
import subprocess
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same_data, read_all, read_split, sampled
from packaging.requirements import Requirement

from pglearn_datasets import PGLearnError, PGLearnWarning, evaluate, generate, load_case, load_dataset
from pglearn_datasets.cores import available_cores
from pglearn_datasets.formulations import ACOPF, DCOPF
from pglearn_datasets.generation.running.worker import Job, Worker
from pglearn_datasets.metrics.inspection.verify import verify
from pglearn_datasets.solvers import BatchSolver, ModelSpec
from pglearn_datasets.solvers.reference import solve_reference

QUIET = {"workers": 1, "progress": False}
ADVICE = "needs Ipopt.*conda install -c conda-forge cyipopt"


@pytest.mark.parametrize(
    ("system", "machine", "python", "ipopt", "numba"),
    [
        ("linux", "x86_64", "3.13", True, "0.68"),
        ("linux", "aarch64", "3.11", True, "0.68"),
        ("darwin", "arm64", "3.12", True, "0.68"),
        ("win32", "AMD64", "3.13", True, "0.68"),
        ("linux", "x86_64", "3.14", False, "0.68"),
        ("win32", "ARM64", "3.13", False, "0.68"),
        ("darwin", "x86_64", "3.13", False, "0.62"),
        ("darwin", "x86_64", "3.14", False, None),
    ],
)
def test_ipopt_and_numba_are_required_only_where_they_have_wheels(system, machine, python, ipopt, numba):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    platform = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    needed = {
        r.name: r for r in map(Requirement, project["dependencies"]) if not r.marker or r.marker.evaluate(platform)
    }
    assert ("cyipopt-wheels" in needed) == ipopt
    assert (max(needed["numba"].specifier.filter(["0.62", "0.68"])) if "numba" in needed else None) == numba


@pytest.fixture
def hidden(tmp_path, monkeypatch):
    """Hide a package from this process, from its workers and from other programs."""
    folder = tmp_path / "hidden"
    folder.mkdir()

    def hide(name):
        (folder / f"{name}.py").write_text(f"raise ModuleNotFoundError('No module named {name}')")
        monkeypatch.syspath_prepend(folder)
        monkeypatch.setenv("PYTHONPATH", str(folder))
        monkeypatch.setitem(sys.modules, name, None)

    return hide


def test_without_ipopt_all_else_gives_the_same_results(hidden, tmp_path):
    options = {"formulations": "ACOPF,SOCOPF,DCOPF,ED", **QUIET}
    usual = generate("14_ieee", 10, tmp_path / "with", **options)
    hidden("cyipopt")
    out = generate("14_ieee", 10, tmp_path / "without", **options)
    with pytest.warns(PGLearnWarning, match="Ipopt is not installed, so this stops if"):
        generate("14_ieee", 2, tmp_path / "thorough", solver="thorough", **options)
    assert_same_data(out, usual)
    assert verify(out, progress=False)["passed"]
    assert len(load_dataset(out, parts=[], split="test")) == 2
    rows = read_split(out, "test")

    def score(name, **more):
        labels = {key: values for key, values in rows.items() if key.startswith(f"{name}/primal/")}
        return evaluate(labels, dataset=out, formulation=name, **QUIET, **more)

    assert score("ACOPF")["distance_to_optimal"]["max"] == 0
    assert score("DCOPF", project=2)["projection"]["failed"] == 0
    assert score("ACOPF", project=2)["projection"]["failed"] == 0
    with pytest.raises(PGLearnError, match=f"reference solver for ACOPF {ADVICE}"):
        generate("14_ieee", 10, tmp_path / "refused", solver="reference", **options)
    assert not (tmp_path / "refused").exists()


def test_a_run_stops_at_a_sample_that_needs_ipopt_and_goes_on_once_it_is_there(hidden, tmp_path, monkeypatch):
    options, case = {"formulations": "ACOPF", **QUIET}, load_case("14_ieee")
    # Limits of an angle that coincide leave the fast solver no interior.
    fixed = np.where(np.arange(case.E) == 0, 0.08, np.nan)
    hard = replace(case, dvamin=np.fmax(case.dvamin, fixed), dvamax=np.fmin(case.dvamax, fixed))
    usual = generate(hard, 2, tmp_path / "with", **options)
    assert "Ipopt" in read_all(usual)["ACOPF/meta/solver"]
    hidden("cyipopt")
    with pytest.raises(PGLearnError, match=f"An AC sample {ADVICE}.*run the same command again"):
        generate(hard, 2, tmp_path / "without", **options)
    with pytest.raises(PGLearnError, match=ADVICE):  # the last resort records any other error as the sample's
        BatchSolver(case, [ModelSpec("AC", ACOPF())], "reference").solve(sampled(case, 1))
    monkeypatch.undo()
    assert_same_data(generate(hard, 2, tmp_path / "without", **options), usual)


def test_without_numba_and_ipopt_data_still_loads(hidden, small, cli, tmp_path):
    hidden("cyipopt")
    hidden("numba")
    code = "import sys, pglearn_datasets; print(len(pglearn_datasets.load_dataset(sys.argv[1], parts=[])['test']))"
    rows = subprocess.run([sys.executable, "-c", code, small], capture_output=True, text=True, check=True).stdout
    assert int(rows) == len(read_split(small, "test")["input/seed"])
    assert "need numba" in cli("pglearn", "generate", "14_ieee", "--samples", 1, "--out", tmp_path / "d", code=2).stderr


def test_a_worker_reads_its_requests_apart_from_stdin():
    def solve(formulation, case, sample):
        assert os.path.samestat(os.fstat(0), os.stat(os.devnull))  # noqa: PTH116
        return solve_reference(ModelSpec("F", DCOPF()), case, sample)

    case, probe = load_case("14_ieee"), type("Probe", (DCOPF,), {"kind": "Probe", "__module__": "__main__"})
    worker = Worker(Job(case, [ModelSpec("F", probe(), plugin=solve)], "reference"))
    labels, notes = worker.solve(sampled(case, 1))
    worker.close()
    assert (labels["F/meta/termination_status"].tolist(), notes) == (["OPTIMAL"], [])


KERNELS = """
from pglearn_datasets.compiling import compiled
@compiled()
def double(x): return 2 * x
@compiled(nogil=True)
def quadruple(x): return double(double(x))
print(quadruple(3), sum(quadruple.stats.cache_hits.values()))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="sets Linux's cache folder")
def test_kernels_run_without_a_writable_cache_folder(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    (blocked := tmp_path / "__pycache__").touch()  # a file in the folder's place stops even root
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked)) | {"TMPDIR": str(tmp_path)}

    def run():
        command = [sys.executable, tmp_path / "kernels.py"]
        done = subprocess.run(command, env=os.environ | places, capture_output=True, text=True, check=True)
        return done.stdout.split(), done.stderr.count("PGLearnWarning: No folder can hold compiled code")

    assert [run(), run()] == [(["12", "0"], 0), (["12", "1"], 0)]
    (folder,) = tmp_path.glob("pglearn-numba-*")
    folder.chmod(0o777)  # now anyone could have put code there
    assert run() == (["12", "0"], 1)


def test_the_default_worker_count_keeps_to_a_cpu_quota(monkeypatch):
    from joblib.externals.loky.backend import context

    monkeypatch.setattr(context, "_cpu_count_cgroup", lambda cores: 1)
    assert available_cores() == 1


def test_a_cached_kernel_follows_a_change_in_one_that_it_calls(tmp_path):
    start = "from pglearn_datasets.compiling import compiled\n"
    (tmp_path / "outer.py").write_text(f"{start}from inner import g\n@compiled()\ndef f(p): return g()\n")
    for number, name in enumerate(("Old", "New")):  # the index names a type that is then gone
        types = f"import typing\nclass {name}(typing.NamedTuple): a: int\nP = {name}\n"
        (tmp_path / "inner.py").write_text(f"{start}{types}@compiled()\ndef g(): return {number}\n")
        code = "import sys; sys.path.insert(0, '.'); import inner, outer; print(outer.f(inner.P(1)))"
        assert subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True) == f"{number}\n"
