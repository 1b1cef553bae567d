"""Imports point one way and form no circle, counting those inside functions and for type checking."""

import ast
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
# From the bottom up, as in docs/architecture.md. The package's own __init__ gathers the public names.
LAYERS = [
    "text",
    "options",
    "times",
    "core",
    "runtime",
    "inputs",
    "files",
    "plots",
    "report",
    "questions",
    "study",
    "",
    "cli",
    "__main__",
]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "hetcp_jax").rglob("*.py")
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in FILES else node.module


IMPORTS = {module: set(imported(path)) & FILES.keys() for module, path in FILES.items()}


def layer(module):
    return [*module.split("."), ""][1]


def edges(test):
    return [(module, used) for module in IMPORTS for used in IMPORTS[module] if test(module, used)]


def test_no_circle():
    order = list(graphlib.TopologicalSorter(IMPORTS).static_order())
    assert order.index("hetcp_jax.core.pipeline") < order.index("hetcp_jax.questions.mean")


def test_imports_point_down():
    assert edges(lambda module, used: LAYERS.index(layer(used)) > LAYERS.index(layer(module))) == []


def test_plots_compute_nothing():
    assert edges(lambda one, used: layer(one) == "plots" and layer(used) in ("core", "runtime")) == []


def test_the_core_never_asks_which_devices_the_process_has():
    asking = re.compile(r"default_backend|default_device|devices\(")
    core = (ROOT / "hetcp_jax" / "core").rglob("*.py")
    assert [path.name for path in core if asking.search(path.read_text(encoding="utf-8"))] == []


def test_numerics_know_nothing_else():
    assert edges(lambda module, used: ".numerics." in module and ".numerics." not in used) == []
