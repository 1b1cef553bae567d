"""Runs what the docs show: each page's Python and `hetcp` commands, the docstrings, and the example scripts.

A block that needs a download, a cluster or minutes of time has the line <!-- not run --> before it.
"""

import doctest
import importlib
import inspect
import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

import hetcp_jax
from hetcp_jax.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "examples" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\n)?```(\w*)\n(.*?)```", re.S)
DOCTESTED = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "hetcp_jax").rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


def steps(page):
    for skipped, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if not skipped and language == "python":
            yield code
        elif not skipped and language == "sh":
            yield from (shlex.split(line, comments=True) for line in re.findall(r"\bhetcp (.*)", code))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.examples
@pytest.mark.parametrize("page", [page for page in PAGES if any(steps(page))], ids=lambda page: page.name)
def test_page_runs(page):
    names = {}
    for step in steps(page):
        if isinstance(step, str):
            exec(compile(step, page.name, "exec"), names)
        else:
            assert main(step) == 0, step


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_tables_are_filled(page):
    text = page.read_text(encoding="utf-8")
    assert not re.search(r"<!-- begin \S+ -->\s*<!-- end", text)
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / name if name else page
        assert linked.exists(), name
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


@pytest.mark.examples
@pytest.mark.parametrize("module", DOCTESTED)
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert attempted and not failed


@pytest.mark.parametrize("name", ["hetcp_jax", "hetcp_jax.core", "hetcp_jax.study"])
def test_every_public_function_has_an_example(name):
    module = importlib.import_module(name)
    members = {member: getattr(module, member) for member in module.__all__}
    functions = [
        member for member, value in members.items() if callable(value) and not inspect.isclass(value)
    ]
    assert functions and not [member for member in functions if ">>> " not in members[member].__doc__]


def test_the_package_and_the_citation_name_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    assert hetcp_jax.__version__ == version
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def example(name):
    return runpy.run_path(f"examples/{name}.py")["main"]()


@pytest.mark.examples
def test_the_tuned_bandwidth_holds_its_size_on_fresh_draws():
    size, power = example("tune_bandwidth")
    assert 0.035 < size < 0.065 and power > 0.55


@pytest.mark.examples
def test_the_detectable_shift_has_its_power_on_fresh_draws():
    assert example("detectable_shift") == pytest.approx(0.8, abs=0.03)


@pytest.mark.examples
def test_the_largest_cusum_has_nearly_the_critical_value_of_its_limit(folder):
    rates = example("own_statistic").query("method == 'CUSUM' and scale == 'constant'")
    assert 1.25 < rates["critical_value"].min() == rates["critical_value"].max() < 1.36
    assert "CUSUM & HUCM & HULR" in (folder / "cusum" / "power.tex").read_text()


@pytest.mark.examples
def test_the_influence_of_each_quarter_is_drawn(folder):
    influence = example("influence")
    assert influence.notna().all() and influence.min() < 0 < influence.max()
    assert (folder / "influence.png").stat().st_size > 10_000
