"""The part of MATLAB that case files use."""

import numpy as np
import pytest

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid import read_case
from pglearn_datasets.grid.matpower import limits
from pglearn_datasets.grid.matpower.scanner import ScriptError
from pglearn_datasets.grid.matpower.script import evaluate_script

PRELUDE = "m = [1 2 3; 4 5 6]; a = 2;\n"
STATEMENTS = [
    ("x = 50/3", [[50 / 3]]),
    ("x = 1 + 2*3 - 4/8", [[6.5]]),
    ("x = [-2^2, 2^-1, 2^3^2, 8/2/2, -a*-a]", [[-4, 0.5, 64, 2, 4]]),
    ("x = [1 -2]", [[1, -2]]),
    ("x = [1 - 2]", [[-1]]),
    ("x = [1-2 +3 + 4]", [[-1, 7]]),
    ("x = [a -a (1 -2) a (1)]", [[2, -2, -1, 2, 1]]),
    ("x = [1. .5 1e2 1.E-1 1d1 +3]", [[1, 0.5, 100, 0.1, 10, 3]]),
    ("x = [Inf -inf 1e999 -pi]", [[np.inf, -np.inf, np.inf, -np.pi]]),
    ("x = [1, 2, ... 9 9\n 3; 4,5,6,;;\n\n]", [[1, 2, 3], [4, 5, 6]]),
    ("x = [1 ...\n -a 2*a ...\n]", [[1, -2, 4]]),
    ("x = [1 2 % ] it's\n# 7 7\n3 4]", [[1, 2], [3, 4]]),
    ("x = 6./[2 3] + [2 3].^2 .* 2", [[11, 20]]),
    ("x = [m(1, :)' m(2, :).']", [[1, 4], [2, 5], [3, 6]]),
    ("x = [m; 7:9]", [[1, 2, 3], [4, 5, 6], [7, 8, 9]]),
    ("x = [5:-2:1, 1:0, 1:a+1]", [[5, 3, 1, 1, 2, 3]]),
    ("x = size(0:0.1:0.3)", [[1, 4]]),
    ("x = [m(end, end - 1), m(end), m(3), m(size(m, 1), 1)]", [[5, 6, 2, 4]]),
    ("x = m(:)'", [[1, 4, 2, 5, 3, 6]]),
    ("x = m(m > 2)", [[4], [5], [3], [6]]),
    ("x = m(m(:, 1) ~= 1 | false, [3 1])", [[6, 4]]),
    ("x = find(~isinf([1 Inf 2]) & [1 1 1])", [[1, 3]]),
    ("x = [sqrt(16) abs(-2) cos(0) acos(1)]", [[4, 2, 1, 0]]),
    ("x = [zeros(2, 1) ones(2)]", [[0, 1, 1], [0, 1, 1]]),
    ("x = m; x(:, [1 3]) = x(:, [3 1]) / 2", [[1.5, 2, 0.5], [3, 5, 2]]),
    ("x = m; x(end + 1, 2) = 9", [[1, 2, 3], [4, 5, 6], [0, 9, 0]]),
    ("x = m; x(:, 1) = [8 9]", [[8, 2, 3], [9, 5, 6]]),
    ("x = m; x(x > 4) = 0; x(2) = 7", [[1, 2, 3], [7, 0, 0]]),
    ("x = m; x(1, :) = []; x(:, 2) = []", [[4, 6]]),
    ("x = [1 2]; y = x; y(1) = 9; z = x'; z(2) = 9", [[1, 2]]),
    ("[p, q, ~, ~, ~, x] = idx_bus", [[2]]),
    ("define_constants; x = [PD -MU_PMAX ANGMIN CT_TAREALOAD]", [[3, -22, 12, 8]]),
    ("if a == 2, x = 1; else x = 2; end", [[1]]),
    ("if 0\n for k = 1:2, m(end) = f('end'); end\nelseif a > 1 && 1\n x = 2;\nelse\n x = 3;\nend", [[2]]),
    ("x = 1; if [1 0], x = 2; end; if [], x = 3; end", [[1]]),
    ("x = 1;\n%{\nx = 2;\n %{\n %}\nx = 3;\n%}\n%{ not a block\nx = x + 3", [[4]]),
    ("names = {'50% }'; 'it''s ...'; \"a ] b\"}; x = 1", [[1]]),
    ("names = [\n'ab'\n'c]'];\nx = 1", [[1]]),
    ("clc; close all, format long g\nwarning('off', 'all'); disp(m); fprintf('%d;\\n', a), x = 1; x, size(m)", [[1]]),
    ("x = 1; y = 2; clear y a % x\nformat = 3; x = x + format", [[4]]),
    ("x = [repmat([1 2], 1, 2); repmat(7, [1 4])]", [[1, 2, 1, 2], [7, 7, 7, 7]]),
    ("x = ones(2, 1) * [3 4] + m * m'", [[17, 36], [35, 81]]),
    ("x = [length(m) numel(m) length([]) isempty([]) nargin]", [[3, 6, 0, 1, 0]]),
    ("x = [sum(m) sum(m, 2)' sum([]) mean(1:4) any([0 1]) all([0 1])]", [[5, 7, 9, 6, 15, 0, 2.5, 1, 0]]),
    ("x = [max(m) min(m, [], 2)' max([1 NaN]) min(m(1, :), 2) max([])]", [[4, 5, 6, 1, 4, 1, 1, 2, 2]]),
    ("x = [round([2.5 -2.5 0.4]) round(1.26, 1) fix(-1.5) floor(-1.5)]", [[3, -3, 0, 1.3, -1, -2]]),
    ("x = [mod(-1, 3) rem(-1, 3) mod(5, 0) ismember([1 9], m) Inf(1, 2)]", [[2, -1, 5, 1, 0, np.inf, np.inf]]),
    ("[r, c] = size(m); d = idx_dcline; x = [r c d.LOSS1]", [[2, 3, 17]]),
    ("for k = 1:3 x(k) = k^2; end; x(end + 1) = k", [[1, 4, 9, 3]]),
    ("x = []; for (c = m) x = [x; sum(c)]; endfor, for k = [], x = 0; end", [[5], [7], [9]]),
    ("x = 0; for i = 1:9, for j = 1:9, if j > i, break, elseif j == 2, continue, end, x = x + 1; end, end", [[37]]),
    ("x = 1; while x < 9\n x = 2 * x;\nend\nwhile 1, return, end, x = 0", [[16]]),
    ("x = 1; y = sprintf('%d', x); [p, q] = sort(m); if exist('z') y(2) = 1; else error('no'), end", [[1]]),
    ("x = m; x = toggle_dcline(x, 'on') % all", [[1, 2, 3], [4, 5, 6]]),
]


