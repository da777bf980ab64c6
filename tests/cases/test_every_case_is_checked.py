import importlib
from pathlib import Path

from tests.cases.harness import CLAIMED, TABLES


def test_every_worked_example_is_checked_by_some_test():
    for path in Path(__file__).parent.glob("test_*.py"):
        importlib.import_module(f"tests.cases.{path.stem}")
    assert sorted(TABLES.keys() - CLAIMED) == []
