import contextlib
import os
import shlex
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from pglearn_datasets import PGLearnError
from pglearn_datasets.cli.commands.generate import command
from pglearn_datasets.cli.parsing import Command
from pglearn_datasets.generation import api


@pytest.fixture
def run(monkeypatch):
    """The result of a shard's command line, and the arguments that it gave to `generate`."""
    app, given = typer.Typer(), {}
    app.command(cls=Command)(command)

    def generate(**arguments):
        given.update(arguments)
        return Path(arguments["out"] or "out"), {}

    monkeypatch.setattr(api, "run", generate)
    monkeypatch.setattr("pglearn_datasets.cli.commands.generate.loading_for_workers", contextlib.nullcontext)
    return lambda line: (CliRunner().invoke(app, ["--shard", "1/2", *shlex.split(line)]), given)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("g.m --formulations ACOPF DCOPF --samples 3", {"formulations": "ACOPF,DCOPF", "samples": 3}),
        ("--formulations=ACOPF DCOPF --compress g.m", {"formulations": "ACOPF,DCOPF", "compress": True}),
        ("--formulations ACOPF g.m", {"formulations": "ACOPF"}),
        ("--time-series a b --formulations ED DCOPF g.m", {"formulations": "ED,DCOPF", "time_series": ["a", "b"]}),
        ("--zones A=1, 'B C=area 2' g.m --commit", {"zones": ["A=1,B C=area 2"], "commit": True}),
        ("g.m --formulation ED --formulation acopf,DCOPF", {"formulations": "ED,acopf,DCOPF"}),
        ("g.m --formulations ED --formulations DCOPF", {"formulations": "DCOPF"}),
        ("--formulations ED g.m --formulations ACOPF DCOPF", {"formulations": "ACOPF,DCOPF"}),
        ("g.m --formulations ED ACOPF --formulation DCOPF", {"formulations": "ED,ACOPF,DCOPF"}),
        (
            "g.m --samples 2.5e4 --first-seed 10,000 --workers 1_0",
            {"samples": 25000, "first_seed": 10000, "workers": 10},
        ),
        ("g.m --network Exact --out 1e4", {"network": "exact", "out": "1e4"}),
        ("--range auto g.m --no-n-minus-1", {"range": "auto", "n_minus_1": False}),
        ("g.m --range=auto", {"range": "auto"}),
        ("--range -1 2 --out=a=b -- g.m", {"range": [-1, 2], "out": "a=b"}),
    ],
)
def test_options_with_several_values(run, line, expected):
    result, given = run(line)
    assert result.exit_code == 0, result.output
    assert given == given | expected | {"case": "g.m"}


@pytest.mark.parametrize(
    "line",
    [
        "g.m --out",
        "g.m --range 1",
        "g.m --formulations",
        "g.m h.m",
        "g.m --sample 3",
        "g.m --samples 1.25e1",
        "g.m --samples 1,5",
    ],
)
def test_a_line_that_is_not_whole_runs_nothing(run, line):
    result, given = run(line)
    assert (result.exit_code, given) == (2, {})


def test_a_huge_number_is_not_echoed(run):
    error = run(f"g.m --samples {'9' * 5000}")[0].exception
    assert (type(error), str(error)) == (PGLearnError, "--samples has a number of more than 300 digits.")


@pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")
@pytest.mark.parametrize(("out", "shown"), [("my data; $x's", "my data; $x's"), ("-x", "./-x")])
def test_the_hint_can_be_pasted(run, out, shown):
    hint = run(f"g.m --out {shlex.quote(out)}")[0].output.partition("run: ")[2]
    assert shlex.split(hint) == ["pglearn", "merge", shown]