@pytest.mark.parametrize(("statements", "expected"), STATEMENTS)
def test_values(statements, expected):
    assert evaluate_script(PRELUDE + statements).values["x"].tolist() == expected


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("ring", "réseau").encode("latin-1"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\t", "\u00a0").replace("-", "\u2212"),
        lambda text: text.replace(";\n", "\n"),
        lambda text: text.replace(";\n\t", "; "),
        lambda text: text.replace("mpc", "grid"),
        lambda text: text.replace("function mpc = four_bus", ""),
        lambda text: text.replace("mpc = four_bus", "[mpc] = 4-bus case()\nmpc = struct();"),
        lambda text: text.replace("mpc.version = '2';", ""),
        lambda text: text.replace("'2'", "'1'"),
        lambda text: text + "end\n\nfunction helper\ndisp(1)\nend",
        lambda text: text + "if 1, return; end\nmpc.baseMVA = 1;",
    ],
)
def test_ways_to_write_the_same_case(load, numbers, four_bus, rewrite):
    assert numbers(load(rewrite(four_bus))[0]) == numbers(load(four_bus)[0])


@pytest.mark.parametrize("change", ["branch(:, 12:13) = [];", "branch(:, 12:17) = 5;"])
def test_version_1_has_no_angle_limits_even_when_it_holds_flows(load, four_bus, change):
    text = four_bus.replace("mpc.version = '2';", "").replace("mpc.", "")
    case, _ = load(text.replace("mpc =", "[baseMVA, bus, gen, branch, areas, gencost] =") + change)
    assert case.dvamax.tolist() == [np.inf] * 4
    assert case.pd.tolist() == [0.81, 0, 0.5]


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc = scale_load(2, mpc);", "'scale_load' is not defined above.*savecase"),
        ("my_script", "starts with 'my_script'"),
        ("mpc.baseMVA *= 2;", "starts with 'mpc.baseMVA'"),
        ("[a, b] = sort(1); mpc.baseMVA = b;", "several values from 'sort'"),
        ("mpc = struct('baseMVA', 1);", "struct with arguments"),
        ("mpc = loadcase('a'); mpc.bus(1, 13) = 1;", "'loadcase' is not defined"),
        ("mpc = toggle_dcline(mpc, 'off');", "'toggle_dcline' is not defined"),
        ("s = f(1); s.a(1) = 2; mpc.baseMVA = s.a;", "'f' is not defined"),
        ("mpc.bus = mpc.bus / mpc.bus;", "matrix operator '/'"),
        ("mpc.dcline = f(1);", "'f' is not defined"),
        ("if (f(1)) mpc.bus(1, PD) = 0; end", "'f' is not defined"),
        ("for k = 1:2, if f(k), x = 1; else mpc.gen(k, 2) = 0; end, end", "'f' is not defined"),
        ("if f(1) return, end", "'f' is not defined"),
        ("if f(1), mpc.baseMVA += 1; end", "'f' is not defined"),
        ("for k = 1:2, my_script; end", "starts with 'my_script'"),
        ("if 1, error('too much load'); end", "stops with the error 'too much load'"),
        ("clear m*", "clear with options"),
        ("for k = 1:2", "'for' has no 'end'"),
        ("x = mpc.bus * mpc.bus;", "joins a 4×13 and a 4×13 matrix"),
        ("x = repmat(mpc.bus, 1e4);", "more than 50,000,000 numbers"),
        ("x = mpc.bus + mpc.gen;", "joins a 4×13 and a 2×10 matrix"),
        ("mpc.baseMVA = mpc.version + 1;", "not a matrix of numbers"),
        ("x = sqrt(-1);", "complex"),
        ("x = (-8)^(1/3);", "complex"),
        ("x = 2i;", "found '2i'"),
        ("x = mpc.bus(5, 1);", "has no subscript 5"),
        ("mpc.bus(0, PD) = 1;", "has no subscript 0"),
        ("mpc.bus(:, PD) = [1 2 3];", "assigns a 1×3 matrix to 4×1 places"),
        ("mpc.bus(1, PD) = [];", "whole rows or columns"),
        ("x = [1 2; 3];", "has 1 values where other rows of its matrix have 2"),
        ("x = [1,,2];", "found ','"),
        ("x = [1_000 2];", "found '1_000'"),
        ("mpc.baseMVA = [INF 2];", "'INF' is not defined"),
        ("x = [1.2.3];", "a space or a comma"),
        ("x = [1 2\ny = [3 4];", "never closed"),
        ("x = [1 2", "never closed"),
        ("x = {'a'", "never closed"),
        ("x = 'abc;", "expected a number"),
        ("%{", "block comment is never closed"),
        ("if 1", "has no 'end'"),
        ("end, x = 1;", "expected the end of the file"),
        ("x = 1 2;", "expected the end of the statement"),
        ("x = 1:1e12;", "more than 50,000,000 numbers"),
        ("x = 0:1e-320:1;", "more than 50,000,000 numbers"),
        ("x = zeros(1e9);", "more than 50,000,000 numbers"),
        ("x = (1:1e5) + (1:1e5)';", "more than 50,000,000 numbers"),
        ("x = mpc.bus(ones(1, 1e5), ones(1, 1e5));", "more than 50,000,000 numbers"),
        ("mpc.bus(1e7, 1e7) = 1;", "more than 50,000,000 numbers"),
        ("x = 1:9^9^9^9;", "needs single finite numbers"),
        ("mpc.baseMVA = 100,5;", "decimal comma"),
        ("mpc.bus(1, PD) = 40,5;", "decimal comma"),
        ("mpc.gencost = [2 0 0 2 'a' 0; 2 0 0 2 1 0];", "expected a number but found .*'a'"),
        ("mpc.gen(1, :) = 'off';", "expected a number but found .*'off'"),
        ("mpc.areas = [1 'a']; mpc.bus(1, PD) = mpc.areas(1);", "expected a number but found .*'a'"),
        ("mpc.areas = [1 'a'] + 1;", "expected a number"),
        ("mpc.areas = [zeros(1e9)];", "more than 50,000,000 numbers"),
        pytest.param(f"mpc.gen(1, PMAX) = {'9' * 5000};", "more than 999 digits", id="digits"),
        pytest.param(f"mpc.gen(:, PMAX) = [{'9' * 5000}; 1];", "more than 999 digits", id="digits in a row"),
        pytest.param("x = " + "(" * 5000, "more than 32 levels", id="parentheses"),
        pytest.param("x = " + "[" * 5000, "more than 32 levels", id="brackets"),
        pytest.param("x = " + "-" * 5000, "more than 32 levels", id="signs"),
        pytest.param("if 1, " * 5000, "more than 32 levels", id="conditions"),
    ],
)
def test_other_statements_are_refused_with_their_line(edited, statement, message):
    with pytest.raises(PGLearnError, match=rf"mine\.m, line 30: .*{message}"):
        edited(statement)


