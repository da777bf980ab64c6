import gc
import os
import sys
from collections import Counter
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

# Single cases of a test are listed, so that the quick run keeps a part of nearly every test.
SLOW = Path(__file__).with_name("slow.txt")
SLOW_SECONDS = 0.03

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


def pytest_addoption(parser):
    parser.addoption("--update-slow", action="store_true", help=f"write the slow tests of this run to {SLOW.name}")


def pytest_collection_modifyitems(items):
    slow = set(SLOW.read_text(encoding="utf-8").splitlines())
    for item in items:
        if item.nodeid in slow:
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """The collected cases and SymPy's caches are millions of objects, which the garbage collector need not search."""
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_terminal_summary(terminalreporter, config):
    if config.getoption("--update-slow"):
        seconds = Counter()
        for report in (report for outcome in ("", "passed") for report in terminalreporter.stats.get(outcome, ())):
            seconds[report.nodeid] += report.duration
        is_partial = config.option.file_or_dir or config.option.markexpr or config.option.keyword
        kept = set(SLOW.read_text(encoding="utf-8").splitlines()) - seconds.keys() if is_partial else set()
        slow = kept | {name for name, time in seconds.items() if time > SLOW_SECONDS}
        SLOW.write_text("".join(f"{name}\n" for name in sorted(slow)), encoding="utf-8")


def pytest_sessionfinish(session):
    """In CI every outside program is installed, so a skipped test is a fault."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CI") and reporter is not None and reporter.stats.get("skipped"):
        session.exitstatus = 1
