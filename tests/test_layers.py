"""The shape of the package: the order of its layers, no import circles, small folders, and a light import."""

import ast
import graphlib
import importlib.util
import subprocess
import sys
from collections import Counter, defaultdict
from pathlib import Path

import pytest

import smpsym as sm

ROOT = Path(__file__).parents[1]
LAYERS = """
    threads storage errors files progress measure numerics algebra inversion curves laws kernels declarations engines
    model processes systems export analysis data catalog __init__ cli __main__
"""
# In these folders a part imports only from those before it. In all others the order is free, but has no circle.
ORDERS = {
    "smpsym": LAYERS.split(),
    "smpsym.algebra": ["__init__", "expressions", "piecewise", "linear", "printing"],
}
# `a + b` needs the subclasses of `Law`, and they need their base.
FOLDERS_WITH_A_CIRCLE = {"smpsym.laws"}
MAX_FILES_IN_A_FOLDER = 20

SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text(encoding="utf-8")
    for path in sorted(ROOT.glob("smpsym/**/*.py"))
}


def nodes(tree, for_types):
    """Yield the nodes of a syntax tree; those that only a type checker reads, on request."""
    yield tree
    is_for_types = isinstance(tree, ast.If) and ast.unparse(tree.test) == "TYPE_CHECKING"
    for child in tree.orelse if is_for_types and not for_types else ast.iter_child_nodes(tree):
        yield from nodes(child, for_types)


def imported_modules(module, source, for_types):
    """Yield the module of smpsym that each import reads, wherever in the file it stands."""
    for node in nodes(ast.parse(source), for_types):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            names = [f"{base}.{alias.name}" for alias in node.names]
        else:
            continue
        for name in names:
            candidates = (each + end for each in (name, name.rpartition(".")[0]) for end in ("", ".__init__"))
            yield from [each for each in candidates if each in SOURCES][:1]


def links(sources, for_types):
    """Return, for each folder, the pairs of its files and subfolders of which the first imports from the second."""
    found = defaultdict(set)
    for module, source in sources.items():
        for target in set(imported_modules(module, source, for_types)) - {module}:
            here, there = module.split("."), target.split(".")
            depth = next(k for k, (a, b) in enumerate(zip(here, there, strict=False)) if a != b)
            found[".".join(here[:depth])].add((here[depth], there[depth]))
    return found


def upward_imports(sources):
    found = links(sources, for_types=True)
    return sorted(
        (a, b) for folder, order in ORDERS.items() for a, b in found[folder] if order.index(a) < order.index(b)
    )


def circles(sources):
    """Return a circle of imports for each folder that has one."""
    found = {}
    for folder, pairs in links(sources, for_types=False).items():
        sorter = graphlib.TopologicalSorter()
        for a, b in sorted(pairs):
            sorter.add(a, b)
        try:
            sorter.prepare()
        except graphlib.CycleError as error:
            found[folder] = error.args[1]
    return found


def test_every_part_has_a_place_in_the_order():
    for folder, order in ORDERS.items():
        inside = (name.removeprefix(folder + ".") for name in SOURCES if name.startswith(folder + "."))
        assert {name.partition(".")[0] for name in inside} == set(order)


def test_no_module_imports_from_a_later_layer():
    assert upward_imports(SOURCES) == []


def test_the_only_import_circle_is_that_of_the_laws():
    found = circles(SOURCES)
    assert found.keys() == FOLDERS_WITH_A_CIRCLE, found


@pytest.mark.parametrize(
    ("module", "source", "pairs"),
    [
        ("laws.law", "def f():\n    from smpsym.model.model import Model", [("laws", "model")]),
        ("laws.law", "if TYPE_CHECKING:\n    from ..export import code", [("laws", "export")]),
        ("laws.law", "import smpsym as sm", [("laws", "__init__")]),
        ("laws.law", "from smpsym import errors, catalog", [("laws", "catalog")]),
        ("algebra.piecewise.terms", "from smpsym.algebra.linear import equation", [("piecewise", "linear")]),
        ("laws.law", "from smpsym.algebra.piecewise import terms\nimport sympy", []),
    ],
)
def test_an_upward_import_is_found_however_it_is_written(module, source, pairs):
    assert upward_imports({f"smpsym.{module}": source}) == pairs


def test_a_circle_between_subfolders_is_found_though_no_module_is_on_one():
    sources = {
        "smpsym.engines.floats.engine": "from smpsym.engines.renewal.engine import RenewalEngine",
        "smpsym.engines.renewal.times": "def f():\n    import smpsym.engines.floats.passage",
    }
    assert set(circles(sources)["smpsym.engines"]) == {"floats", "renewal"}


def test_no_folder_is_a_heap():
    sizes = Counter(name.rpartition(".")[0] for name in SOURCES)
    assert {folder: size for folder, size in sizes.items() if size > MAX_FILES_IN_A_FOLDER} == {}


def test_nothing_asks_for_the_type_of_a_declaration():
    def asks(node):
        is_test = isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance"
        return is_test and "Declaration" in ast.unparse(node.args[1])

    assert [name for name, source in SOURCES.items() if any(map(asks, ast.walk(ast.parse(source))))] == []


def test_no_private_class_bears_a_public_name():
    homes = {name: getattr(getattr(sm, name), "__module__", None) for name in sm.__all__}
    classes = ((module, node) for module, source in SOURCES.items() for node in ast.parse(source).body)
    names = [(module, node.name.lstrip("_")) for module, node in classes if isinstance(node, ast.ClassDef)]
    assert [(module, name) for module, name in names if homes.get(name, module) != module] == []


def test_importing_the_package_loads_no_heavy_library():
    script = "import sys; from smpsym import *; print(sorted({'scipy', 'matplotlib', 'pandas'} & set(sys.modules)))"
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True)
    assert run.stdout == "[]\n"
