"""Self-contained HTML pages: no scripts, nothing loaded from elsewhere, and every text escaped."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import TYPE_CHECKING

from pglearn_datasets import __version__
from pglearn_datasets.errors import PGLearnError, require_extra
from pglearn_datasets.metrics.rendering.tables import TextTable
from pglearn_datasets.paths import local_path
from pglearn_datasets.storage.writing.atomic import replacing

if TYPE_CHECKING:
    from pglearn_datasets.metrics.rendering.grid_sections import GridCard
    from pglearn_datasets.metrics.rendering.plots import Plot

Target = str | os.PathLike[str]


@dataclass(frozen=True)
class Section:
    """Its cards stand two abreast. The grid, a sentence and a table with many columns take the whole width."""

    id: str
    title: str
    cards: Sequence["GridCard | Plot | TextTable | str"]


@dataclass(frozen=True)
class Page:
    title: str
    lines: Sequence[str]
    figures: Mapping[str, str]
    sections: Sequence[Section]


def check_target(target: Target, inputs: Iterable[Target] = ()) -> None:
    """Refuse, before any work is done, a page that cannot be made or would replace anything but another page."""
    path = local_path(target, "page for --html")
    require_extra("plot", "matplotlib", "jinja2")
    if path.is_dir():
        raise PGLearnError(f"{target}: is a folder. Give --html the name of a file, such as report.html.")
    if blocking := next((place for place in path.parents if place.is_file()), None):
        raise PGLearnError(f"{target}: cannot be written, since {blocking} is a file. Give --html another name.")
    sources = [source for source in (local_path(given, "file to read") for given in inputs) if source.exists()]
    if path.exists() and (path.suffix.lower() not in (".html", ".htm") or any(map(path.samefile, sources))):
        raise PGLearnError(f"{target}: is not an HTML page, and is not overwritten. Give --html another name.")


def write_page(target: Target, page: Page) -> None:
    from jinja2 import Environment, StrictUndefined

    template = resources.files("pglearn_datasets.metrics.rendering").joinpath("page.html").read_text("utf-8")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    text = environment.from_string(template).render(page=page, version=__version__)
    with replacing(local_path(target, "page for --html")) as partial:
        partial.write_text(text, "utf-8", "backslashreplace")
