"""Opening an HDF5 file that may be packed or damaged, and finding its arrays, within stated limits."""

import contextlib
import math
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

import h5py

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.storage.conventions.heaps import HeapGuard
from pglearn_datasets.storage.conventions.unpack import BLOCK, PACKING_LIMIT, UNBACKED_BYTES, unpacked

HDF5_LIMIT = 2**41  # the largest published files are about a tenth of this
_UNWRITTEN = 16  # or this many times the file, whose writer may have left an array of zeros unwritten
_IN_MEMORY = 2**25
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"


@contextlib.contextmanager
def open_hdf5(pieces: Sequence[Path], label: str) -> Iterator[h5py.File]:
    """Open for reading. HDF5 needs random access, so anything but a plain file is unpacked to a temporary one."""
    with contextlib.ExitStack() as stack:
        file: IO[bytes] | None
        if len(pieces) > 1 or not h5py.is_hdf5(pieces[0]):
            file = _unpacked_hdf5(pieces, label, stack)
        else:
            file = None if _is_open(pieces[0]) else stack.enter_context(pieces[0].open("rb"))
        with reading_hdf5(label):
            opened = stack.enter_context(h5py.File(HeapGuard(file), "r") if file else _shared(pieces[0]))
        yield opened


@contextlib.contextmanager
def reading_hdf5(label: str) -> Iterator[None]:
    """h5py raises all of these for a damaged file, depending on where the damage is."""
    try:
        yield
    except PGLearnError:
        raise
    except (OSError, LookupError, RuntimeError, ValueError, TypeError, AttributeError, OverflowError) as error:
        reason = error.args[0] if isinstance(error, KeyError) else error
        raise PGLearnError(f"{label}: is truncated or damaged ({reason}). Copy or download it again.") from None


def _is_open(path: Path) -> bool:
    for file in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE):
        with contextlib.suppress(OSError, ValueError, RuntimeError):
            if path.samefile(os.fsdecode(file.name)):
                return True
    return False


def _shared(path: Path) -> h5py.File:
    """A file that the caller has open may hold edits that are not on disk yet. It must be opened the same way."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        return h5py.File(path, "r")


def _unpacked_hdf5(pieces: Sequence[Path], label: str, stack: contextlib.ExitStack) -> IO[bytes]:
    target = stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY))  # noqa: SIM115
    with unpacked(pieces, label) as stream:
        for block in _hdf5_blocks(stream, label):
            try:
                target.write(block)
                target.flush()
            except OSError as error:
                with contextlib.suppress(OSError):
                    target.close()
                raise PGLearnError(
                    f"{label}: cannot be unpacked ({error.strerror}). Set TMPDIR to a folder with more room."
                ) from None
    return target


def _hdf5_blocks(stream: IO[bytes], label: str) -> Iterator[bytes]:
    """The header states the file's length, so one that is too large is refused before any of it is unpacked."""
    head = stream.read(64)
    if len(head) < 64 or not head.startswith(_HDF5_MAGIC):
        raise PGLearnError(f"{label}: is not an HDF5 file. If it is a Git LFS pointer, run git lfs pull.")
    at = {0: 40, 1: 44}.get(head[8], 28)
    length = int.from_bytes(head[at : at + 8], "little")
    if length > HDF5_LIMIT:
        raise PGLearnError(f"{label}: unpacks to more than {HDF5_LIMIT >> 40} TiB, the limit for one file.")
    if length > max(_IN_MEMORY, shutil.disk_usage(tempfile.gettempdir()).free):
        raise PGLearnError(f"{label}: unpacks to {length / 1e9:.1f} GB. Set TMPDIR to a folder with that much room.")
    yield head
    while block := stream.read(BLOCK):
        yield block
        if (length := length - len(block)) < -BLOCK:
            raise PGLearnError(f"{label}: unpacks to more than its HDF5 header states. Copy or download it again.")


def hdf5_arrays(group: h5py.Group, label: str, depth: int = 2) -> dict[str, h5py.Dataset]:
    """The arrays in a group and its subgroups, by path. Anything that points outside the file is refused."""
    arrays = {}
    with reading_hdf5(label):
        for key in group:
            link = group.get(key, getlink=True)
            node = None if isinstance(link, h5py.SoftLink | h5py.ExternalLink) else group[key]
            if node is None or (isinstance(node, h5py.Dataset) and (node.is_virtual or node.external)):
                raise PGLearnError(f"{label}: '{key}' is a link to other data. Store the array itself in the file.")
            if isinstance(node, h5py.Dataset):
                _check_declared(node, f"{label}: '{key}'")
                arrays[key] = node
            elif isinstance(node, h5py.Group) and depth > 1:
                arrays |= {f"{key}/{name}": array for name, array in hdf5_arrays(node, label, depth - 1).items()}
    return arrays


def _check_declared(array: h5py.Dataset, label: str) -> None:
    """HDF5 makes up zeros for whatever was never written, so a file of a few kilobytes may declare terabytes."""
    if (size := math.prod(array.shape or ()) * array.dtype.itemsize) > UNBACKED_BYTES:
        stored = array.id.get_storage_size()
        if size > max(PACKING_LIMIT * stored, _UNWRITTEN * array.file.id.get_filesize()):
            raise PGLearnError(
                f"{label} declares the shape {array.shape}, which is {size / 1e9:,.1f} GB, but the file holds "
                f"{stored:,} bytes of it. It is damaged, or was never filled."
            )
