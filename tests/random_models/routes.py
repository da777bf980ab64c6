"""The ways to a measure's number. Each route returns a function of a point, which is a tuple of names and values."""

import math
import pickle
import shutil
import tempfile
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import sympy as sp

import smpsym as sm
from tests.export.code import runners
from tests.random_models import oracle
from tests.random_models.building import FROM_SCIPY, MEASURES, built, model_of, symbol
from tests.random_models.descriptions import decimal

UNITS = (1000, 1e-3, 3600, 1e6, 1e-6, 1 / 8760)


class Subject:
    """A description with smpsym's model of it, which all routes share."""

    def __init__(self, description):
        self.description, self._fixed = description, {}
        self.symbols = [symbol(description, name) for name in description.names]

    @cached_property
    def model(self):
        return model_of(self.description)

    def values(self, point):
        return {symbol(self.description, name): built(self.description, value) for name, value in point}

    def fractions(self, point):
        """Floats would cancel in a formula such as 1 - exp(-x), as the manual says."""
        return {symbol(self.description, name): sp.Rational(repr(value)) for name, value in point}

    def fixed(self, point):
        if point not in self._fixed:
            self._fixed[point] = self.model.subs(self.values(point))
        return self._fixed[point]

    def function(self, measure):
        return MEASURES[measure].of(self.description)

    def arguments(self, measure, point):
        return [self.description.time] * MEASURES[measure].is_curve + [value for _, value in point]


class Declined(sm.SmpsymError):
    """A route gave no number, in the way that it documents, such as NaN from generated C."""


def _number(description, measure, model):
    result = MEASURES[measure].ask(description, model)
    return float(result(description.time) if MEASURES[measure].is_curve else result)


def _evaluated(expression):
    value = sp.sympify(expression, strict=True).evalf(15)
    if value.has(sp.nan, sp.zoo):
        raise Declined("The formula has no value here.")
    return float(value)


def subs(subject, measure):
    return lambda point: _number(subject.description, measure, subject.fixed(point))


def formula(subject, measure):
    result = subject.function(measure)(subject.model)
    if MEASURES[measure].is_curve:
        result = result.formula().subs(sm.t, sp.Rational(repr(subject.description.time)))
    return lambda point: _evaluated(result.subs(subject.fractions(point)))


def lambdify(subject, measure):
    function = sm.lambdify(subject.model, subject.function(measure), subject.symbols)
    return lambda point: function(*subject.arguments(measure, point))


def generated(language, subject, measure):
    points = subject.description.points
    arguments = [subject.arguments(measure, point) for point in points]
    with tempfile.TemporaryDirectory() as folder:
        job = runners.Job(subject.model, subject.function(measure), subject.symbols, arguments)
        (values,) = runners.run(language, [job], Path(folder))

    def value(point):
        if math.isnan(found := values[points.index(point)]):
            raise Declined("The code refuses these values.")
        return found

    return value


