"""What MkDocs cannot do by itself: the README as the home page, links to source files, and the commands' page."""

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

from pglearn_datasets.cli.app import _COMMANDS
from pglearn_datasets.cli.programs import described, example

ROOT = Path(__file__).parents[2]
_LANGUAGES = {".py": "python", ".cff": "yaml"}
_LINK = re.compile(r"\]\((?!https?:)([^)#\s]+)")


def on_files(files: Files, config: Any) -> Files:
    """Files outside `docs/` that a page links to become pages, so that the site stands alone."""
    readme = (ROOT / "README.md").read_text("utf-8")
    files.append(File.generated(config, "index.md", content=readme))
    for page in files.documentation_pages():
        for link in _LINK.findall(page.content_string):
            target = (_folder(page) / link).resolve()
            if target.is_file() and _page(target).startswith("source/") and not files.get_file_from_path(_page(target)):
                code = f"````{_LANGUAGES.get(target.suffix, 'text')}\n{target.read_text('utf-8')}````"
                files.append(File.generated(config, _page(target), content=f"# {target.relative_to(ROOT)}\n\n{code}\n"))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    def relinked(link: re.Match[str]) -> str:
        target = _page((_folder(page.file) / link[1]).resolve())
        return f"]({Path(os.path.relpath(target, Path(page.file.src_uri).parent)).as_posix()}"

    commands = "<!-- commands -->"
    if commands in markdown:
        markdown = markdown.replace(commands, "\n".join(map(_command, (*_COMMANDS, "evaluate"))))
    return _LINK.sub(relinked, markdown)


def _folder(page: File) -> Path:
    return ROOT if page.src_uri == "index.md" else (ROOT / "docs" / page.src_uri).parent


def _page(file: Path) -> str:
    if file.is_relative_to(ROOT / "docs"):
        return file.relative_to(ROOT / "docs").as_posix()
    return "index.md" if file == ROOT / "README.md" else f"source/{file.relative_to(ROOT).as_posix()}.md"


def _command(name: str) -> str:
    command, program = described(name), "pglearn-eval" if name == "evaluate" else f"pglearn {name}"
    context = command.context_class(command, info_name=program)
    usage = " ".join([program, *command.collect_usage_pieces(context)])
    flags = []
    for heading, records in command.sections(context).items():
        flags += [f"**{heading}**\n", *(f"`{flag}`\n: {_marked(text)}\n" for flag, text in records)]
    shown = f"```bash\n{example(name)}\n```\n"
    return "\n".join([f"## {program}\n", f"{_marked(command.help)}\n", shown, f"Usage: `{usage}`\n", *flags])


def _marked(help_text: str) -> str:
    """A command's plain help as Markdown."""
    return re.sub(r"--\w[\w-]*", r"`\g<0>`", help_text).replace("[", "&#91;")
