"""The tokens of a MATLAB file, with shortcuts for the long tables that make up nearly all of a case."""

import copy
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple, cast

import numpy as np

from pglearn_datasets.grid.matpower import limits

NUMBER = r"(?:\d{1,999}(?:\.(?![*/^']|\.\.)\d{0,999})?|\.\d{1,999})(?:[eEdD][-+]?\d{1,99})?"
_TEXT = r"""(?<![\w)\]}.'])'[^'\n]*'(?:'[^'\n]*'){0,999}|"[^"\n]*"(?:"[^"\n]*"){0,999}"""
_TOKEN = re.compile(
    rf"(?P<blank>[ \t\f\v]+|[%#].*|\.\.\..*\n?)|(?P<number>{NUMBER}(?!\w))|(?P<text>{_TEXT})"
    r"|(?P<name>[A-Za-z]\w{0,99}(?:\.[A-Za-z]\w{0,99}){0,31})|(?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||\w+|[\s\S])|(?P<end>\Z)",
    re.ASCII,
)
_ASSIGNMENT = re.compile(r"[ \t]*=(?!=)")
_PLAIN = re.compile(r"[-+.\w \t,]{0,100000}", re.ASCII)
_ROW_END = re.compile(r"[; \t]*(?:[%#].*)?\n|;|(?=\])")
_EMPTY_LINES = re.compile(r"[; \t\n]*")
_EMPTY_CELL = re.compile(r"(?:^|,)[ \t]*,")
_IN_BRACKETS = re.compile(
    r"(?P<open>[\[({])|(?P<close>[\])}])|(?P<row_end>[;\n][; \t\n]*)|(?P<blank>[ \t]+|[%#].*|\.\.\..*\n?)"
    rf"""|(?P<value>(?:{_TEXT}|[^][(){{}};\n%#.'"]+|\.(?!\.\.)|['"]){{1,999}})""",
    re.ASCII,
)
_LONG_NUMBER = re.compile(rf"\d{{{limits.DIGITS + 1}}}")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
# What word processors and web pages put in place of a space or a minus sign.
_TYPOGRAPHY = {"\u00a0": " ", "\u2009": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\u2212": "-"}


class ScriptError(Exception):
    """A problem in a MATLAB file; without a `line`, it lies in the statement that is being run."""

    def __init__(self, problem: str, line: int | None = None) -> None:
        super().__init__(problem)
        self.line = line


class UnsupportedError(ScriptError):
    """What may be valid MATLAB, but is not evaluated."""


def unsupported(what: str, line: int | None = None) -> UnsupportedError:
    return UnsupportedError(
        f"{what} is outside the arithmetic that this reader evaluates. Correct or remove the statement, "
        "or load the case in MATPOWER and write it out with savecase.",
        line,
    )


Kind = Literal["number", "name", "text", "symbol", "end"]


class Token(NamedTuple):
    """A name includes its fields, as in `mpc.bus`. `spaced` says whether white space comes before the token."""

    kind: Kind
    text: str
    line: int
    start: int
    spaced: bool

    def __str__(self) -> str:
        return {"": "the end of the file", "\n": "the end of the line"}.get(self.text, repr(self.text[:40]))


class Scanner:
    """Reads one token ahead: `token` is the next one to be taken."""

    def __init__(self, source: str) -> None:
        _check_size(source)
        for fancy, plain in _TYPOGRAPHY.items():
            source = source.replace(fancy, plain)
        self._source = _without_block_comments(source)
        self._position, self._line = 0, 1
        self._tokens = self._depth = 0
        self.token = self._scan()

    def take(self) -> Token:
        token, self.token = self.token, self._scan()
        return token

    def accept(self, *texts: str) -> bool:
        found = self.token.text in texts
        if found:
            self.take()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(repr(text))

    def accept_empty_call(self) -> None:
        if self.accept("("):
            self.expect(")")

    def unexpected(self, wanted: str) -> ScriptError:
        if _LONG_NUMBER.search(self.token.text):
            return ScriptError(f"a number has more than {limits.DIGITS} digits, the limit.", self.token.line)
        remedy = "Check that the file is complete." if self.token.kind == "end" else "Correct the line."
        return ScriptError(f"expected {wanted} but found {self.token}. {remedy}", self.token.line)

    def space_follows(self) -> bool:
        return self._source.startswith((" ", "\t", "..."), self._position)

    def text_since(self, token: Token) -> str:
        return self._source[token.start : self.token.start]

    def return_to(self, token: Token) -> None:
        self._position, self._line = token.start, token.line
        self.token = self._scan()

    def assignment_follows(self) -> bool:
        return bool(_ASSIGNMENT.match(self._source, self._position))

    def comma_in_brackets(self) -> bool:
        """Whether the bracket that opens here holds a comma outside any inner bracket."""
        ahead, depth = copy.copy(self), 0
        while (token := ahead.take()).kind != "end":
            depth += (token.text in ("(", "[")) - (token.text in (")", "]"))
            if not depth or (depth == 1 and token.text == ","):
                break
        self._tokens = ahead._tokens
        return token.text == ","

    @contextmanager
    def nested(self) -> Iterator[None]:
        if self._depth >= limits.NESTING:
            raise ScriptError(f"nests more than {limits.NESTING} levels deep, the limit. Simplify it.", self.token.line)
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1

    def plain_rows(self, read: Callable[[str, int], bool]) -> None:
        """Pass each row of bare words to `read`, with its line, until a row needs tokens or `read` declines one."""
        self._position, self._line = self.token.start, self.token.line
        while row := self._plain_row():
            words, end = row
            if not words.strip():
                if end == self._position:
                    break
                end = _match(_EMPTY_LINES, self._source, end).end()
            elif not read(words, self._line):
                break
            self._move_to(end)
        self.token = self._scan()

    def _plain_row(self) -> tuple[str, int] | None:
        source = self._source
        match = _match(_PLAIN, source, self._position)
        words = match[0]
        while "..." in words:
            next_line = source.find("\n", match.start()) + 1
            if not next_line or len(words) > 10_000:
                return None
            match = _match(_PLAIN, source, next_line)
            words = f"{words.partition('...')[0]} {match[0]}"
        end = _ROW_END.match(source, match.end())
        if not end or ("," in words and _EMPTY_CELL.search(words)):
            return None
        return words.replace(",", " "), end.end()

    def skip_brackets(self) -> int:
        """Pass over the bracket that opens here without evaluating what it holds. Returns how many rows that has."""
        opening, depth = self.token, 0
        rows, in_row = 0, False
        for match in _IN_BRACKETS.finditer(self._source, opening.start):
            self.count_tokens()
            kind = match.lastgroup
            if depth == 1 and kind in ("open", "value", "row_end"):
                rows += kind != "row_end" and not in_row
                in_row = kind != "row_end"
            depth += (kind == "open") - (kind == "close")
            if not depth:
                self._move_to(match.end())
                self.token = self._scan()
                return rows
        raise ScriptError(f"{opening} is never closed. Check that the file is complete.", opening.line)

    def _scan(self) -> Token:
        spaced = False
        while True:
            match, line = _match(_TOKEN, self._source, self._position), self._line
            self.count_tokens()
            self._move_to(match.end())
            if match.lastgroup != "blank":
                return Token(cast(Kind, match.lastgroup), match[0], line, match.start(), spaced)
            spaced = True

    def _move_to(self, position: int) -> None:
        self._line += self._source.count("\n", self._position, position)
        self._position = position

    def count_tokens(self, number: int = 1) -> None:
        self._tokens += number
        if self._tokens > limits.TOKENS:
            raise ScriptError(
                f"the file has more than {limits.TOKENS:,} tokens outside rows of plain numbers, the limit. "
                "Those of a loop count in each round. Load it in MATPOWER and write it out with savecase.",
                self._line,
            )


def _check_size(source: str) -> None:
    """Counting takes a fraction of the time that reading up to a limit would."""
    if max(source.count("\n"), source.count(";")) > limits.ROWS:
        raise ScriptError(f"has more than {limits.ROWS:,} rows, the limit. Check the file.")
    if len(source) > 2 * limits.NUMBERS:
        codes = np.frombuffer(source.encode(), np.uint8)
        in_word = (codes > ord(",")) & (codes != ord(";"))
        if np.count_nonzero(in_word[1:] > in_word[:-1]) > limits.NUMBERS:
            raise ScriptError(f"has more than {limits.NUMBERS:,} numbers, the limit. Check the file.")


def _match(pattern: re.Pattern[str], source: str, position: int) -> re.Match[str]:
    match = pattern.match(source, position)
    assert match, "the pattern matches at every position"
    return match


def _without_block_comments(source: str) -> str:
    """`%{` to `%}`, each alone on its line and possibly nested, replaced by as many empty lines."""
    if "%{" not in source and "#{" not in source:
        return source
    kept, depth, position = [], 0, 0
    for mark in _BLOCK_MARK.finditer(source):
        if mark[1] == "{":
            if not depth:
                kept.append(source[position : mark.start()])
                position = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                kept.append("\n" * source.count("\n", position, mark.end()))
                position = mark.end()
    if depth:
        line = source.count("\n", 0, position) + 1
        raise ScriptError("the block comment is never closed. Put '%}' on a line of its own.", line)
    return "".join([*kept, source[position:]])