def test_lines_are_counted_through_comments_continuations_and_cells(edited):
    with pytest.raises(PGLearnError, match="line 39: "):
        edited("%{\n\n%}\nx = [1 ...\n2\n3 4];\ny = {'a'\n'b'}; z = 1 + ...\n2;\nstop")


def test_decimal_comma_is_found_in_the_first_row(load, four_bus):
    with pytest.raises(PGLearnError, match=r"line 7: the row has 14 values .* decimal comma"):
        load(four_bus.replace("40.5", "40,5"))


@pytest.mark.parametrize(
    ("rows", "number"),
    [
        ("2 0 0 3 0,02 20 0; 2 0 0 3 0,03 30 0", "0,02"),
        ("2\t0\t0\t2\t20,0\t0\n2\t0\t0\t2\t30,0\t0", "20,0"),
        ("2, 0, 0, 3, 0,02, 20, 0; 2, 0, 0, 3, 0,03, 30, 0", "0,02"),
        ("2 0 0 2 30,5 0; 2 0 0 3 0.02 20 0", "30,5"),
        ("2 0 0 3 1,5e-2 40/2 0; 2 0 0 3 2,5e-2 30 0", "1,5e-2"),
        ("2 0 0 2 20 1,000; 2 0 0 2 30 2,000", "1,000"),
        ("2 0 0 2 20 1,000.0; 2 0 0 2 30 2,000.0", "1,000.0"),
        ("2 0 0 2 20 1.000,0; 2 0 0 2 30 2.000,0", "1.000,0"),
        ("2 0 0 2 20 1\u202f000; 2 0 0 2 30 2\u202f000", "1 000"),
    ],
)
@pytest.mark.parametrize("statement", ["mpc.gencost = [{}];", "costs = [{}]; mpc.gencost = costs;"])
def test_a_split_number_is_found_though_all_rows_have_one_width(edited, rows, number, statement):
    with pytest.raises(PGLearnError, match=f"line 30: '{number}' looks like one number"):
        edited(statement.format(rows))


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [("\t1\t0\t", "\t1,0\t0\t", 7), ("\t1.0", "\t1,0", 14), ("\t1\t-", "\t1,0\t-", 19)],
    ids=["bus", "gen", "branch"],
)
def test_a_decimal_comma_in_every_row_of_another_table(load, four_bus, old, new, line):
    lines = four_bus.split("\n")
    rows = slice(line - 1, lines.index("];", line))
    lines[rows] = [row.replace(old, new, 1) for row in lines[rows]]
    with pytest.raises(PGLearnError, match=f"line {line}: '1,0.?' looks like one number"):
        load("\n".join(lines))


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.gencost = [2,0,0,3,0.02,20,100; 2,0,0,3,0,30,0];",
        "mpc.gencost = [2, 0, 0, 3, 0.02, 20, 100; 2, 0,0, 3, 0, 30, 0];",
        "mpc.gencost = [2 0 0 3 0.02 20 100 % was 0,03 before\n 2 0 0 3 0 mpc.gencost( 2,6 ) 0];",
        "rows = [1,2 3 4 1]; mpc.bus(rows, PD) = mpc.bus([1,2 3 4 1], PD);",
        "mpc.areas = [1 'north'; 2 'it''s ]; south'];",
        'mpc.areas = [1, "north"; 2, "south"].\';',
        "mpc.areas = [\n area bus\n 1 St. John's\n 2 n/a\n];",
        "mpc.areas = [1 2 3; 4];",
        "mpc.coordinates = [1 52,5 13,4 0; 2 48,1 11,6 0];",
        "areas = [1 'north'];",
        "mpc.bus_name{1} = 'A'; mpc.bus_name(2) = {'B'}; mpc.bus_name(1) = []; mpc.gentype(1, :) = 'ST';",
        "mpc.names(2).first = 'B';",
        "if 1, mpc.areas = [1 'a'] end",
    ],
)
def test_commas_between_values_and_text_that_is_not_used_change_nothing(edited, numbers, statement):
    case, warning = edited(statement)
    assert (numbers(case), warning) == (numbers(edited("")[0]), edited("")[1])


