"""Hold the routes to a measure against each other and against the plain simulator, and say what came of each."""

import math
import pickle
import random
import warnings
from functools import cache

import sympy as sp

import smpsym as sm
from tests.random_models.clocks.cases import SYMBOL
from tests.random_models.clocks.events import IMPULSE, REWARD_RATE, Value, simulated
from tests.random_models.trials import Outcome, OutOfTime, _place

X = sp.Symbol(SYMBOL, positive=True)
LAWS = {
    "exponential": lambda mean: sm.Exponential(1 / mean),
    "erlang": lambda stages, mean: sm.Erlang(int(stages), rate=stages / mean),
    "gamma": lambda shape, mean: sm.Gamma(shape, rate=shape / mean),
    "fixed": sm.Fixed,
    "uniform": lambda low, width: sm.Uniform(low, low + width),
    "two times": lambda first, gap: sm.Mixture([(sp.S.Half, sm.Fixed(first)), (sp.S.Half, sm.Fixed(first + gap))]),
    "weibull": lambda shape, scale: sm.Weibull(shape, scale=scale),
    "lognormal": lambda sigma, median: sm.Lognormal(mu=sp.log(median), sigma=sigma),
}
SCALARS = {
    "mttf": lambda case, m: m.mttf(),
    "unavailability": lambda case, m: m.steady_unavailability(),
    "share of 0": lambda case, m: m.steady_state()[0],
    "failure frequency": lambda case, m: m.failure_frequency(),
    "reward rate": lambda case, m: _reward(case, m).rate(),
}
# The plain simulator does not give these, so the routes are held only against each other.
FURTHER = {
    "second moment": lambda case, m: m.time_to_failure().moment(2),
    "mttf from 1": lambda case, m: m.starting_in({0: sp.S.Half, 1: sp.S.Half}).mttf(),
    "long run from 1": lambda case, m: m.starting_in(1).steady_unavailability(),
    "share of the jumps": lambda case, m: m.jump_steady_state()[1],
    "discounted reward": lambda case, m: _reward(case, m).discounted(sp.S.Half),
    "reward until failure": lambda case, m: _reward(case, m).until(list(case.down)).mean(),
    "hitting probability": lambda case, m: m.hitting_probability(len(case.races) - 1),
}
CURVES = ("reliability", "availability")
MEASURES = (*SCALARS, *CURVES)
# Each method, and the multiple of its stated error that it is allowed. A simulation's is then six standard errors.
METHODS = {"formula": 10, "projection": 10, "simulation": 3}
WITH_A_SYMBOL = ("lambdify", "expression", "pickled")
ROUTES = (*METHODS, *WITH_A_SYMBOL)
# What the manual says is refused, by words of the message.
REFUSALS = {
    "same instant": "a tie",
    "no case for this value": "a value that the formula does not cover",
    "can both ring": "a tie",
    "for good": "the jumps of a process that may come to rest",
    "any order of these times": "no formula at any order of the times",
    "has no kernel": "no kernel",
    "projection cannot follow": "fixed times that the projection cannot follow",
    "projection cannot tell": "a jump that bounded times may rule out",
    "known only by its transform": "a curve with a pause that has a kink",
}


def _reward(case, model):
    return sm.Reward(model, rates={0: REWARD_RATE}, impulses={case.impulse: IMPULSE})


def model_of(case):
    def number(value):
        return X if value == SYMBOL else sp.Rational(value) if case.exact else sp.Float(value)

    def clock(timer):
        law, targets = LAWS[timer.time[0]](*map(number, timer.time[1:])), {}
        for target, chance, restarted in timer.branches:
            key = sm.Restart(target, *restarted) if restarted else target
            targets[key] = targets.get(key, 0) + sp.Rational(chance)
        return sm.Clock(timer.name, law, copies=timer.copies, resume=timer.resume) if timer.name else law, targets

    clocks = {state: list(map(clock, race)) for state, race in enumerate(case.races)}
    return sm.Model.from_clocks(clocks, down=list(case.down), restart=True)


