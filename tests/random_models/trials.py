"""Hold routes against the oracle on one description, and say what came of each value."""

import random
import traceback
import warnings
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

import smpsym as sm
from tests.random_models.building import MEASURES
from tests.random_models.oracle import CannotVouch, knows
from tests.random_models.routes import ROUTES, Subject, is_installed

VERDICTS = ("right", "no oracle", "refused", "warned", "out of time", "falsely refused", "crashed", "wrong")
FAULTS = VERDICTS[-3:]


class OutOfTime(BaseException):
    """A timer may raise this. It is no `Exception`, so that nothing on the way takes it for its own."""


class Outcome(NamedTuple):
    route: str
    measure: str
    point: tuple
    verdict: str
    kind: str = ""
    detail: str = ""


def plan(seed):
    """Return pairs of a route and a measure: `subs` with every scalar, and a share of the routes with one measure."""
    source = random.Random(f"plan {seed}")
    scalars = [name for name, measure in MEASURES.items() if not measure.is_curve]
    curve, scalar = source.choice([name for name in MEASURES if name not in scalars]), source.choice(scalars)
    chosen = curve if source.randrange(10) == 0 else scalar
    routes = [name for name, route in ROUTES.items() if source.randrange(route.every) == 0 and is_installed(name)]
    pairs = [("subs", name) for name in scalars] + [("subs", curve)] * (source.randrange(4) == 0)
    return list(dict.fromkeys(pairs + [(name, chosen if ROUTES[name].takes_curves else scalar) for name in routes]))


def outcomes(description, pairs):
    """Yield an outcome for each pair of a route and a measure, at each of the description's points."""
    # A route may take all the points at once, and rightly refuse them for one that is not valid.
    subject = Subject(replace(description, points=tuple(p for p in description.points if knows(description.at(p)))))
    for name, measure in pairs:
        route = ROUTES[name]
        if route.needs_symbols and not description.names:
            continue
        prepared = _once(lambda route=route, measure=measure: route.prepare(subject, measure))
        for point in description.points:
            try:
                yield Outcome(name, measure, point, *_judged(description, route, prepared, measure, point))
            except OutOfTime as error:
                yield Outcome(name, measure, point, "out of time", detail=_place(error))
                return


def _once(prepare):
    """Return a function that gives what `prepare` gave, or raises what it raised, without calling it again."""

    @cache
    def attempt():
        try:
            return prepare(), None
        except Exception as error:
            return None, error

    def prepared():
        function, error = attempt()
        if error:
            raise error
        return function

    return prepared


def _judged(description, route, prepared, measure, point):
    try:
        truths = route.truths(description, point, measure)
    except CannotVouch as reason:
        return "no oracle", str(reason)
    try:
        with _warnings() as heard:
            values = np.atleast_1d(prepared()(point)).tolist()
    except sm.SmpsymError as error:
        excuse = route.excuse(description, point, measure, error)
        return ("refused", excuse) if excuse else ("falsely refused", type(error).__name__, str(error))
    except Exception as error:
        return "crashed", type(error).__name__, f"{error} {_place(error)}"
    is_right = all(truth.admits(value) for truth, value in zip(truths, values, strict=True))
    detail = f"{values} for {[float(truth.value) for truth in truths]}"
    # Only this warning says that a number may be off.
    if not is_right and not any(issubclass(each.category, sm.AccuracyWarning) for each in heard):
        return "wrong", "", detail
    if heard:
        kind = f"{heard[0].category.__name__} on a {'right' if is_right else 'wrong'} value"
        return "warned", kind, f"{detail}: {heard[0].message}"
    return ("right",)


@contextmanager
def _warnings():
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        yield heard


def _place(error):
    frames = traceback.extract_tb(error.__traceback__)
    frames = [frame for frame in frames if "smpsym" in frame.filename or "random_models" in frame.filename]
    return "in " + " < ".join(f"{frame.name}:{frame.lineno}" for frame in frames[:-8:-1])
