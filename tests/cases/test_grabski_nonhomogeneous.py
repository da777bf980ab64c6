"""The interval transition probabilities of Grabski's section 2.8."""

import re

import sympy as sp

import smpsym as sm
from tests.cases.harness import for_cases


@for_cases("nonhomogeneous-alternating")
def test_interval_transition_probabilities(case):
    t, x, a, b, mu = sp.symbols("t x a b mu")
    failing, repairing = (1 - (1 + dose) * sp.exp(-dose) for dose in (a * x + b * (t * x + x**2 / 2), mu * x))
    model = sm.NonhomogeneousModel.from_kernel([[0, repairing], [failing, 0]], entry_time=t, variable=x)
    model = model.subs(case.parameters)
    for source in (0, 1):
        pairs = re.findall(r"\(([\d.]+), ([\d.]+)\)", case.row(f"P_{source}1")["quantity"])
        found = [model.starting_in(source, at=float(t)).probability(1)(float(s) - float(t)) for t, s in pairs]
        case.expect(f"P_{source}1", found, rtol=1e-11)
