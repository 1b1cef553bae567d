import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from hetcp_jax.cli import main


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def records(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=lambda token: pytest.fail(f"{token} is not JSON"))

    @property
    def words(self):
        """Standard output without its line breaks and padding."""
        return " ".join(self.out.split())

    @property
    def error(self):
        """The last line of a run that was refused."""
        assert (self.code, self.out) == (2, "")
        last = self.err.splitlines()[-1]
        assert last.startswith("error: ")
        return last


@pytest.fixture
def hetcp(capsys, monkeypatch, tmp_path):
    """Run the command in this process and in an empty folder, leaving JAX's settings alone."""
    monkeypatch.setenv("HETCP_NO_CACHE", "1")
    monkeypatch.delenv("HETCP_DEBUG", raising=False)
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        return Run(main([*line.split(), *more]), *capsys.readouterr())

    return run


@pytest.fixture
def table(tmp_path):
    """120 months, also saved as data.csv. Tests share this shape, since each new one is a compilation."""
    noise = np.random.default_rng(3).normal(size=(4, 120))
    late = np.arange(120) >= 70
    columns = {
        "calm": noise[0],
        "step": 20 + noise[1] + 5 * late,
        "walk": 100 + np.cumsum(noise[2] + 0.3),
        "flip": 1
        + np.where(late, 2, -2) * (noise[0] - np.where(late, noise[0, 70:].mean(), noise[0, :70].mean()))
        + noise[3],
    }
    frame = pd.DataFrame(columns, pd.date_range("2000-01-01", periods=120, freq="MS", name="date"))
    frame.to_csv(tmp_path / "data.csv")
    return frame
