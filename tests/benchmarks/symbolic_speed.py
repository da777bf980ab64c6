"""The aims for formulas: 50 ms a kernel entry, 100 ms for an MTTF or R~(s), 50 ms for a closed-form R(t)."""

import sympy as sp

import smpsym as sm
from tests.benchmarks.timing import Timing, cpu_seconds, show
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


def kernel_entries():
    for name, entry in ENTRIES.items():
        seconds = cpu_seconds(lambda _, entry=entry: sm.Model.from_kernel([[0, entry], [0, 0]]).kernel_lst())
        yield Timing(name, seconds, 0.05)


def published_formulas():
    for name in MODEL_ENTRIES:
        build = getattr(sm.catalog, name)
        if build().model.down:
            yield Timing(f"{name}: MTTF", cpu_seconds(lambda entry: entry.model.mttf(), build), 0.1)
        if name not in ONLY_MOMENTS and build().model.down:
            yield Timing(f"{name}: R~(s)", cpu_seconds(lambda entry: entry.model.reliability.laplace(), build), 0.1)


def closed_forms():
    for name in RATIONAL:
        entry = getattr(sm.catalog, name)()
        seconds = cpu_seconds(
            lambda model: model.reliability.formula(), lambda entry=entry: entry.model.subs(entry.values)
        )
        yield Timing(name, seconds, 0.05)


def main():
    over = show("A kernel entry, read, checked and transformed (aim: 50 ms)", kernel_entries())
    over += show("A published model's formulas, in symbols (aim: 100 ms)", published_formulas())
    over += show("R(t) in closed form, with the published values (aim: 50 ms)", closed_forms())
    print(f"\n{over} over the aim.")


if __name__ == "__main__":
    main()
