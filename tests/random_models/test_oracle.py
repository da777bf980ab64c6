"""The oracle against values worked out by hand, and its independence of smpsym."""

import ast
import math
from pathlib import Path

import pytest

from tests.random_models import building, oracle, oracle_laws, strategies
from tests.random_models.descriptions import Clock, Description, Law, Symbolic


def to(target, family, *arguments, name=None):
    return Clock(Law(family, arguments), ((target, 1),), name)


def test_it_imports_nothing_of_smpsym():
    waiting, outside = ["oracle"], set()
    while waiting:
        tree = ast.parse(Path(__file__).with_name(f"{waiting.pop()}.py").read_text(encoding="utf-8"))
        modules = [node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
        modules += [name.name for node in ast.walk(tree) if isinstance(node, ast.Import) for name in node.names]
        waiting += [module.split(".")[-1] for module in modules if module.startswith("tests.random_models.")]
        outside |= {module.split(".")[0] for module in modules if not module.startswith("tests.random_models.")}
    assert {"numpy", "scipy"} <= outside
    assert outside.isdisjoint({"smpsym", "sympy", "mpmath", "flint", "tests"})


def test_every_law_is_drawn_built_and_known_to_it():
    assert (
        strategies.FAMILIES.keys() | strategies.COMBINATIONS.keys() == building.LAWS.keys() == oracle_laws.LAWS.keys()
    )


def test_a_repair_with_a_deadline():
    # At T = 4 half the repairs are too late, and a stay in repair has the mean 3.5.
    clocks = ((to(1, "exponential", 0.01),), (to(0, "uniform", 2, 6), to(2, "fixed", Symbolic("T"))), ())
    model = Description(clocks, down=(2,), watched=2)
    assert oracle.truth(model.at({"T": 4}), "mttf").admits(207)
    assert oracle.truth(model.at({"T": 4}).in_unit(60), "mttf").admits(207 * 60)
    assert oracle.truth(model.at({"T": 8}), "mttf").admits(math.inf)
    assert oracle.truth(model.at({"T": 8}), "hitting_probability").admits(0)
    # The mean time to failure is (100 + T - (T - 2)**2/8) * 4/(6 - T).
    assert oracle.derivative(model, (("T", 4),), "mttf", "T").admits(104.5)


def test_a_repair_that_keeps_running():
    repair = {"name": "repair"}
    clocks = (
        (to(1, "exponential", 1),),
        (to(0, "fixed", 1, **repair), to(2, "exponential", 0.5)),
        (to(1, "fixed", 1, **repair),),
    )
    # A repair is over before the next failure with this chance, and only then is there a wait, of the mean 1.
    spared = math.exp(-0.5)
    model = Description(clocks, down=(2,))
    assert oracle.truth(model, "steady_unavailability").admits((1 - 2 * (1 - spared)) / (1 + spared))
    assert oracle.truth(model, "failure_frequency").admits((1 - spared) / (1 + spared))


def test_a_density_that_is_unbounded_after_a_delay():
    model = Description(((to(1, "shifted", 3, Law("weibull", (0.5, 2))),), ()), down=(1,))
    assert oracle.truth(model, "second_moment").admits(9 + 2 * 3 * 4 + 4 * 24)


def test_a_curve_between_its_jumps_and_not_beside_one():
    clocks = ((to(1, "exponential", 1),), (to(0, "fixed", 1),))
    right = math.exp(-2.5) + 1.5 * math.exp(-1.5) + 0.5**2 / 2 * math.exp(-0.5)
    assert oracle.truth(Description(clocks, down=(1,), time=2.5), "availability", True).admits(right)
    with pytest.raises(oracle.CannotVouch):
        oracle.truth(Description(((to(1, "fixed", 1),), ()), down=(1,), time=1.001), "reliability", True)
