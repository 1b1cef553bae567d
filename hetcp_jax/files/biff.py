"""Where the records of an .xls file lie, so that some can be switched off before calamine reads it.

They form one stream of a compound file. Microsoft describes them in [MS-XLS].
"""

import contextlib
import io
import struct
from collections.abc import Iterator

import olefile

MAGIC = b"\xd0\xcf\x11\xe0"

DIMENSIONS, BEGIN, END = 0x0200, 0x0809, 0x000A
ENCRYPTION, SEVERAL_NUMBERS = 0x002F, 0x00BD
FORMULA_TEXT = 0x0207  # the result of the formula before it
# Formulas, text, numbers and truth values. Each starts with its row and its first column.
FILLED = {0x0006, 0x00D6, 0x00FD, 0x0203, 0x0204, 0x0205, 0x027E, SEVERAL_NUMBERS}
_BLANK = 0x0201  # a cell with only a format, which calamine passes over


class Stream:
    """The workbook in a compound file. Without one it is empty, and calamine will say what is wrong."""

    def __init__(self, data: bytes) -> None:
        self._file, self.content = io.BytesIO(data), b""
        with contextlib.suppress(Exception):  # a damaged file makes olefile raise errors of many kinds
            self._ole = olefile.OleFileIO(self._file, write_mode=True)
            self._name = next(filter(self._ole.exists, ("Workbook", "Book")))
            self.content = self._ole.openstream(self._name).read()

    def records(self) -> Iterator[tuple[int, int, int]]:
        """The offset, kind and length of each. Its content starts four bytes on."""
        at = 0
        while at + 4 <= len(self.content):
            kind, length = struct.unpack_from("<2H", self.content, at)
            if at + 4 + length > len(self.content):
                return
            yield at, kind, length
            at += 4 + length

    def without(self, offsets: list[int]) -> bytes:
        """The whole file, with these records made blank."""
        content = bytearray(self.content)
        for offset in offsets:
            struct.pack_into("<H", content, offset, _BLANK)
        if offsets:
            self._ole.write_stream(self._name, bytes(content))
        return self._file.getvalue()
