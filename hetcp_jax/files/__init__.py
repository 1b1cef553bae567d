"""Reading tables as people have them, and writing results safely.

The reader is one pipeline:

    source -> delimited | workbook -> grid of cells -> layout, header -> timeline, numbers -> table

Parquet and JSON arrays give a grid whose layout is known, and a .npy file gives the numbers.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hetcp_jax.files.table import read_table

__all__ = ["read_table"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `files.output` can be imported without pandas.
    if name == "read_table":
        from hetcp_jax.files.table import read_table

        return read_table
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