class Routes:
    """The ways to a measure of one case."""

    def __init__(self, case):
        self._case, self._declared = case, cache(lambda: model_of(case))
        self._point = {} if case.value is None else {X: sp.Rational(case.value) if case.exact else float(case.value)}
        self._model = cache(lambda: self._declared().subs(self._point))

    def _function(self, measure):
        return measure if measure in CURVES else lambda model: (SCALARS | FURTHER)[measure](self._case, model)

    def _by(self, method, model, measure):
        if measure in CURVES:
            # A projection's curve with kinks would spend its whole budget on more digits.
            aim = {"rtol": 1e-3} if method == "projection" else {}
            found = getattr(model, measure).evaluate(self._case.time, method=method, **aim)
        else:
            found = model.evaluate(self._function(measure), method=method)
        return Value(float(found.values), METHODS.get(method, 10) * float(found.errors) + 1e-13)

    def value(self, route, measure):
        if route == "formula" and measure in CURVES:
            # A curve's "formula" is a closed form. Whether the model has a kernel for it shows in the method taken.
            model = self._model()._solved_by("formula")
            return self._by("auto", model, measure)
        if route in METHODS:
            return self._by(route, self._model(), measure)
        if route == "pickled":
            copy = pickle.loads(pickle.dumps(self._declared()))
            return self._by("auto", pickle.loads(pickle.dumps(copy.subs(self._point))), measure)
        if route == "lambdify":
            function = sm.lambdify(self._declared(), self._function(measure), [X])
            value = float(function(*[self._case.time] * (measure in CURVES), self._case.value))
        else:
            expression = self._function(measure)(self._declared())
            value = complex(expression.subs(X, sp.Rational(self._case.value)).evalf(15))
            if math.isnan(value.real):
                raise sm.NoClosedFormError("The formula has no case for this value.")
            value = value.real
        return Value(value, 1e-8 * abs(value) + 1e-13 if math.isfinite(value) else 0)


def _attempt(routes, route, measure):
    """Return a value if there is one, and the verdict unless it is found to be wrong."""
    try:
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            found = routes.value(route, measure)
    except sm.SmpsymError as error:
        kind = next((kind for words, kind in REFUSALS.items() if words in str(error)), None)
        return None, ("refused", kind) if kind else ("falsely refused", type(error).__name__, str(error))
    except Exception as error:
        return None, ("crashed", type(error).__name__, f"{error} {_place(error)}")
    if heard and route not in METHODS:
        found = found._replace(margin=math.inf)  # it says that it is off, and not by how much
    return found, ("warned", heard[0].category.__name__) if heard else ("right",)


def outcomes(case, pairs, effort=1.0):
    """Yield an outcome for each pair of a route and a measure. A value must meet all that were found before it.

    `effort` scales the number of the plain simulator's paths.
    """
    routes, slow = Routes(case), set()
    known = {measure: {"events": found} for measure, found in (simulated(case, effort) if effort else {}).items()}
    for route, measure in pairs:
        if route in WITH_A_SYMBOL and (case.value is None or (route == "expression" and measure in CURVES)):
            continue
        if route in WITH_A_SYMBOL and measure in slow and "formula" not in known.get(measure, ()):
            continue  # it would wait for the same projection
        try:
            found, verdict = _attempt(routes, route, measure)
        except OutOfTime as error:
            slow.add(measure)
            yield Outcome(route, measure, (), "out of time", detail=_place(error))
            continue
        others = known.setdefault(measure, {})
        if found and (missed := {name: other for name, other in others.items() if not found.meets(other)}):
            verdict = "wrong", "", f"{found} against {missed}; it meets {sorted(others.keys() - missed)}"
        elif found and not others:
            verdict = ("no oracle",)
        others |= {route: found} if found and verdict[0] != "wrong" else {}
        yield Outcome(route, measure, (), *verdict)


def plan(seed):
    """Return the MTTF, one long-run measure and one curve by each method, and one of them by the other routes."""
    turn = seed // 8 + seed
    measures = ("mttf", MEASURES[1 + turn % 4], CURVES[seed // 32 % 2 ^ seed % 2])
    others = [(route, measures[turn % 3]) for route in WITH_A_SYMBOL]
    return [(method, measure) for measure in measures for method in METHODS] + others


def further_plan(seed):
    """Return two further measures by each method, and the first of them with the symbol left in."""
    measures = random.Random(f"further {seed}").sample(list(FURTHER), 2)
    others = [(route, measures[0]) for route in ("lambdify", "expression")]
    return [(method, measure) for measure in measures for method in METHODS] + others
