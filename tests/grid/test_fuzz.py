"""A damaged MATPOWER file gives a sound case or a `PGLearnError` that names it."""

import io
import re
from pathlib import Path

from damage import damaged_text, fuzz
from scipy.io import savemat

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid.flaws import first_flaw
from pglearn_datasets.grid.matpower.script import evaluate_script
from pglearn_datasets.grid.reader import Choices, parse_case

STATEMENTS = """define_constants; [PQ, PV] = idx_bus;
mpc.areas = [1 'north'; 2 "south"]; mpc.bus_name = {'a'; 'b'}; mpc.bus_name{2} = 'c';
if mpc.baseMVA > 1, mpc.bus(1:end, [PD QD]) = mpc.bus(:, [3, 4]) / sqrt(2^2); else, return; end
mpc.gen(end + 1, :) = mpc.gen(1, :); mpc.gencost(3, 1:8) = [1 0 0 2 0 0 80 900]; mpc.branch(find(0), :) = [];
clc; for k = 1:2, if k > 1, break, end, x(k) = max(mpc.gen(:, 9)); end, if exist('y'), y = f(1); end
mpc.dcline = [10 40 1 0 0 0 0 1 1 -9 9 -5 5 -5 5 1 0.01]; mpc.dclinecost = [1 0 0 3 -9 9 0 0 9 9]; mpc.branch_g = 1:4;
"""
CELL = re.compile(r"(?<=\t)[-\d.]+")
NUMBERS = ["0", "-1", "1", "2", "3", "4", "1.5", "0,5", "10", "90", "1e308", "-1e308", "1e-320", "1e19", "Inf", "NaN"]
FRAGMENTS = [*"[](){};,:'\"%#=+-*/^~.\n 019é\0", "...", "end", "if ", "else", "mpc.bus", "zeros", "\n%{\n", *NUMBERS]
TERMS = ["mpc.bus", "mpc.gen", "mpc.gencost", "mpc.version", "[]", "true", "end", ":", "'a'", "{1}", "1:3", *NUMBERS]
FORMS = [
    *(f"{{}} {operator} {{}}" for operator in ("+", "*", "./", "^", ">", "&", ":")),
    *(
        f"{function}({{}})"
        for function in ("sqrt", "find", "size", "zeros", "sum", "max", "round", "mpc.bus", "-", "~")
    ),
    *(
        "[{} {}]",
        "[{}; {}]",
        "({})'",
        "ones({}, {})",
        "size({}, {})",
        "repmat({}, {})",
        "min({}, {}, {})",
        "mod({}, {})",
        "mpc.gen({}, {})",
    ),
]
ASSIGNMENTS = ["x = {};", "mpc.gen = {};", "mpc.baseMVA = {};", "mpc.bus({}) = {};", "mpc.gencost({}, {}) = {};"]


def read(data, name):
    try:
        case = parse_case(data, Path(name), Choices())
    except PGLearnError as error:
        assert str(error).startswith(name)
        assert "\n" not in str(error)
        raise
    assert first_flaw(case) is None


def filled(rng, form, depth):
    def part():
        return filled(rng, rng.choice(FORMS), depth - 1) if rng.random() < 0.3 * depth else rng.choice(TERMS)

    return form.format(part(), part(), part())


def test_text(four_bus):
    def make(rng):
        step = rng.random()
        if step < 0.4:
            return damaged_text(rng, four_bus + STATEMENTS, FRAGMENTS)
        if step < 0.7:
            return CELL.sub(lambda cell: rng.choice(NUMBERS) if rng.random() < 0.02 else cell[0], four_bus)
        return four_bus + filled(
            rng,
            rng.choice(
                [*ASSIGNMENTS, "if {}, end", "for k = {}, x(k) = {}; end", "mpc.dcline = {};", "mpc.branch_g = {};"]
            ),
            2,
        )

    fuzz(1000, make, lambda text: read(text.encode(), "mine.m"))


def test_mat_file(four_bus):
    mpc = {name.removeprefix("mpc."): value for name, value in evaluate_script(four_bus).values.items()}
    files = [io.BytesIO(), io.BytesIO()]
    for compressed, file in enumerate(files):
        savemat(file, {"mpc": mpc | {"name": "ring"}}, do_compression=bool(compressed))

    def make(rng):
        data = bytearray(files[rng.random() < 0.1].getvalue())
        for _ in range(rng.randint(1, 4)):
            data[rng.randrange(124, len(data))] = rng.choice([rng.randrange(20), rng.randrange(256)])
        return bytes(data)

    fuzz(400, make, lambda data: read(data, "mine.mat"))
