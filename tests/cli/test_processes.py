"""The command on processes that are not a `Model`."""

import re

import pytest

import smpsym as sm
from smpsym.cli import main

OTHERS = [name for name in sm.catalog.__all__ if not isinstance(getattr(sm.catalog, name)().model, sm.Model)]
UNIT = "import smpsym as sm\nunit = sm.Model.from_generator([[-3, 3], [1, -1]], start=1)\n"


def no_long_run(model):
    raise sm.TooLargeError("It escapes.")


@pytest.mark.parametrize("name", OTHERS)
def test_a_catalogue_entry_gets_a_report_and_no_code(name, capsys, monkeypatch):
    monkeypatch.setattr(sm.CountableModel, "steady_state", no_long_run)  # to find that there is none takes seconds
    assert main(["report", name]) == 0
    assert re.search(r"(MTTF|availability|unit time) = \d|shares: not shown. It escapes", capsys.readouterr().out)
    assert main(["code", name]) == 1
    assert "needs a Model" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("source", "line"),
    [
        ("pair = sm.System([unit, unit], min)", "Steady availability = 9/16"),
        ("model = sm.System([unit, unit], max).at_level(1)", "Steady availability = 15/16"),
        ("model = sm.PeriodicChain([[-2, 2], [6, -6]], period=1, down=[1])", "Steady availability = (3/4|0.75)"),
        ("model = sm.CountableModel.from_birth_death(lambda k: 1, lambda k: 4)", r"P\(0\) = (3/4|0.75)"),
        ("model = sm.CountableModel(0, lambda k: {k + 1: sm.Exponential(1)}, down=lambda k: k == 3)", "MTTF = 3"),
        (
            "import sympy as sp\nu = sp.Symbol('u')\n"
            "clocks = {0: {1: sm.Fixed(1)}, 1: {2: sm.Exponential(1 / (1 + u))}}\n"
            "model = sm.NonhomogeneousModel.from_clocks(clocks, entry_time=u, down=[2])",
            r"MTTF = (3|2.99999999)",
        ),
    ],
)
def test_a_process_in_a_file_is_reported(source, line, tmp_path, capsys):
    (path := tmp_path / "plant.py").write_text(UNIT + source)
    assert main(["report", str(path)]) == 0
    assert re.search(line, capsys.readouterr().out)
