"""Generated code compiles without warnings, runs, and agrees with independent values in every language."""

import math
from functools import cache

import mpmath
import pytest
import sympy as sp
from scipy import special

import smpsym as sm
from smpsym.algebra.expressions.special import GammaTail, GaussIntegral, PowerIntegral
from smpsym.algebra.piecewise.root import Root
from smpsym.model.requests import measure_of
from tests.catalog.names import MODEL_ENTRIES
from tests.export.code.examples import T, c, erlang_pair, k, lam, mu, pair, pair_mttf, single
from tests.export.code.runners import LANGUAGES, Job, run

RATES = [0.3, 1e-9, 40.0]
VALUES = {mu: 1.5, k: 2.5, T: 2.0}
# Each law with its survival function at VALUES, and where that is not smooth.
REPAIRS = {
    "fixed": (sm.Fixed(T), lambda x: 1, [0, 2]),
    "uniform": (sm.Uniform(T, T + k), lambda x: min(1, (4.5 - x) / 2.5), [0, 2, 4.5]),
    "gamma": (sm.Gamma(k, rate=mu), lambda x: special.gammaincc(2.5, 1.5 * float(x)), [0, 1, 50]),
    "rayleigh": (sm.Rayleigh(scale=T), lambda x: mpmath.exp(-x * x / 8), [0, 1, 25]),
    "lognormal": (
        sm.Lognormal(mu=mu, sigma=1 / k),
        lambda x: mpmath.ncdf((1.5 - mpmath.log(x)) * 2.5),
        [0, 1, 10, 200],
    ),
    "gompertz": (sm.Gompertz(k, rate=mu), lambda x: mpmath.exp(-2.5 * mpmath.expm1(1.5 * x)), [0, 1, 3]),
    "cut gamma": (
        sm.minimum(sm.Gamma(100 * k, rate=100 * mu), sm.Fixed(T)),
        lambda x: special.gammaincc(250, 150 * float(x)),
        [0, 1, 1.5, 2],
    ),
}
HOSTILE_STATES = ["*/ int x; /*", "line\nbreak\r\u2028", "ends in \\", "??/", "%{", "é'\"&" + "長" * 70]


def repairs():
    for name, (law, survival, breaks) in REPAIRS.items():
        others = sorted(law._symbols, key=str)
        job = Job(pair(law), "mttf", [lam, *others], [[rate, *map(VALUES.get, others)] for rate in RATES])
        yield name, job, [pair_mttf(rate, survival, breaks) for rate in RATES]


def time_scales():
    for shape in (0.5, 12.0):
        unit = pair_mttf(0.3, lambda x, shape=shape: mpmath.exp(-(x**shape)), [0, 0.8, 1, 1.2, 2, 30, 200])
        scales = [1e-30, 1e30]
        job = Job(pair(sm.Weibull(k, scale=T)), "mttf", [lam, k, T], [[0.3 / x, shape, x] for x in scales])
        yield f"weibull {shape} on any time scale", job, [unit * scale for scale in scales]


def stable_functions():
    z = sp.Symbol("z", real=True)
    model = single(sm.Exponential(lam))
    for function in (PowerIntegral(sp.Rational(5, 2), z, 2), GammaTail(2, z, 3.5, 2), GaussIntegral(3, z, 2)):
        points = [-1.5, 0, 1e-9, 0.7, 3.2, 25, 1e4]
        expected = [float(function.subs(z, sp.Rational(str(point))).evalf(20)) for point in points]
        yield str(function), Job(model, lambda _, f=function: f, [z], [[point] for point in points]), expected
    race = single(sm.minimum(sm.Law.from_hazard(lam - mu), sm.Fixed(T)))
    yield "equal rates", Job(race, "mttf", [lam, mu, T], [[1, 1, 3], [2, 1, 3]]), [3, -math.expm1(-3)]
    x = sp.Dummy("x")
    root = Job(model, lambda _: Root(x * sp.exp(x) - lam, (x, 0, sp.oo)), [lam], [[1e-20], [1e6]])
    yield "root", root, [special.lambertw(value).real for value in (1e-20, 1e6)]


