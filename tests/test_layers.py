"""A package imports only from the layers before its own, and `import smpsym` stays light."""

import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"errors", "files", "progress", "storage"},
    {"numerics"},
    {"algebra"},
    {"inversion"},
    {"curves"},
    {"laws"},
    {"kernels", "declarations", "engines", "model"},
    {"export", "analysis", "processes", "systems", "data"},
    {"catalog"},
    {"__init__"},
    {"cli"},
    {"__main__"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def imported_parts(source, package):
    """Yield the part of smpsym that each import names, wherever in the file it stands."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            modules = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            modules = [f"{base}.{alias.name}" for alias in node.names]
        else:
            continue
        for top, part, *_ in (f"{module}.".split(".") for module in modules):
            if top == "smpsym":
                yield part if part in RANK else "__init__"


def upward_imports(path, source):
    own = Path(path.parts[1]).stem
    assert own in RANK, f"Give {own} its place in LAYERS."
    return sorted({part for part in imported_parts(source, ".".join(path.parent.parts)) if RANK[part] > RANK[own]})


def test_no_module_imports_from_a_later_layer():
    sources = {path.relative_to(ROOT): path.read_text(encoding="utf-8") for path in ROOT.glob("smpsym/**/*.py")}
    found = {str(path): upward_imports(path, source) for path, source in sources.items()}
    assert found
    assert {path: parts for path, parts in found.items() if parts} == {}


@pytest.mark.parametrize(
    ("source", "parts"),
    [
        ("def f():\n    from smpsym.model.model import Model", ["model"]),
        ("from ..export import code", ["export"]),
        ("import smpsym as sm", ["__init__"]),
        ("from smpsym import errors, catalog", ["catalog"]),
        ("from smpsym.algebra import terms\nimport sympy", []),
    ],
)
def test_an_upward_import_is_found_however_it_is_written(source, parts):
    assert upward_imports(Path("smpsym/laws/law.py"), source) == parts


def test_importing_the_package_loads_no_heavy_library():
    script = "import sys; from smpsym import *; print(sorted({'scipy', 'matplotlib', 'pandas'} & set(sys.modules)))"
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True)
    assert run.stdout == "[]\n"
