"""Opening a file that may be compressed, or cut into pieces, within stated limits."""

import bz2
import contextlib
import gzip
import io
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from pglearn_datasets.errors import PGLearnError

COMPRESSIONS = ("", ".gz", ".bz2")
UNBACKED_BYTES = 2**26  # so much may be declared whatever is stored
PACKING_LIMIT = 2000  # beyond that, at most this many times what is stored: gzip packs constants a thousandfold
BLOCK = 2**22


class _Joined(io.RawIOBase):
    """The pieces, read one after another."""

    def __init__(self, pieces: Sequence[Path]) -> None:
        self._waiting = list(pieces)
        self._file: Any = io.BytesIO()  # the first piece is opened by the first read, so that `close` always has a file

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not (count := self._file.readinto(buffer)) and self._waiting:
            self._file.close()
            self._file = self._waiting.pop(0).open("rb")
        return count

    def close(self) -> None:
        self._file.close()
        super().close()


def compression_of(path: Path) -> str:
    """The ending that the file's first bytes call for."""
    with path.open("rb") as file:
        return _compression(file.read(3))


def _compression(head: bytes) -> str:
    return ".gz" if head.startswith(b"\x1f\x8b") else ".bz2" if head.startswith(b"BZh") else ""


@contextlib.contextmanager
def unpacked(pieces: Sequence[Path], label: str) -> Iterator[IO[bytes]]:
    """The content as a stream. The first bytes say whether it is compressed, whatever its name is."""
    try:
        with io.BufferedReader(_Joined(pieces), BLOCK) as raw:
            opener: Any = {".gz": gzip.open, ".bz2": bz2.open}.get(_compression(raw.peek(3)))
            with opener(raw) if opener else contextlib.nullcontext(raw) as stream:
                yield stream
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise PGLearnError(f"{label}: is truncated or damaged ({error}). Copy or download it again.") from None
    except OSError as error:
        raise PGLearnError(f"{label}: cannot be read ({error.strerror or error}).") from None


def read_limited(path: Path, label: str, limit: int) -> bytes:
    content = bytearray()
    with unpacked([path], label) as stream:
        while block := stream.read(BLOCK):
            content += block
            if len(content) > limit:
                raise PGLearnError(f"{label}: holds more than {limit >> 20} MiB, the limit for this kind of file.")
    return bytes(content)