def sweep(subject, measure):
    """Ten points, from which on a sweep is compiled. A curve never is, so it gets each point once."""
    points, is_curve = subject.description.points, MEASURES[measure].is_curve
    grid = subject.values(points[0])
    varied = next((x for x in grid if grid[x] != subject.values(points[-1])[x]), subject.symbols[0])
    grid[varied] = [subject.values(point)[varied] for point in points] * (1 if is_curve else 10 // len(points))
    times = {sm.t: subject.description.time} if is_curve else {}
    values = sm.sweep(subject.model, subject.function(measure), grid | times).values
    return lambda point: values[points.index(point)]


def sensitivity(subject, measure):
    def slopes(point):
        found = sm.sensitivity(subject.model, subject.function(measure), at=subject.values(point))
        return [float(found.value), *(float(found.derivatives[x]) for x in subject.symbols)]

    return slopes


def derive(subject, measure):
    derivation = sm.derive(subject.model, subject.function(measure))
    has_conditions = "holds where" in " ".join(derivation.latex().split())

    def value(point):
        if has_conditions and oracle.lacks_a_jump(subject.description.at(point)):
            raise Declined("The text says that the steps hold for some orders of the times only.")
        known = subject.fractions(point)
        for step in derivation.steps:
            result = step.rhs.subs(known)
            known[step.lhs] = result if result.is_Rational else result.evalf(20)
        return _evaluated(known[step.lhs])

    return value


def pickled(subject, measure):
    copy = pickle.loads(pickle.dumps(subject.model))
    return lambda point: _number(subject.description, measure, pickle.loads(pickle.dumps(copy.subs(dict(point)))))


def pickled_function(subject, measure):
    function = pickle.loads(pickle.dumps(sm.lambdify(subject.model, subject.function(measure), subject.symbols)))
    return lambda point: function(*subject.arguments(measure, point))


def other_unit(subject, measure):
    """The model is also declared with its numbers in place, and not through `subs`."""
    factor = UNITS[len(subject.description.laws) % len(UNITS)]

    def value(point):
        description = subject.description.at(point).in_unit(factor)
        return _number(description, measure, model_of(description)) / factor ** MEASURES[measure].dimension

    return value


def _value(description, point, measure):
    return [oracle.truth(description.at(point), measure, MEASURES[measure].is_curve)]


def _value_of_a_formula(description, point, measure):
    if any(value == 0 or (name, value) == ("p", 1) for name, value in point):
        raise oracle.CannotVouch("a formula does not cover the edges of the ranges")
    (truth,) = _value(description, point, measure)
    if not description.exact and any(0 < value < 0.01 for _, value in point):
        # The floats of a formula get more digits only if fewer than six would be left at a small rate.
        return [truth._replace(tolerance=max(truth.tolerance, 1e-6 * abs(truth.value))) if truth.tolerance else truth]
    return [truth]


def _value_and_slopes(description, point, measure):
    slopes = [oracle.derivative(description, point, measure, name) for name in description.names]
    return _value(description, point, measure) + slopes


def _for_a_number(description, point, measure, error):
    """An exact result is a formula too, in such terms as exp(-3/2)."""
    return "too large" if description.exact and isinstance(error, sm.TooLargeError) else None


def _rates_meet(description, point):
    """Say whether a formula may divide by the difference of two rates that these values make equal."""

    def count(description):
        """Return the numbers of distinct rates in each law of two stages, and among the states under a clock."""
        pairs = [law.arguments[:2] for law in description.laws if law.family in ("coxian", "sum")]
        leaving = {
            decimal(sum(c.law.arguments[0] * p for c in row if not c.name for target, p in c.branches if target != i))
            for i, row in enumerate(description.clocks)
            if any(clock.name for clock in row)
        }
        return [len(set(pair)) for pair in pairs], len(leaving)

    elsewhere = {name: value * (1 - 1e-3 / k) for k, (name, value) in enumerate(point, start=7)}
    return count(description.at(point)) != count(description.at(elsewhere))


def _for_a_formula(description, point, measure, error):
    if isinstance(error, sm.TooLargeError):
        return "too large"
    if isinstance(error, Declined) and _rates_meet(description, point):
        return "equal rates"
    if MEASURES[measure].is_curve and isinstance(error, sm.NoClosedFormError):
        return "no closed form"
    return None


def _for_a_derivation(description, point, measure, error):
    if isinstance(error, Declined) and oracle.lacks_a_jump(description.at(point)):
        return "a jump is ruled out"
    return _for_a_formula(description, point, measure, error)


def _for_code(description, point, measure, error):
    is_numeric = any(law.family in FROM_SCIPY for law in description.laws)
    if isinstance(error, sm.NoClosedFormError) and is_numeric:
        return "a law from SciPy"
    if isinstance(error, sm.NoClosedFormError) and oracle.circles_under_a_clock(description):
        return "a cycle under a running clock"
    return _for_a_derivation(description, point, measure, error)


class Route(NamedTuple):
    prepare: Callable
    every: int = 1  # the long run takes it on one model in so many
    excuse: Callable = _for_a_number  # gives the documented limit that a refusal comes from, or None for a false one
    truths: Callable = _value
    takes_curves: bool = True
    needs_symbols: bool = False


def _in(language, every):
    return Route(partial(generated, language), every, _for_code)


ROUTES = {
    "subs": Route(subs),
    "lambdify": Route(lambdify),
    "formula": Route(formula, 2, _for_a_formula, _value_of_a_formula),
    "Python": _in("python", 2),
    "C": _in("c", 5),
    "Fortran": _in("fortran", 30),
    "Octave": _in("octave", 60),
    "R": _in("r", 60),
    "sweep": Route(sweep, 4, needs_symbols=True),
    "sensitivity": Route(sensitivity, 4, truths=_value_and_slopes, takes_curves=False, needs_symbols=True),
    "derive": Route(derive, 5, _for_a_derivation, _value_of_a_formula, takes_curves=False),
    "pickled model": Route(pickled, 5),
    "pickled function": Route(pickled_function, 10),
    "other unit": Route(other_unit, 3),
}


def is_installed(route):
    program = runners.PROGRAMS.get(route.lower())
    return program is None or shutil.which(program) is not None
