"""`pglearn convert`."""

import contextlib
import logging
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from pglearn_datasets.builders.exporting.description import choose_license
from pglearn_datasets.errors import PGLearnError, unknown
from pglearn_datasets.paths import local_path
from pglearn_datasets.progress import library_bars, progress_bar
from pglearn_datasets.storage import Source, Store
from pglearn_datasets.storage.conventions.names import CARD
from pglearn_datasets.storage.conventions.side_files import NOTICE_NAME, carried_files, copy_files
from pglearn_datasets.storage.hdf5.copying import write_hdf5
from pglearn_datasets.storage.hdf5.writer import HDF5_LAYOUTS
from pglearn_datasets.storage.other_formats import FORMATS, export, opened
from pglearn_datasets.storage.writing.staging import require_empty, staged_new

logger = logging.getLogger(__name__)

LAYOUTS = (*HDF5_LAYOUTS, "parquet", *FORMATS)


def convert(
    source: Source | Sequence[Source],
    out: Source,
    layout: str,
    *,
    compress: bool = False,
    license: str | None = None,
    progress: bool = True,
) -> Path:
    """Copy a dataset, with the files beside it, into a new or empty folder in any layout.

    Args:
        source: A dataset's folder or Hub id, or the output of gridfm-datakit. Or OPFData: one or several JSON files,
            folders or archives.
        out: A new or empty folder.
        layout: `paper`, `published` or `parquet`; or `opfdata` or `gridfm`, which hold only the AC solutions.
        compress: Gzip the files of an HDF5 layout.
        license: The identifier on the card, which the HDF5 layouts lack. By default, that of the source.
        progress: Show progress bars.

    Returns:
        The folder.

    Example:
        ```python
        from pglearn_datasets.builders import convert

        folder = convert("data/14_ieee", out="data/parquet", layout="parquet")
        print(sorted(file.name for file in folder.iterdir()))
        ```
    """
    if layout not in LAYOUTS:
        raise unknown("layout", layout, LAYOUTS)
    if compress and layout not in HDF5_LAYOUTS:
        raise PGLearnError(f"The {layout} layout is always compressed. Drop --compress.")
    if license is not None and layout in HDF5_LAYOUTS:
        raise PGLearnError("The HDF5 layouts have no card to state a licence. Drop --license.")
    out = local_path(out, "output folder")
    require_empty(out)
    with contextlib.ExitStack() as stack:
        with library_bars(progress):
            store = stack.enter_context(opened(source, out, progress))
            license = None if layout in HDF5_LAYOUTS else choose_license(store, license)
            rows = sum(store.rows(split) for split in store.splits if split != "infeasible" or layout not in FORMATS)
        advance = stack.enter_context(progress_bar("Converting", rows, progress))
        if license is None:
            write_hdf5(store, out, layout, compress, advance)
        elif layout == "parquet":
            from pglearn_datasets.builders.exporting.parquet_repository import write_parquet

            with staged_new(out) as folder:
                write_parquet(store, folder, license, advance)
                copy_files(store.tree, carried_files(store, layout), folder)
        else:
            _write_other(store, out, layout, license, advance)
    return out


def _write_other(store: Store, out: Path, layout: str, license: str, advance: Callable[[int], None]) -> None:
    from pglearn_datasets.builders.exporting.card import export_card

    with staged_new(out) as folder:
        usage = export(store, folder, layout, license, advance)
        (folder / CARD).write_text(export_card(store, FORMATS[layout], license, usage), encoding="utf-8")
        notices = {name: new for name, new in carried_files(store, layout).items() if re.fullmatch(NOTICE_NAME, new)}
        copy_files(store.tree, notices, folder)
    logger.info("Load it with %s", usage.replace("FOLDER", repr(str(out)), 1))
