"""MkDocs hooks that bring the files outside docs/ into the site, and check that the reference is whole.

The pages link to each other as they lie in the repository, so that they can also be read there.
"""

import importlib
import inspect
import logging
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
OUTSIDE = ["README.md", "CONTRIBUTING.md", "CITATION.cff", "LICENSE", "examples/*.*", "bench/**/*.*"]
REFERENCE = {"hetcp_jax": "api.md", "hetcp_jax.core": "api-core.md", "hetcp_jax.study": "api-study.md"}
LINK = re.compile(r"(?<=\]\()(?!\w+:|#)[^)#\s]+")

log = logging.getLogger("mkdocs.hooks")


def _address(path: Path) -> str:
    """Where a file of the repository stands in the site."""
    name = path.relative_to(ROOT).as_posix()
    return "index.md" if name == "README.md" else name.removeprefix("docs/")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path in (path for pattern in OUTSIDE for path in ROOT.glob(pattern)):
        if path.is_file() and "__pycache__" not in path.parts:
            files.append(File.generated(config, _address(path), abs_src_path=str(path)))
    # A site cannot list a folder, so the folder of long tables gets a page that does.
    tables = "".join(f"- [{path.name}]({path.name})\n" for path in sorted(ROOT.glob("bench/results/*.csv")))
    files.append(File.generated(config, "bench/results/README.md", content=f"# Long tables\n\n{tables}"))
    return files


def on_page_markdown(markdown: str, page, **_) -> str:
    if page.file.abs_src_path is None:
        return markdown
    folder, up = Path(page.file.abs_src_path).parent, "../" * page.file.src_uri.count("/")

    def moved(link: re.Match[str]) -> str:
        target = (folder.resolve() / link[0]).resolve()
        if not target.is_relative_to(ROOT):
            return link[0]
        return up + _address(target / "README.md" if target.is_dir() else target)

    return LINK.sub(moved, markdown)


def on_page_content(html: str, page, **_) -> None:
    """Warn of a public name that is missing from its page, as happens without a docstring."""
    if '<details class="example"' in html:
        log.warning(f"{page.file.src_uri} has a docstring with 'Example:'; only 'Examples:' is shown as code")
    for name, source in REFERENCE.items():
        if page.file.src_uri == source:
            module = importlib.import_module(name)
            for member in module.__all__:
                if f'id="{name}.{member}"' not in html and not inspect.ismodule(getattr(module, member)):
                    log.warning(f"{source} lacks {name}.{member}")
