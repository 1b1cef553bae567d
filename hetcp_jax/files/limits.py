"""Sizes beyond which a file is refused before it can exhaust memory."""

MAX_BYTES = 2**30
MAX_COLUMNS = 100_000
MAX_CELLS = 100_000_000

_ADVICE = "split it, or save the numbers as .npy, which is read from disk as needed"


def check_bytes(size: int, when: str = "") -> None:
    if size > MAX_BYTES:
        raise ValueError(f"the file is larger than the limit of {MAX_BYTES:,} bytes{when}; {_ADVICE}")


def check_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise ValueError(
            f"the table has at least {columns:,} columns and the limit is {MAX_COLUMNS:,}; {_ADVICE}"
        )
    if rows * columns > MAX_CELLS:
        raise ValueError(
            f"the table spans at least {rows:,} rows by {columns:,} columns and the limit is "
            f"{MAX_CELLS:,} cells; {_ADVICE}"
        )
