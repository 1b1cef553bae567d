import io
import warnings

import pytest

from hetcp_jax.files.table import read_table


@pytest.fixture(scope="session")
def read():
    """Read text, bytes or a list of lines. The notes are checked through `attrs`, so warnings are muted."""

    def read(content, *columns, **options):
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        data = content.encode() if isinstance(content, str) else content
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", UserWarning)
            return read_table(io.BytesIO(data), list(columns) or None, **options)

    return read
