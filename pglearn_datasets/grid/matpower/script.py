"""The statements of a MATPOWER `.m` file. Nothing in the file is ever run as code."""

from collections.abc import Iterable, Iterator

import numpy as np

from pglearn_datasets.grid.matpower import skipping
from pglearn_datasets.grid.matpower.arithmetic import scalar
from pglearn_datasets.grid.matpower.assignments import Assignments
from pglearn_datasets.grid.matpower.columns import CONSTANTS
from pglearn_datasets.grid.matpower.expressions import Evaluator
from pglearn_datasets.grid.matpower.functions import FUNCTIONS
from pglearn_datasets.grid.matpower.scanner import Scanner, ScriptError, Token, UnsupportedError, unsupported
from pglearn_datasets.grid.matpower.skipping import BLOCK_ENDS, BRANCH_ENDS, SEPARATORS, STATEMENT_ENDS
from pglearn_datasets.grid.matpower.workspace import Workspace


def evaluate_script(source: str) -> Workspace:
    """The variables that the file's first function, or the file as a script, defines."""
    script = _Script(source)
    try:
        # Overflow and division by zero give Inf, as in MATLAB; the tables are checked afterwards.
        with np.errstate(all="ignore"):
            script.run()
    except ScriptError as error:
        error.line = error.line or script.line
        raise
    return script.workspace


