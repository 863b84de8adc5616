"""The way into and out of OPFData's and gridfm-datakit's formats."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.paths import local_path
from pglearn_datasets.storage.foreign.exported import Exported
from pglearn_datasets.storage.foreign.imported import Imported
from pglearn_datasets.storage.foreign.spool import Spool
from pglearn_datasets.storage.gridfm.reader import read_gridfm
from pglearn_datasets.storage.gridfm.writer import write_gridfm
from pglearn_datasets.storage.header import GRIDFM, OPFDATA
from pglearn_datasets.storage.locate import Source, open_store, other_format
from pglearn_datasets.storage.opfdata.reader import read_opfdata
from pglearn_datasets.storage.opfdata.writer import write_opfdata
from pglearn_datasets.storage.store import Store
from pglearn_datasets.storage.writing.atomic import writing

FORMATS = {"opfdata": OPFDATA, "gridfm": GRIDFM}
"""By the name of their layout."""


@contextlib.contextmanager
def opened(source: Source | Sequence[Source], out: Path, progress: bool) -> Iterator[Store]:
    """`open_store` for any format. Another format is spooled to unnamed files on the disk that will hold `out`."""
    sources: list[Any] = (
        list(source) if isinstance(source, Sequence) and not isinstance(source, str | bytes) else [source]
    )
    paths = list(dict.fromkeys(local_path(one, "dataset") for one in sources))
    formats = [other_format(path) for path in paths]
    if formats == [None]:
        yield open_store(sources[0])
        return
    if absent := [path for path in paths if not path.exists()]:
        raise PGLearnError(f"{absent[0]}: there is no such file or folder.")
    if set(formats) not in ({OPFDATA}, {GRIDFM}):
        raise PGLearnError("Give one dataset to convert, or several files, folders or archives of OPFData.")
    with contextlib.ExitStack() as stack:
        with writing(out):
            disk = next(folder for folder in (out, *out.absolute().parents) if folder.exists())

            def new_spool() -> Spool:
                return Spool(stack.enter_context(tempfile.TemporaryFile(dir=disk)))

            found = (read_opfdata if OPFDATA in formats else read_gridfm)(paths, new_spool, progress)
        yield Imported(paths[0], found)


def export(store: Store, folder: Path, layout: str, license: str, advance: Callable[[int], None]) -> str:
    """Fill an empty folder. Return the code that loads it, with `FOLDER` for its path."""
    write = write_opfdata if FORMATS[layout] == OPFDATA else write_gridfm
    return write(Exported(store, FORMATS[layout], license), folder, advance)
