"""MATLAB expressions, evaluated as they are parsed."""

import numpy as np

from pglearn_datasets.grid.matpower import arithmetic, functions, indexing
from pglearn_datasets.grid.matpower.arithmetic import NAMED_NUMBERS, scalar
from pglearn_datasets.grid.matpower.columns import CONSTANTS
from pglearn_datasets.grid.matpower.indexing import Subscript
from pglearn_datasets.grid.matpower.matrix import MatrixBuilder
from pglearn_datasets.grid.matpower.scanner import Scanner, ScriptError, Token, unsupported
from pglearn_datasets.grid.matpower.workspace import Workspace

_LEVELS = ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./")
_PRECEDENCE = {operator: level for level, operators in enumerate(_LEVELS) for operator in operators.split()}
_SIGNS = ("+", "-", "~", "!")


class Evaluator:
    """In the methods below, `in_row` means directly inside `[ ]`, where white space can separate two values."""

    def __init__(self, scanner: Scanner, workspace: Workspace) -> None:
        self._scanner, self._workspace = scanner, workspace
        self._reserve = workspace.reserve
        self._ends: list[int] = []
        self._literal: tuple[np.ndarray, np.ndarray] | None = None

    def claim_lines(self, value: np.ndarray) -> np.ndarray | None:
        """The line of each row, if `value` is a matrix just written out, which no variable holds yet."""
        literal, self._literal = self._literal, None
        return literal[1] if literal and literal[0] is value else None

    def expression(self, in_row: bool = False, lowest: int = 0) -> np.ndarray:
        scanner = self._scanner
        value = self._signed(in_row)
        while (level := _PRECEDENCE.get(scanner.token.text, -1)) >= lowest:
            # [1 -2] holds two values, [1 - 2] and [1-2] one.
            if in_row and scanner.token.text in _SIGNS and scanner.token.spaced and not scanner.space_follows():
                break
            operator = scanner.take().text
            right = self.expression(in_row, level + 1)
            if operator != ":":
                value = arithmetic.operate(operator, value, right, self._reserve)
            elif scanner.accept(":"):
                value = arithmetic.number_range(value, right, self.expression(in_row, level + 1), self._reserve)
            else:
                value = arithmetic.number_range(value, scalar(1), right, self._reserve)
        return value

    def subscripts(self, matrix: np.ndarray) -> list[Subscript]:
        scanner = self._scanner
        subscripts: list[Subscript] = []
        with scanner.nested():
            # With a single subscript, `end` counts all elements.
            sizes = matrix.shape if scanner.comma_in_brackets() else (matrix.size,)
            scanner.expect("(")
            while not subscripts or scanner.accept(","):
                self._ends.append(sizes[min(len(subscripts), len(sizes) - 1)])
                try:
                    subscripts.append(None if scanner.accept(":") else self.expression())
                finally:
                    self._ends.pop()
            scanner.expect(")")
        return subscripts

    def variable(self, name: Token) -> np.ndarray:
        value = self._workspace.needed(name.text)
        if isinstance(value, np.ndarray):
            return value
        if value is not None:
            raise unsupported(f"computing with {name}, which is not a matrix of numbers,", name.line)
        if name.text in CONSTANTS:
            raise ScriptError(f"{name} is not defined. Put 'define_constants;' before this line.", name.line)
        raise unsupported(f"{name} is not defined above, and as a function it", name.line)

    def _signed(self, in_row: bool, in_exponent: bool = False) -> np.ndarray:
        """Powers bind more tightly than signs and run from left to right: -2^2 is -4, and 2^3^2 is 64."""
        scanner = self._scanner
        if scanner.token.text in _SIGNS:
            with scanner.nested():
                sign = scanner.take().text
                value = self._signed(in_row, in_exponent)
            self._reserve(value.size)
            return value == 0 if sign in "~!" else value * float(f"{sign}1")
        value = self._operand(in_row)
        while not in_exponent and scanner.token.text in ("^", ".^", "'", ".'"):
            if scanner.token.text == "'" and scanner.token.spaced:
                raise ScriptError("a quote is never closed. Correct the line.", scanner.token.line)
            operator = scanner.take().text
            if operator.endswith("'"):
                value = value.T
            else:
                value = arithmetic.operate(operator, value, self._signed(in_row, in_exponent=True), self._reserve)
        return value

    def _operand(self, in_row: bool) -> np.ndarray:
        scanner = self._scanner
        if scanner.token.kind == "number":
            return scalar(float(scanner.take().text.lower().replace("d", "e")))
        if scanner.token.kind == "name":
            return self._named(in_row)
        if scanner.token.text == "[":
            return self._matrix()
        if scanner.token.text != "(":
            raise scanner.unexpected("a number")
        with scanner.nested():
            scanner.take()
            value = self.expression()
            scanner.expect(")")
        return value

    def _named(self, in_row: bool) -> np.ndarray:
        scanner = self._scanner
        name = scanner.take()
        called = scanner.token.text == "(" and not (in_row and scanner.token.spaced)
        if name.text == "end" and self._ends:
            return scalar(self._ends[-1])
        if name.text not in self._workspace.values:
            if name.text in NAMED_NUMBERS and not called:
                return scalar(NAMED_NUMBERS[name.text])
            if name.text in functions.FUNCTIONS and called:
                return functions.call(name.text, self._arguments(), self._reserve)
        value = self.variable(name)
        return indexing.select(value, self.subscripts(value), self._reserve) if called else value

    def _arguments(self) -> list[np.ndarray]:
        scanner = self._scanner
        with scanner.nested():
            scanner.expect("(")
            arguments = [self.expression()]
            while scanner.accept(","):
                arguments.append(self.expression())
            scanner.expect(")")
        return arguments

    def _matrix(self) -> np.ndarray:
        scanner, builder = self._scanner, MatrixBuilder(self._workspace)
        with scanner.nested():
            opening = scanner.take()
            while True:
                scanner.plain_rows(builder.add_plain_row)
                if scanner.accept("]"):
                    break
                line = scanner.token.line
                builder.add_blocks(self._row(opening), line)
        self._literal = builder.build()
        return self._literal[0]

    def _row(self, opening: Token) -> list[np.ndarray]:
        scanner = self._scanner
        blocks: list[np.ndarray] = []
        while scanner.token.text != "]" and not scanner.accept(";", "\n"):
            if scanner.token.kind == "end" or scanner.assignment_follows():
                raise ScriptError("'[' is never closed. Add '];', or check that the file is complete.", opening.line)
            blocks.append(self.expression(in_row=True))
            if not (scanner.accept(",") or scanner.token.spaced or scanner.token.text in (";", "\n", "]", "")):
                raise scanner.unexpected("a space or a comma after a value")
        return blocks
