"""MATLAB's assignments. One that cannot be evaluated spoils its variable, which matters only if that is used."""

import re

import numpy as np

from pglearn_datasets.grid.matpower import indexing
from pglearn_datasets.grid.matpower.arithmetic import scalar
from pglearn_datasets.grid.matpower.columns import COLUMNS, DCLINE, INDEX_FUNCTIONS
from pglearn_datasets.grid.matpower.expressions import Evaluator
from pglearn_datasets.grid.matpower.scanner import Scanner, ScriptError, Token, UnsupportedError, unsupported
from pglearn_datasets.grid.matpower.separators import split_number
from pglearn_datasets.grid.matpower.skipping import skip_literal, skip_statement, skip_target
from pglearn_datasets.grid.matpower.workspace import Unread, Workspace

_NARROWEST_TABLE = 5
# DC lines count whether or not they are switched on.
_DC_LINES_ON = re.compile(r"(\w+)\s*=\s*toggle_dcline\(\s*\1\s*,\s*['\"](?i:on)['\"]\s*\)\s*(%.*)?")


class Assignments:
    def __init__(self, scanner: Scanner, workspace: Workspace, evaluator: Evaluator) -> None:
        self._scanner, self._workspace, self._evaluator = scanner, workspace, evaluator

    def to_one(self) -> None:
        """`name = ...` or `name(...) = ...`."""
        scanner, name = self._scanner, self._scanner.token
        try:
            self._assign(scanner.take())
        except ScriptError as error:
            error.line = error.line or name.line
            self._workspace.reserve(0)  # a limit that was passed stays passed
            try:
                rows = self._pass_over(name, error)
            except ScriptError:
                raise error from None
            if not _DC_LINES_ON.fullmatch(scanner.text_since(name)):
                self._workspace.define(name.text, Unread(rows, error.with_traceback(None)))

    def to_several(self, names: list[str]) -> None:
        """What follows `[a, b] =`. `idx_bus` and the like assign by position, whatever the names."""
        scanner, function = self._scanner, self._scanner.token
        if function.text == "size" and len(names) == 2:
            numbers = self._evaluator.expression().ravel()[:3].tolist()
        elif function.text in INDEX_FUNCTIONS:
            scanner.take()
            scanner.accept_empty_call()
            numbers = list(INDEX_FUNCTIONS[function.text].values())
        else:
            skip_statement(scanner)
            for name in names:
                self._workspace.spoil(name, unsupported(f"taking several values from {function}", function.line))
            return
        if len(names) > len(numbers):
            raise ScriptError(f"{function.text} returns {len(numbers)} values, not {len(names)}. Remove some names.")
        for name, number in zip(names, numbers, strict=False):
            self._workspace.define(name, scalar(number))

    def _pass_over(self, name: Token, error: ScriptError) -> int:
        """Skip what failed, if it is text, a table in a field or more than is evaluated. Returns how many rows."""
        scanner = self._scanner
        scanner.return_to(name)
        is_whole = skip_target(scanner)
        scanner.expect("=")
        value = scanner.token
        rows = skip_literal(scanner)
        if rows is None or not ("." in name.text or any(mark in scanner.text_since(name) for mark in "'\"{")):
            if not isinstance(error, UnsupportedError):
                raise error
            scanner.return_to(value)
            skip_statement(scanner)
        return rows if is_whole and rows is not None else max(self._workspace.rows(name.text), 1)

    def _assign(self, name: Token) -> None:
        scanner, workspace = self._scanner, self._workspace
        if scanner.token.text == "(":
            self._assign_part(name)
        elif not scanner.accept("="):
            raise unsupported(f"the statement that starts with {name}")
        elif scanner.token.kind == "text":
            workspace.define(name.text, scanner.take().text[1:-1])
        elif scanner.token.text == "{":
            workspace.define(name.text, Unread(scanner.skip_brackets()))
            scanner.accept("'", ".'")
        elif scanner.accept("struct"):
            if scanner.accept("(") and not scanner.accept(")"):
                raise unsupported("struct with arguments")
            workspace.define(name.text, Unread(1))
        elif scanner.accept("idx_dcline"):
            scanner.accept_empty_call()
            scanner.count_tokens(len(DCLINE))
            for column, number in DCLINE.items():
                workspace.define(f"{name.text}.{column}", scalar(number))
        else:
            self._assign_matrix(name.text)

    def _assign_matrix(self, name: str) -> None:
        scanner, workspace = self._scanner, self._workspace
        first = scanner.token
        value = self._evaluator.expression()
        lines = self._evaluator.claim_lines(value)
        is_table = value.shape[1] >= _NARROWEST_TABLE and (len(value) > 1 or name.rpartition(".")[2] in COLUMNS)
        if is_table and (problem := split_number(scanner.text_since(first), first.line)):
            workspace.define(name, Unread(len(value), problem))
            return
        if lines is None:
            # Parts of a matrix are changed in place, so no two variables may share one.
            workspace.reserve(value.size)
            value = value.copy()
        workspace.define(name, value, lines)

    def _assign_part(self, name: Token) -> None:
        scanner, workspace = self._scanner, self._workspace
        matrix = self._evaluator.variable(name) if name.text in workspace.values else np.zeros((0, 0))
        subscripts = self._evaluator.subscripts(matrix)
        if not scanner.accept("="):
            raise unsupported(f"the statement that starts with {name}")
        bracketed = scanner.token.text == "["
        value = self._evaluator.expression()
        if bracketed and value.shape == (0, 0):
            changed = indexing.delete(matrix, subscripts, workspace.reserve)
        else:
            changed = indexing.assign(matrix, subscripts, value, workspace.reserve)
        workspace.define(name.text, changed, workspace.lines.get(name.text) if len(changed) == len(matrix) else None)