@pytest.mark.parametrize(
    "statement",
    ["if x, end\n", "y = m(x);", "mpc.a = [zeros(x)];", "mpc.a = [m(x, 9)];", "define_constants;", "while 1, end\n"],
)
def test_repeated_work_counts_towards_the_limits(monkeypatch, statement):
    monkeypatch.setattr(limits, "NUMBERS", 50_000)
    monkeypatch.setattr(limits, "TOKENS", 5_000)
    with pytest.raises(ScriptError, match="the limit"):
        evaluate_script(PRELUDE + "x = zeros(1, 1000) > 0;" + statement * 100)


def test_column_names_need_their_definition(load, four_bus):
    with pytest.raises(PGLearnError, match=r"line 29: 'PD' is not defined\. Put 'define_constants;'"):
        load(four_bus + "mpc.bus(1, PD) = 0;")


@pytest.mark.parametrize(
    "text", ["", "% nothing\n", "function out = f\nmpc.bus = 1;", "mpc.bus = 1; mpc = [];", "mpc.bus = 1; clear all"]
)
def test_file_without_a_case(load, text):
    with pytest.raises(PGLearnError, match=r"does not define \w+\.bus"):
        load(text)


@pytest.mark.parametrize("limit", ["FILE_BYTES", "NUMBERS", "ROWS", "TOKENS", "VARIABLES"])
def test_limits(load, four_bus, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(PGLearnError, match=r"than 5 .*the limit"):
        load(four_bus)


def test_a_functions_output_is_a_name(tmp_path):
    (tmp_path / "mine.m").write_text("function\n= mine\nx = 1;")
    with pytest.raises(PGLearnError, match=r"mine\.m, line 2: expected a MATLAB statement"):
        read_case(tmp_path / "mine.m")
