"""Finding the code in Markdown, and running it as a reader would: in order, in one folder."""

import contextlib
import glob
import re
import shlex
import sys
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pglearn_datasets.cli import app

PROGRAMS = {"pglearn": app.main, "pglearn-eval": app.main_eval}
_FENCED = re.compile(
    r"^(?: *<!-- not run: (?P<excuse>.+) -->\n+)?"
    r'(?P<indent> *)```(?P<language>\w+)(?: title="(?P<file>.+)")?\n(?P<code>(?s:.*?))^(?P=indent)```$',
    re.MULTILINE,
)


@dataclass(frozen=True)
class Snippet:
    language: str
    code: str
    file: str | None = None  # the reader saves it under this name
    excuse: str | None = None  # why it cannot run offline

    def commands(self) -> list[list[str]]:
        lines = self.code.replace("\\\n", " ").splitlines() if self.language == "bash" and not self.file else []
        return [words for line in lines if (words := shlex.split(line, comments=True))]


def snippets(markdown: str) -> Iterator[Snippet]:
    for found in _FENCED.finditer(markdown):
        yield Snippet(found["language"], textwrap.dedent(found["code"]), found["file"], found["excuse"])


def run(snippet: Snippet, names: dict[str, Any]) -> None:
    """Commands run in this process, which saves each of them the wait for torch."""
    if snippet.excuse:
        return
    if snippet.file:
        Path(snippet.file).write_text(snippet.code, "utf-8")
    elif snippet.language == "python":
        exec(compile(snippet.code, "<snippet>", "exec"), names)
    for words in snippet.commands():
        _run_command(words)


def _run_command(words: list[str]) -> None:
    print("$", shlex.join(words), flush=True)
    with contextlib.ExitStack() as stack:
        if words[-2:-1] == [">"]:
            stack.enter_context(contextlib.redirect_stdout(stack.enter_context(Path(words[-1]).open("w"))))
            words = words[:-2]
        sys.argv = [name for word in words for name in (sorted(glob.glob(word)) if "*" in word else [word])]  # noqa: PTH207
        try:
            PROGRAMS[words[0]]()
        except SystemExit as ending:
            if ending.code:
                raise RuntimeError(f"{shlex.join(words)} exits with {ending.code}") from None
