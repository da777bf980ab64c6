"""What an object answers, as a flat list of numbers and text that two releases can be compared by."""

import dataclasses
import inspect
import numbers
from collections.abc import Mapping

import numpy as np
import pytest
import sympy as sp
from sympy.core.function import AppliedUndef

import smpsym as sm

VALUES = {"lam": sp.Rational(1, 2), "T": sp.Rational(3, 2), "t": 1, "s": 1}
TIMES = [0.4, 1.3]
PROCESSES = (sm.Model, sm.PeriodicChain, sm.NonhomogeneousModel, sm.CountableModel, sm.Level)


def with_values(thing):
    for name, value in [("lam", VALUES["lam"]), ("T", VALUES["T"]), ("B", sm.Uniform(0, 1))]:
        try:
            thing = thing.subs({name: value})
        except sm.ModelError:  # it has no such parameter
            continue
    return thing


def of_formula(formula):
    if isinstance(formula, sp.Rel):
        return of_formula(formula.lhs - formula.rhs)
    formula = formula.replace(lambda part: isinstance(part, sp.Subs | sp.Derivative), lambda _: sp.Rational(-1, 5))
    formula = formula.xreplace({call: sp.Rational(1, 3) for call in formula.atoms(AppliedUndef)})
    values = {symbol: VALUES.get(symbol.name, sp.Rational(2, 3)) for symbol in formula.free_symbols}
    return [complex(formula.subs(values).evalf()).real]


def asked(question):
    try:
        return answers(question())
    except sm.SmpsymError as error:
        return [type(error).__name__]


def parts(thing):
    """Return the results that stand for an object which is not itself a number or a text."""
    if isinstance(thing, sm.Curve):
        return asked(lambda: with_values(thing)(TIMES))
    if isinstance(thing, sm.Law):
        return [asked(lambda: with_values(thing).mean()), asked(lambda: thing.survival)]
    if isinstance(thing, PROCESSES):
        process = with_values(thing)
        return [asked(process.mttf), asked(lambda: process.availability)]
    if isinstance(thing, sm.System):
        return [thing.levels, thing.at_level(thing.levels[-1])]
    if isinstance(thing, sm.Structure):
        return [repr(thing)]
    if isinstance(thing, sm.DecisionProcess):
        return with_values(thing).best_policy()
    if isinstance(thing, sm.Action):
        return [thing.rate, thing.clocks]
    if isinstance(thing, sm.Reward):
        return [thing.rate(), thing.expected_total]
    if isinstance(thing, sm.RareFailure):
        return [thing.rate, thing.epsilon, thing.weights]
    if isinstance(thing, sm.Sweep):
        return [thing.values, thing.grid]
    if isinstance(thing, sm.Derivation):
        return [len(thing.latex()), len(thing.steps)]
    if isinstance(thing, sm.Fit):
        return [thing.values, thing.model, thing.interval("steady_availability")]
    if isinstance(thing, sm.Band):
        return thing(TIMES)
    if isinstance(thing, sm.History):
        return [len(thing), thing[len(thing) - 1], thing.time_share("up").value]
    if isinstance(thing, Exception):
        return [type(thing).__name__, str(thing)]
    if isinstance(thing, Mapping):
        return [[str(key), value] for key, value in thing.items()]
    if hasattr(thing, "citation"):
        return [thing.citation, thing.model.subs(thing.values)]
    if isinstance(thing, sm.Clock) and (thing.copies, thing.resume) == (1, False):
        return [thing.name, thing.law]  # all that a clock of release 0.1 has
    if dataclasses.is_dataclass(thing):
        return [getattr(thing, field.name) for field in dataclasses.fields(thing) if not field.name.startswith("_")]
    if callable(thing):
        return thing(*[0.7] * len(inspect.signature(thing).parameters))
    return list(thing)


def answers(thing):
    if thing is None or isinstance(thing, str | bool):
        return [thing]
    if isinstance(thing, sp.Basic) and not isinstance(thing, sp.MatrixBase):
        return of_formula(thing)
    if isinstance(thing, numbers.Real):
        return [float(thing)]
    if isinstance(thing, np.ndarray):
        return thing.astype(float).ravel().tolist()
    if type(thing) is list:
        return [answer for part in thing for answer in answers(part)]
    return answers(parts(thing))


def approximately(given):
    return [pytest.approx(value, rel=1e-8, abs=1e-10) if isinstance(value, float) else value for value in given]
