"""Copying a dataset into another layout."""

from pathlib import Path

from pglearn_datasets.storage.hdf5_writer import HDF5Writer
from pglearn_datasets.storage.staging import require_empty, staged
from pglearn_datasets.storage.store import Store


def write_hdf5(store: Store, out: Path, layout: str, compress: bool = False) -> None:
    require_empty(out)
    rows = {split: store.rows(split) for split in store.splits}
    with staged(out) as folder, HDF5Writer(folder, store.header, rows, layout, compress) as writer:
        for split in store.splits:
            with store.open(split) as table:
                writer.append(split, table.read(stop=0))
                for batch in table.batches():
                    writer.append(split, batch)
