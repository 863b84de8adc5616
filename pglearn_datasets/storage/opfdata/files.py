"""Finding examples in files, folders and archives. An archive is only read as a stream: nothing in it is extracted."""

import os
import re
import tarfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.storage.conventions.unpack import read_limited, unpacked

EXTRACTED = "gridopt-dataset-tmp"
RELEASE = "dataset_release_1"
N_MINUS_1 = "_nminusone"
GROUP_SIZE = 15_000
EXAMPLE_LIMIT = 2**28  # bytes; an example of the largest grid takes a tenth of this
_PACKING_LIMIT = 300  # times an archive's size; its digits pack less than tenfold, and its indentation a little more
_HEADER_LIMIT = 2**20
_EXAMPLE = re.compile(r"example_(\d{1,15})\.json(\.gz)?", re.ASCII)
_ARCHIVE = re.compile(r"(?i).*\.(tar\.gz|tgz|tar)")
_GROUP_ARCHIVE = re.compile(r"(?P<case>[^.].*)_(?P<group>\d+)\.tar\.gz")
_PLACE = re.compile(rf"({RELEASE}\w*)/([^/]+)/group_\d+/[^/]+$")


class Entry(NamedTuple):
    """An example, with the number, release and case that its path gives, if it does."""

    label: str
    number: int | None
    release: str | None
    case: str | None
    content: bytes


def is_opfdata(path: Path) -> bool:
    """By names alone, and no deeper than PyG puts its archives."""
    if not path.is_dir():
        is_json = path.name.lower().endswith((".json", ".json.gz")) and not path.name.startswith("case.json")
        return path.is_file() and (is_json or bool(_ARCHIVE.fullmatch(path.name)))
    below = (found.name for depth in range(4) for found in path.glob("[!.]*/" * depth + "[!.]*"))
    return any(name == EXTRACTED or _EXAMPLE.fullmatch(name) or _GROUP_ARCHIVE.fullmatch(name) for name in below)


def source_files(sources: Sequence[Path]) -> list[Path]:
    return [file for source in sources for file in (_files_in(source) if source.is_dir() else [source])]


def _files_in(folder: Path) -> Iterator[Path]:
    """A folder stands for the examples directly in it. Where PyG has unpacked an archive, only the archive counts."""
    packed: set[tuple[Path, str, str]] = set()
    for place, folders, names in os.walk(folder):
        for match in filter(None, map(_GROUP_ARCHIVE.fullmatch, sorted(names))):
            archive = Path(place, match[0])
            if archive.stat().st_size or EXTRACTED not in folders:  # an empty one only stops PyG's download
                packed.add((Path(place, EXTRACTED), match["case"], f"group_{match['group']}"))
                yield archive
        here = Path(place)
        unread = (name for name in sorted(folders) if (here.parent.parent, here.name, name) not in packed)
        folders[:] = [name for name in unread if name[0] != "."]
        if any(map(_EXAMPLE.fullmatch, names)):
            yield here


def entries(path: Path) -> Iterator[Entry]:
    """The examples of one of `source_files`."""
    if _ARCHIVE.fullmatch(path.name) and not path.is_dir():
        yield from _archived(path)
        return
    names = sorted(filter(_EXAMPLE.fullmatch, os.listdir(path))) if path.is_dir() else None  # noqa: PTH208
    for file in [path] if names is None else (path / name for name in names):
        if not file.is_file():
            raise PGLearnError(f"{file}: is not a regular file.")
        yield _entry(str(file), file.absolute().as_posix(), read_limited(file, str(file), EXAMPLE_LIMIT))


def _entry(label: str, path: str, content: bytes) -> Entry:
    name, place = _EXAMPLE.fullmatch(path.rpartition("/")[2]), _PLACE.search(path)
    release, case = place.groups() if place else (None, None)
    return Entry(label, int(name[1]) if name else None, release, case, content)


class _Rationed:
    """A stream that refuses to give more than a `ration`. `tarfile` reads whatever length a header declares."""

    def __init__(self, stream: IO[bytes], path: Path) -> None:
        self._stream, self._path = stream, path
        self._left, self.ration = EXAMPLE_LIMIT + _PACKING_LIMIT * path.stat().st_size, _HEADER_LIMIT

    def read(self, size: int) -> bytes:
        data = self._stream.read(size)
        self._left, self.ration = self._left - len(data), self.ration - len(data)
        if self._left < 0:
            raise PGLearnError(f"{self._path}: unpacks to more than {_PACKING_LIMIT} times its size, the limit.")
        if self.ration < 0:
            raise PGLearnError(
                f"{self._path}: has a header or padding of more than {_HEADER_LIMIT >> 20} MiB, the limit."
            )
        return data


def _archived(path: Path) -> Iterator[Entry]:
    with unpacked([path], str(path)) as stream:
        rationed: Any = _Rationed(stream, path)
        try:
            with tarfile.open(fileobj=rationed, mode="r|") as archive:
                yield from _members(archive, rationed, path)
        except (tarfile.TarError, RecursionError, ValueError) as error:
            if isinstance(error, PGLearnError):
                raise
            raise PGLearnError(
                f"{path}: is truncated, damaged or no tar archive ({error}). Copy or download it again."
            ) from None


def _members(archive: Any, rationed: _Rationed, path: Path) -> Iterator[Entry]:
    while member := archive.next():
        archive.members.clear()
        label = f"{path}: {member.name[:200]!r}"
        if not 0 <= member.size <= EXAMPLE_LIMIT:
            raise PGLearnError(f"{label} declares {member.size:,} bytes. The limit is {EXAMPLE_LIMIT >> 20} MiB.")
        rationed.ration = member.size + _HEADER_LIMIT
        if member.name.endswith(".json") and _EXAMPLE.fullmatch(member.name.rpartition("/")[2]):
            if not member.isreg() or member.issparse():
                raise PGLearnError(f"{label} is a link or a special file. Pack the example itself.")
            yield _entry(label, member.name, archive.extractfile(member).read())
    # `tarfile` takes a damaged header for the end. Only zeros follow the real end, and then gzip's checksum.
    rationed.ration = _HEADER_LIMIT
    rest = archive.fileobj.read(2 * _HEADER_LIMIT)
    if not rest or rest.strip(b"\0"):
        raise tarfile.ReadError("it does not end as an archive does")
