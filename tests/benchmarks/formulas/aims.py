"""Work with a fixed aim: kernel entries, published models, programs and closed forms of R(t)."""

import math
from functools import partial

import sympy as sp

import smpsym as sm
from smpsym.algebra.linear.evaluator import Recorder
from smpsym.model.requests import resolve
from tests.benchmarks.formulas.families import birth_death, cyclic, one_out_of, parallel
from tests.benchmarks.formulas.problems import QUANTITIES
from tests.benchmarks.formulas.tables import milliseconds, print_table, verdict
from tests.benchmarks.formulas.trials import attempt
from tests.catalog.names import MODEL_ENTRIES

t, x = sm.t, sp.Symbol("x")
lam, mu, T, k = sp.symbols("lam mu T k", positive=True)
F = sp.Function("F")
ENTRIES = {
    "exponential": 1 - sp.exp(-lam * t),
    "Erlang": 1 - (1 + mu * t) * sp.exp(-mu * t),
    "gamma": sp.lowergamma(k, mu * t) / sp.gamma(k),
    "Rayleigh": 1 - sp.exp(-lam * t**2 / 2),
    "Weibull": 1 - sp.exp(-((t / T) ** k)),
    "fixed delay": sp.Heaviside(t - T),
    "uniform": sp.Min(t / T, 1),
    "exponential cut off at T": sp.Piecewise((1 - sp.exp(-lam * t), t < T), (1, True)),
    "integral of a race": sp.Integral((lam + mu) * sp.exp(-lam * x) * sp.exp(-mu * x), (x, 0, t)),
    "undefined function": F(t),
}
ONLY_MOMENTS = {"car_speed", "maintenance_income", "maintenance_net"}
RATIONAL = ["hospital_power", "cold_standby", "cold_standby_series", "two_task_machine", "multistage_operation"]


_CAP_SECONDS = 30


def _timed(trial, work, prepare):
    subject = prepare()
    with trial.timed(_CAP_SECONDS):
        work(subject)


def _cells(name, aim, work, prepare=lambda: None):
    trial = attempt(_timed, work, prepare)
    met = not trial.failure and trial.seconds <= aim
    return [
        name,
        trial.failure or milliseconds(trial.seconds),
        milliseconds(aim),
        f"{trial.mebibytes or 0:.0f}",
        verdict(met),
    ]


def _kernel_entries():
    for name, entry in ENTRIES.items():
        yield _cells(name, 0.05, lambda _, entry=entry: sm.Model.from_kernel([[0, entry], [0, 0]]).kernel_lst())


def _published_formulas():
    for name in MODEL_ENTRIES:
        model = getattr(sm.catalog, name)().model
        for quantity in () if not model.down else ("MTTF",) if name in ONLY_MOMENTS else ("MTTF", "R~(s)"):
            yield _cells(f"{name}: {quantity}", 0.1, QUANTITIES[quantity], lambda model=model: model)


def _programs():
    for member in (one_out_of(200), birth_death(30), cyclic(10), parallel(7)):
        for quantity in QUANTITIES:
            yield _cells(f"{member.name}: program for {quantity}", 1, partial(_recorded, member, quantity))
    yield _cells("birth-death, 1,000 levels: MTTF lambdified and called", 5, _lambdified, lambda: birth_death(1000))


def _recorded(member, quantity, _):
    model = member.declare()
    if quantity == "R~(s)":
        return model.reliability._function.laplace(Recorder())
    return resolve(model, "mttf" if quantity == "MTTF" else QUANTITIES[quantity])


def _lambdified(member):
    model = member.declare()
    parameters = list(model.parameters)
    value = sm.lambdify(model, "mttf", parameters)(*[1.0] * len(parameters))
    # With all rates 1, the climb from level i takes i + 1.
    assert math.isclose(value, 1000 * 1001 / 2)


def _inverted(trial, model):
    with trial.timed(_CAP_SECONDS):
        formula = model().reliability.formula()
    trial.value = complex(formula.evalf(20, subs={t: 100}))


def _inverted_by_sympy(trial, transform):
    with trial.timed():
        formula = sp.inverse_laplace_transform(transform, sm.s, sp.Symbol("t", positive=True))
    if formula.has(sp.InverseLaplaceTransform):
        trial.failure = "unevaluated"
    else:
        trial.value = complex(formula.evalf(20, subs=dict.fromkeys(formula.free_symbols, 100)))


def _closed_form(name, aim, model):
    ours = attempt(_inverted, model)
    transform = model().reliability.laplace()
    peer = attempt(_inverted_by_sympy, transform.xreplace({x: sp.Rational(str(x)) for x in transform.atoms(sp.Float)}))
    if not ours.failure:
        for value in (float(model().reliability(100)), *([] if peer.failure else [peer.value])):
            assert abs(ours.value - value) < 1e-7, f"The closed form of {name} is {ours.value} at 100, not {value}."
    times = (trial.failure or milliseconds(trial.seconds) for trial in (ours, peer))
    return [name, *times, milliseconds(aim), verdict(not ours.failure and ours.seconds <= aim)]


def _closed_forms():
    for name in RATIONAL:
        entry = getattr(sm.catalog, name)()
        yield _closed_form(name, 0.05, partial(entry.model.subs, entry.values))
    for name, rate in {"floats": 0.013, "stiff floats": 1e-6, "fractions": sp.Rational(1, 70)}.items():
        yield _closed_form(f"degree 50, {name}", 1, lambda rate=rate: one_out_of(50).declare().subs({lam: rate, mu: 1}))


def main():
    header = ["Work", "ms", "Aim", "MiB", "Target"]
    print_table("Programs", "A program is what `derive`, `lambdify` and `codegen` start from.", header, _programs())
    print_table(
        "R(t) in closed form",
        "smpsym starts from the symbolic model and the values. SymPy is given R~(s) in exact fractions.",
        ["Model", "smpsym, ms", "inverse_laplace_transform, ms", "Aim", "Target"],
        _closed_forms(),
    )
    print_table("Kernel entries", "Each is read, checked and transformed.", header, _kernel_entries())
    print_table("Published models", "All parameters are symbols.", header, _published_formulas())