def curves():
    points = [(8760, 1e-4, 1), (3, 1e-9, 1), (1e18, 1e-9, 1), (4, 1.5, 1.5), (0, 1, 1)]
    for stages, measures in ((1, ["reliability"]), (2, ["unreliability"]), (4, ["hazard"])):
        exact = [erlang_pair(rate, speed, stages, time) for time, rate, speed in points]
        for measure in measures:
            job = Job(pair(sm.Erlang(stages, rate=mu)), measure, [lam, mu], points)
            yield f"{measure} with {stages} stages", job, [values[measure] for values in exact]
    series = single(sm.Exponential(lam) + sm.Exponential(mu)).time_to_failure()
    yield "density at equal rates", Job(series, "pdf", [lam, mu], [[2, 3, 3]]), [18 * math.exp(-6)]
    last = Job(
        single(sm.maximum(sm.Exponential(lam), sm.Exponential(lam + mu))), "unreliability", [lam, mu], points[:4]
    )
    yield (
        "a difference of exponentials",
        last,
        [math.expm1(-a * t) * math.expm1(-(a + b) * t) for t, a, b in points[:4]],
    )
    wear = Job(single(sm.Weibull(k, scale=T)), "unreliability", [k, T], [[1, 3, 1e6], [2, 2, 2]])
    yield "tiny weibull unreliability", wear, [1e-18, -math.expm1(-1)]
    early = Job(single(sm.Gamma(k, rate=lam)), "unreliability", [k, lam], [[3, 2.5, 1e-9], [0, 2.5, 1]])
    yield "tiny gamma unreliability", early, [special.gammainc(2.5, 3e-9), 0]
    late = Job(single(sm.Exponential(lam) + sm.Fixed(T)), "unreliability", [lam, T], [[1, 1, 2], [5, 1e-20, 2]])
    yield "delay", late, [0, 3e-20]


def hostile_names():
    names = ["lambda", "gamma", "E", "e", "μ_1", "mu_1", "*/", "a\nb", "x\\", "exp", "v1", "dp", "if", "1", "res", "f"]
    rates = [sp.Symbol(name, positive=True) for name in [*names, "params", "NAN", "t_" * 50]]
    states = [*HOSTILE_STATES, *range(len(rates))]
    clocks = {states[n]: {states[n + 1]: sm.Exponential(rate)} for n, rate in enumerate(rates)}
    point = range(1, len(rates) + 1)
    job = Job(sm.Model.from_clocks(clocks, down=[states[len(rates)]]), "mttf", rates, [point])
    yield "hostile names", job, [sum(1 / n for n in point)]


def edges():
    covered = sm.Model.from_clocks({0: [(sm.Exponential(lam), {0: c, 1: 1 - c})]}, down=[1])
    points = [[1, 0], [1, 1.5], [-1, 0.5], [2, 0.5]]
    yield "invalid values", Job(covered, "mttf", [lam, c], points), [1, math.nan, math.nan, 1]
    yield "no arguments", Job(single(sm.Fixed(3)), "mttf", [], [[]]), [3]
    aged = Job(single(sm.Weibull(2, scale=T).residual(k)), "mttf", [T, k], [[1, 30]])
    yield "far past the scale", aged, [math.sqrt(math.pi) / 2 * special.erfcx(30)]
    cut = single(sm.minimum(sm.Lognormal(mu=0, sigma=1), sm.Fixed(T)))
    yield "symbolic limit alone", Job(cut, "mttf", [T], [[1]]), [math.exp(0.5) * special.ndtr(-1) + 0.5]


def catalogue():
    for name in MODEL_ENTRIES:
        entry = getattr(sm.catalog, name)()
        numbers = {key: value for key, value in entry.values.items() if isinstance(key, sp.Symbol)}
        model = entry.model.subs({key: law for key, law in entry.values.items() if key not in numbers})
        measure = "mttf" if model.down else lambda m: m.steady_state()[m.states[1]]
        args = [symbol for symbol in numbers if symbol in model.parameters]
        expected = measure_of(entry.model.subs(entry.values), measure)
        yield name, Job(model, measure, args, [[numbers[symbol] for symbol in args]]), [float(expected)]


@cache
def cases():
    groups = (repairs, time_scales, stable_functions, curves, hostile_names, edges, catalogue)
    return [case for group in groups for case in group()]


def disagreements(values):
    return {
        name: (found, expected)
        for (name, _, expected), found in zip(cases(), values, strict=True)
        if found != pytest.approx(expected, rel=1e-12, abs=0, nan_ok=True)
    }


@pytest.mark.parametrize("language", LANGUAGES)
def test_generated_code_agrees_with_independent_values_to_twelve_digits(language, tmp_path):
    assert not disagreements(run(language, [job for _, job, _ in cases()], tmp_path))


def test_lambdified_functions_agree_with_the_same_values():
    def values(job):
        function = sm.lambdify(job.model, job.measure, job.args)
        for point in job.points:
            try:
                yield function(*point)
            except sm.ModelError:
                yield math.nan

    assert not disagreements([list(values(job)) for _, job, _ in cases()])
