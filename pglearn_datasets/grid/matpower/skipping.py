"""Passing over statements without evaluating them."""

from pglearn_datasets.grid.matpower.scanner import Scanner

SEPARATORS = (";", ",", "\n")
BLOCK_ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch")
BRANCH_ENDS = ("elseif", "else", *BLOCK_ENDS)
STATEMENT_ENDS = ("", *SEPARATORS, *BRANCH_ENDS)
# Commands that change no variable.
QUIET = frozenset(
    ("clc", "close", "format", "more", "echo", "diary", "addpath", "tic", "toc", "warning", "assert")
).union(("disp", "display", "fprintf", "printf", "puts", "fflush", "drawnow", "who", "whos"))
_BLOCK_STARTS = ("if", "for", "parfor", "while", "switch", "try")
_OPENINGS = ("(", "[", "{")


def skip_statement(scanner: Scanner) -> None:
    while scanner.token.text not in STATEMENT_ENDS:
        _skip_item(scanner)


def skip_branch(scanner: Scanner) -> None:
    """Up to the `else`, `elseif` or `end` of the block that is open."""
    depth = 0
    while scanner.token.kind != "end" and (depth or scanner.token.text not in BRANCH_ENDS):
        word = _skip_item(scanner)
        depth += (word in _BLOCK_STARTS) - (word in BLOCK_ENDS)


def skip_target(scanner: Scanner) -> bool:
    """Pass over a name with its subscripts, as in `mpc.owner(2).name`. Returns whether it has none."""
    scanner.take()
    is_whole = scanner.token.text not in ("(", "{")
    while scanner.token.text in ("(", "{"):
        scanner.skip_brackets()
        if scanner.accept("."):
            scanner.take()
    return is_whole


def skip_literal(scanner: Scanner) -> int | None:
    """Pass over a text or a bracket that ends the statement, and return its rows. None if there is anything else."""
    if scanner.token.text in ("[", "{"):
        rows = scanner.skip_brackets()
        scanner.accept("'", ".'")
    elif scanner.take().kind == "text":
        rows = 1
    else:
        return None
    return rows if scanner.token.text in STATEMENT_ENDS else None


def skip_block(scanner: Scanner) -> list[str] | None:
    """Pass over the `if`, `for` or `while` that starts here, and return what it may assign to.

    None if it may do more than that, as by `return` or by calling a script.
    """
    targets: list[str] = []
    depth = 0
    while scanner.token.kind != "end":
        word = scanner.token.text
        depth += (word in _BLOCK_STARTS) - (word in BLOCK_ENDS)
        if word in ("if", "elseif", "while"):
            scanner.take()
            _skip_expression(scanner)
        elif scanner.accept(*SEPARATORS, "for", "else", *BLOCK_ENDS):
            if not depth:
                return targets
        elif word in (*QUIET, "error") and not scanner.assignment_follows():
            skip_statement(scanner)
        else:
            if scanner.token.kind != "name":
                return None
            skip_target(scanner)
            if not scanner.accept("="):
                return None
            targets.append(word)
            _skip_expression(scanner)
    return None


def _skip_expression(scanner: Scanner) -> None:
    """It also ends where a name follows a value, as in `if (x) y = 1; end`."""
    after_value = False
    while scanner.token.text not in STATEMENT_ENDS and not (after_value and scanner.token.kind == "name"):
        after_value = scanner.token.kind != "symbol" or scanner.token.text in (*_OPENINGS, "'", ".'")
        if scanner.token.text == "=":
            return
        _skip_item(scanner)


def _skip_item(scanner: Scanner) -> str:
    """Pass over a token or a whole bracket, and return how it begins."""
    word = scanner.token.text
    if word in _OPENINGS:
        scanner.skip_brackets()
    else:
        scanner.take()
    return word
