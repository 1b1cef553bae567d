"""Where the records of an .xls file lie, so that some can be switched off before calamine reads it.

The records form one stream, which a compound file scatters over sectors. Microsoft describes the two in
[MS-XLS] and [MS-CFB].
"""

import struct
from collections.abc import Iterator

import numpy as np

MAGIC = b"\xd0\xcf\x11\xe0"

DIMENSIONS, BEGIN, END = 0x0200, 0x0809, 0x000A
ENCRYPTION, SEVERAL_NUMBERS = 0x002F, 0x00BD
FORMULA_TEXT = 0x0207  # the result of the formula before it
# Formulas, text, numbers and truth values. Each starts with its row and its first column.
FILLED = {0x0006, 0x00D6, 0x00FD, 0x0203, 0x0204, 0x0205, 0x027E, SEVERAL_NUMBERS}
_BLANK = 0x0201  # a cell with only a format, which calamine passes over

_BLOCK = 64  # bytes in a sector of a small stream; all others are multiples
_ENTRY = 128  # bytes for each stream in the directory
_NO_SECTOR = 0xFFFFFFFB  # and above


class Stream:
    """The workbook in a compound file. Without one it is empty, and calamine will say what is wrong."""

    def __init__(self, data: bytes) -> None:
        self._size = len(data)
        self._blocks = np.frombuffer(bytearray(data) + bytes(-len(data) % _BLOCK), np.uint8).reshape(
            -1, _BLOCK
        )
        try:
            self._places = self._find(data)
            self.content = self._blocks[self._places].tobytes()
        except (IndexError, struct.error):
            self.content = b""

    def _find(self, data: bytes) -> np.ndarray:
        """The numbers of the workbook's blocks."""
        size = 2 ** min(max(struct.unpack_from("<H", data, 30)[0], 7), 12) // _BLOCK
        directory, _, cutoff, small_table, _, more, _ = struct.unpack_from("<7I", data, 48)

        def places(sectors: list[int]) -> np.ndarray:
            blocks = (size * (np.array(sectors, np.int64)[:, None] + 1) + np.arange(size)).ravel()
            return blocks[blocks < len(self._blocks)]  # the last sector may be cut short

        def numbers(sectors: list[int]) -> list[int]:
            return self._blocks[places(sectors)].view("<u4").ravel().tolist()

        listed, seen = list(struct.unpack_from("<109I", data, 76)), set()
        while more < _NO_SECTOR and more not in seen:
            seen.add(more)
            *others, more = numbers([more]) or [_NO_SECTOR]
            listed += others
        table = numbers([sector for sector in dict.fromkeys(listed) if sector < _NO_SECTOR])
        entries = self._blocks[places(_chain(table, directory))].tobytes()
        streams = {
            entries[at : at + 64].decode("utf-16-le", "replace").partition("\0")[0].lower(): at
            for at in reversed(range(0, len(entries), _ENTRY))
        }
        first, length = struct.unpack_from(
            "<2I", entries, 116 + streams.get("workbook", streams.get("book", len(entries)))
        )
        if length >= cutoff:
            return places(_chain(table, first))
        holder = places(_chain(table, struct.unpack_from("<I", entries, 116)[0]))
        return holder[_chain(numbers(_chain(table, small_table)), first)]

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
        for offset in offsets:
            for at, byte in enumerate(_BLANK.to_bytes(2, "little"), offset):
                self._blocks[self._places[at // _BLOCK], at % _BLOCK] = byte
        return self._blocks.tobytes()[: self._size]


def _chain(table: list[int], sector: int) -> list[int]:
    """Each sector names the next. A damaged file may lead in a circle."""
    sectors: dict[int, None] = {}
    while sector < _NO_SECTOR and sector not in sectors:
        sectors[sector], sector = None, table[sector]
    return list(sectors)
