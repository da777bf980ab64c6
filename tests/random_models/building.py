"""From a description to smpsym's model, and the measures as smpsym is asked for them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import sympy as sp
from scipy import stats

import smpsym as sm
from tests.random_models.descriptions import Law, Symbolic, decimal


def _triangular(*corners):
    low, mode, high = map(float, corners)
    return stats.triang((mode - low) / (high - low), loc=low, scale=decimal(high - low))


def _rest(chance):
    return decimal(1 - chance) if isinstance(chance, float) else 1 - chance


def _as_law(law):
    """SciPy's distributions have no arithmetic of their own."""
    return law if isinstance(law, sm.Law) else sm.Mixture([(1, law)])


LAWS = {
    "exponential": sm.Exponential,
    "erlang": lambda stages, rate: sm.Erlang(stages, rate=rate),
    "gamma": lambda shape, rate: sm.Gamma(shape, rate=rate),
    "weibull": lambda shape, scale: sm.Weibull(shape, scale=scale),
    "rayleigh": lambda scale: sm.Rayleigh(scale=scale),
    "lognormal": lambda mu, sigma: sm.Lognormal(mu=mu, sigma=sigma),
    "gompertz": lambda shape, rate: sm.Gompertz(shape, rate=rate),
    "uniform": sm.Uniform,
    "fixed": sm.Fixed,
    "coxian": lambda first, second, onward: sm.PhaseType([1, 0], [[-first, first * onward], [0, -second]]),
    "empirical": lambda *samples: sm.Empirical(samples),
    "lomax": lambda shape, scale: sm.Law.from_survival((1 + sm.t / scale) ** -shape),
    "linear hazard": lambda first, slope: sm.Law.from_hazard(first + slope * sm.t),
    "triangular": _triangular,
    "loglogistic": lambda shape, scale: stats.fisk(float(shape), scale=float(scale)),
    "shifted": lambda delay, law: _as_law(law) + delay,
    "multiple": lambda factor, law: factor * _as_law(law),
    "mixture": lambda chance, first, second: sm.Mixture([(chance, first), (_rest(chance), second)]),
    "perhaps never": lambda chance, law: sm.Mixture([(chance, law), (_rest(chance), sm.Fixed(sp.oo))]),
    "sum": lambda first, second: first + second,
    "minimum": sm.minimum,
    "maximum": sm.maximum,
    "residual": lambda age, law: law.residual(age),
}
FROM_SCIPY = {"triangular", "loglogistic"}


def symbol(description, name):
    return sp.Symbol(name, positive=True) if description.positive else sp.Symbol(name)


def built(description, item):
    """Return a number, a `Symbolic` or a `Law` as smpsym takes it."""
    if isinstance(item, Law):
        return LAWS[item.family](*(built(description, x) for x in item.arguments))
    if isinstance(item, Symbolic):
        return built(description, item.factor) * symbol(description, item.name) + built(description, item.offset)
    return sp.Rational(repr(item)) if description.exact else item


def clocks_of(description):
    def pair(clock):
        law, branches = built(description, clock.law), {j: built(description, p) for j, p in clock.branches}
        return sm.Clock(clock.name, law) if clock.name else law, branches if len(branches) > 1 else next(iter(branches))

    return {state: [pair(clock) for clock in row] for state, row in enumerate(description.clocks)}


def model_of(description):
    start = {state: built(description, chance) for state, chance in description.start}
    return sm.Model.from_clocks(clocks_of(description), down=list(description.down), start=start, restart=True)


class Measure(NamedTuple):
    ask: Callable  # of a description and a model
    dimension: int = 0  # the power of time in its unit
    is_curve: bool = False

    def of(self, description):
        """Return the function of a model, which can be pickled."""
        return partial(self.ask, description)


def mttf(description, model):
    return model.mttf()


def second_moment(description, model):
    return model.time_to_failure().moment(2)


def share(description, model):
    return model.steady_state()[description.watched]


def steady_unavailability(description, model):
    return model.steady_unavailability()


def failure_frequency(description, model):
    return model.failure_frequency()


def hitting_probability(description, model):
    return model.hitting_probability(description.watched)


def reward_rate(description, model):
    rates = {state: built(description, amount) for state, amount in description.reward_rates}
    impulses = {(i, j): built(description, amount) for i, j, amount in description.impulses}
    return sm.Reward(model, rates=rates, impulses=impulses).rate()


def availability(description, model):
    return model.availability


def reliability(description, model):
    return model.reliability


# An oracle has a method of the same name for each.
MEASURES = {
    measure.ask.__name__: measure
    for measure in (
        Measure(mttf, 1),
        Measure(second_moment, 2),
        Measure(share),
        Measure(steady_unavailability),
        Measure(failure_frequency, -1),
        Measure(hitting_probability),
        Measure(reward_rate, -1),
        Measure(availability, is_curve=True),
        Measure(reliability, is_curve=True),
    )
}
