"""Run the examples whose output or picture the manual shows.

TREASURY may name a folder with the two files of docs/treasury.md; without it that page stays as it is.
"""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import report


def example(page: str, blocks: int = 1) -> dict[str, Any]:
    """The variables after the first Python blocks of a page. With --docs, they draw into docs/images."""
    names: dict[str, Any] = {}
    for block in (report.ROOT / page).read_text(encoding="utf-8").split("```python\n")[1 : blocks + 1]:
        code, target = block.partition("```")[0], (report.ROOT / "docs" / "images").as_posix()
        drawn = f'.savefig("{target}/' if "--docs" in sys.argv else '.canvas.draw()  # "'
        exec(code.replace('.savefig("', drawn), names)
    return names


def quoted(text: object) -> str:
    return f"```text\n{text}\n```"


def examples() -> report.Sections:
    example("docs/tutorial.md", 3)
    shops = example("docs/daily.md", 2)
    for name in "shops.csv", "closed.csv":
        Path(name).unlink()
    return {
        "shops-visits": quoted(shops["visits"]),
        "shops-conversion": quoted(shops["conversion"]),
        "real-rate": quoted(example("README.md")["found"]),
        "visits": quoted(example("docs/changes.md")["found"]),
    }


def treasury() -> report.Sections:
    if not (folder := os.environ.get("TREASURY")):
        return {}
    files = [Path(folder, name) for name in ("DGS3MO.csv", "DGS1.csv")]
    command = [sys.executable, "examples/treasury.py", *files]
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return {"treasury": quoted(output.rstrip())}


if __name__ == "__main__":
    os.chdir(report.ROOT)
    sys.exit(report.main(examples, treasury))