class _Script:
    def __init__(self, source: str) -> None:
        self.workspace, self.line = Workspace(), 1
        self._scanner = Scanner(source)
        self._evaluator = Evaluator(self._scanner, self.workspace)
        self._assignments = Assignments(self._scanner, self.workspace, self._evaluator)
        self._jump = ""  # `return`, `break` or `continue`, until it has arrived
        self._loops = 0

    def run(self) -> None:
        scanner = self._scanner
        self._skip_separators()
        in_function = scanner.accept("function")
        if in_function:
            self._header()
        self._block(until=("function", "end", "endfunction"))
        if self._jump:
            return
        if in_function and scanner.accept("end", "endfunction"):
            self._skip_separators()
        # Later functions matter only when they are called, and no call is evaluated.
        if scanner.token.text not in ("", "function"):
            raise scanner.unexpected("the end of the file")

    def _header(self) -> None:
        scanner = self._scanner
        if scanner.token.text == "[":
            self.workspace.outputs = self._names()
        elif scanner.token.kind == "name" and scanner.assignment_follows():
            self.workspace.outputs = [scanner.take().text]
        # MATLAB ignores the function's name, and exporters put anything there.
        while scanner.token.text not in ("", ";", "\n"):
            scanner.take()

    def _skip_separators(self) -> None:
        while self._scanner.accept(*SEPARATORS):
            pass

    def _block(self, until: tuple[str, ...]) -> None:
        scanner = self._scanner
        self._skip_separators()
        while not self._jump and scanner.token.text not in ("", *until):
            self._statement()
            if not self._jump and scanner.token.text not in STATEMENT_ENDS:
                raise scanner.unexpected("the end of the statement")
            if scanner.accept(",") and scanner.token.kind == "number" and not self._jump:
                raise ScriptError("a number follows a comma. If that is a decimal comma, write a point.")
            self._skip_separators()

    def _statement(self) -> None:
        scanner, first = self._scanner, self._scanner.token
        self.line = first.line
        if first.text == "[":
            names = self._names()
            scanner.expect("=")
            self._assignments.to_several(names)
        elif scanner.accept("define_constants"):
            scanner.accept_empty_call()
            scanner.count_tokens(len(CONSTANTS))
            for name, number in CONSTANTS.items():
                self.workspace.define(name, scalar(number))
        elif scanner.accept("return") or (self._loops and scanner.accept("break", "continue")):
            self._jump = first.text
        elif first.text in ("if", "for", "while"):
            self._control(scanner.take())
        elif first.kind == "name":
            self._assignment_or_command(first)
        else:
            raise scanner.unexpected("a MATLAB statement, such as 'mpc.bus = [',")

    def _assignment_or_command(self, name: Token) -> None:
        scanner = self._scanner
        skipping.skip_target(scanner)
        following = scanner.token.text
        if following in STATEMENT_ENDS and (name.text in FUNCTIONS or self.workspace.has(name.text)):
            return  # it only shows a value
        scanner.return_to(name)
        if following == "=":
            self._assignments.to_one()
            return
        if name.text not in (*skipping.QUIET, "clear", "clearvars", "error") or self.workspace.has(name.text):
            raise unsupported(f"the statement that starts with {name}")
        skipping.skip_statement(scanner)
        words = scanner.text_since(name).partition("%")[0].translate(str.maketrans("(),'\"", "     ")).split()[1:]
        if name.text == "error":
            raise ScriptError(f"the file stops with the error {' '.join(words)[:200]!r}.")
        if name.text.startswith("clear"):
            self._clear(words)

    def _clear(self, names: list[str]) -> None:
        if not names or names in (["all"], ["-all"], ["variables"]):
            names = list(self.workspace.values)
        elif not all(name.isidentifier() for name in names):
            raise unsupported("clear with options or patterns")
        for name in names:
            self.workspace.remove(name)

    def _names(self) -> list[str]:
        scanner = self._scanner
        scanner.expect("[")
        names = []
        while not scanner.accept("]"):
            if scanner.token.kind != "name" and scanner.token.text != "~":
                raise scanner.unexpected("a name")
            names.append(scanner.take().text)
            scanner.accept(",")
        return names

    def _control(self, keyword: Token) -> None:
        """Where a condition or a range cannot be evaluated, all that the block may assign to is spoilt."""
        scanner = self._scanner
        try:
            with scanner.nested():
                {"if": self._conditional, "for": self._for, "while": self._while}[keyword.text](keyword)
        except UnsupportedError as error:
            error.line = error.line or self.line
            scanner.return_to(keyword)
            if (targets := skipping.skip_block(scanner)) is None:
                raise
            for name in targets:
                self.workspace.spoil(name, error)

    def _conditional(self, opening: Token) -> None:
        keyword, taken = "if", False
        while keyword not in BLOCK_ENDS:
            if not taken and (keyword == "else" or self._condition()):
                taken = True
                self._block(until=BRANCH_ENDS)
            else:
                skipping.skip_branch(self._scanner)
            if self._jump:
                return
            keyword = self._end_of_branch(opening)

    def _for(self, opening: Token) -> None:
        scanner = self._scanner
        bracketed = scanner.accept("(")
        if scanner.token.kind != "name":
            raise scanner.unexpected("a name")
        name = scanner.take().text
        scanner.expect("=")
        values = self._evaluator.expression()
        if bracketed:
            scanner.expect(")")
        self.workspace.reserve(values.size)
        body = scanner.token

        def rounds() -> Iterator[None]:
            for column in values.T.copy():
                self.workspace.define(name, column[:, None])
                scanner.return_to(body)
                yield

        self._loop(opening, rounds())

    def _while(self, opening: Token) -> None:
        condition = self._scanner.token

        def rounds() -> Iterator[None]:
            while self._condition():
                yield
                self._scanner.return_to(condition)

        self._loop(opening, rounds())

    def _loop(self, opening: Token, rounds: Iterable[None]) -> None:
        """Each of `rounds` leaves the scanner at the body. Its tokens count each time, which bounds any loop."""
        scanner, head = self._scanner, self._scanner.token
        self._loops += 1
        try:
            for _ in rounds:
                self._block(until=BLOCK_ENDS)
                if self._jump == "return":
                    return
                jump, self._jump = self._jump, ""
                if jump == "break":
                    break
        finally:
            self._loops -= 1
        scanner.return_to(head)
        skipping.skip_branch(scanner)
        if self._end_of_branch(opening) not in BLOCK_ENDS:
            raise ScriptError(f"{opening} has an 'else'. Correct the block.", opening.line)

    def _end_of_branch(self, opening: Token) -> str:
        if self._scanner.token.kind == "end":
            raise ScriptError(f"{opening} has no 'end'. Add one, or check that the file is complete.", opening.line)
        return self._scanner.take().text

    def _condition(self) -> bool:
        self.line = self._scanner.token.line
        value = self._evaluator.expression()
        self.workspace.reserve(value.size)
        if np.isnan(value).any():
            raise ScriptError("the condition is NaN. Correct it.")
        return bool(value.size and value.all())
