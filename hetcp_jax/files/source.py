"""From a path or stream to the bytes of one table, unpacked, and from bytes to text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any

from hetcp_jax.files import biff, limits
from hetcp_jax.text import Notes, listed, quoted

Source = str | os.PathLike[str] | IO[bytes] | IO[str]

ZIP = b"PK\x03\x04"
ARCHIVE_ERRORS = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)

_BLOCK = 2**24
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp874", "koi8_r"]
_CODE_PAGES += ["cp932", "cp949", "cp950", "gb18030", "euc_jp"]
_OTHER_FORMATS = {r"%PDF": "a PDF document", r"<(!doctype|html|\?xml|table)": "a web page or XML"}
_OTHER_FORMATS[r"\{\s*\"|\[\s*[\[{]"] = "JSON"


def load(source: Source) -> bytes:
    """Read a path, an open file or, for "-", standard input, and undo any compression."""
    if source == "-":
        if sys.stdin is None:
            raise ValueError("standard input is closed; give the path of a file")
        data = read_capped(getattr(sys.stdin, "buffer", sys.stdin))
    elif isinstance(source, str | os.PathLike):
        with open(source, "rb") as handle:
            limits.check_bytes(os.fstat(handle.fileno()).st_size)
            data = read_capped(handle)
    else:
        data = read_capped(source)
    try:
        return _unpack(data)
    except ARCHIVE_ERRORS as error:
        raise ValueError(f"the file is damaged or incomplete ({error}); download or save it again") from None


def read_capped(stream: IO[Any], when: str = "") -> bytes:
    blocks, size = [], 0
    while block := stream.read(_BLOCK):
        blocks.append(block.encode() if isinstance(block, str) else block)
        size += len(blocks[-1])
        limits.check_bytes(size, when)
    return b"".join(blocks)


def is_workbook(data: bytes) -> bool:
    if data.startswith(ZIP):
        names = zipfile.ZipFile(io.BytesIO(data)).namelist()
        return "[Content_Types].xml" in names or "content.xml" in names
    return data.startswith(biff.MAGIC)


def _unpack(data: bytes) -> bytes:
    for magic, opener in _COMPRESSED.items():
        if re.match(magic, data):
            data = read_capped(opener(io.BytesIO(data)), " once unpacked")
            break
    if not data.startswith(ZIP) or is_workbook(data):
        return data
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(names) != 1:
        raise ValueError(f"the archive holds {listed(names) or 'no file'}; unpack it and name one table")
    limits.check_bytes(archive.getinfo(names[0]).file_size, " once unpacked")
    data = read_capped(archive.open(names[0]), " once unpacked")
    if data.startswith(ZIP) and not is_workbook(data):
        raise ValueError("the archive holds another archive; unpack it and name one table")
    return data


def decode(data: bytes, encoding: str | None, notes: Notes) -> str:
    """Return the text of `data`, with line feeds for line ends."""
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {quoted(encoding)}; try utf-8, utf-16 or cp1252") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"byte {error.start:,} is not valid {encoding}; give the right encoding with --encoding"
            ) from None
        encoding = _code_page(data)
        text = data.decode(encoding, errors="replace")
        notes.add(f"the file is not UTF-8 and was read as {encoding}; if names look wrong, use --encoding")
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise ValueError("the file is not text, a workbook, Parquet or .npy; save the table as CSV")
    for pattern, name in _OTHER_FORMATS.items():
        if re.match(rf"\s*({pattern})", text, re.IGNORECASE):
            raise ValueError(f"the file is {name}, not a table; download or save the data as CSV")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 have a zero in every other byte.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(data: bytes) -> str:
    """Guess a legacy encoding. It decides how names are spelt; digits are the same in all of them."""
    # Western text has its accents one or two at a time, which is too little for statistical detection.
    if not re.search(rb"[\x80-\xff]{3}", data):
        return "cp1252"
    import charset_normalizer

    words = re.findall(rb"[A-Za-z]{0,20}[\x80-\xff][\x40-\xff ]*", data[: 2**20])
    match = charset_normalizer.from_bytes(b" ".join(words[:2000]), cp_isolation=_CODE_PAGES).best()
    return match.encoding if match else "cp1252"
