import codecs
import gzip

import pytest

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.text import read_text

TEXT = "name = 'Réseau à 5 €'\nsize = 2\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    (tmp_path / "file").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "file", 1000) == TEXT


@pytest.mark.parametrize(
    ("data", "text"),
    [(b"", ""), (b"\x81\xe9", "\x81é"), (codecs.BOM_UTF8 * 2 + b"a\x1a", "a"), (b"x" * 100, "x" * 100)],
)
def test_odd_files(tmp_path, data, text):
    (tmp_path / "file").write_bytes(data)
    assert read_text(tmp_path / "file", 100) == text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"x" * 101, "is larger than 100 bytes"),
        (gzip.compress(b"text", mtime=0), "is not a text file"),
        ("text".encode("utf-16")[:-1], "is not valid utf-16"),
    ],
)
def test_refusals(tmp_path, data, message):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(PGLearnError, match=f"file: {message}"):
        read_text(tmp_path / "file", 100)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(PGLearnError, match="absent: there is no such file"):
        read_text(tmp_path / "absent", 100)
    with pytest.raises(PGLearnError, match="cannot be read"):
        read_text(tmp_path, 100)
