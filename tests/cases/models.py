"""The models of the worked examples: `model_of(case)` with its exact numbers, or `symbolic_model(case)`.

Most are catalogue entries, so the cases test the catalogue too.
"""

import functools

import sympy as sp

import smpsym as sm
from smpsym import catalog
from tests.cases.harness import TABLES


def positive(names):
    return sp.symbols(names, positive=True)


def ids_starting(*prefixes):
    return [name for name in TABLES if name.startswith(prefixes)]


def series_two_general_repair():
    lam1, lam2, mu1, mu2 = positive("lam1 lam2 mu1 mu2")
    repairs = {1: {3: sm.Erlang(2, rate=mu1)}, 2: {3: sm.Erlang(3, rate=mu2)}}
    return sm.Model.from_clocks(repairs | {3: {1: sm.Exponential(lam1), 2: sm.Exponential(lam2)}}, down=[1, 2], start=3)


def two_task_machine_exponential_repair():
    p, beta, alpha1, alpha2, lam1, lam2, mu1, mu2 = positive("p beta alpha1 alpha2 lam1 lam2 mu1 mu2")
    clocks = {
        1: [(sm.Exponential(beta), {2: p, 3: 1 - p})],
        2: {1: sm.Erlang(2, rate=alpha1), 4: sm.Exponential(lam1)},
        3: {1: sm.Erlang(2, rate=alpha2), 5: sm.Exponential(lam2)},
        4: {1: sm.Exponential(mu1)},
        5: {1: sm.Exponential(mu2)},
    }
    return sm.Model.from_clocks(clocks, down=[4, 5])


def cold_standby_exponential_life_fixed_repair():
    a, lamA, lamB, TA, TB = positive("a lamA lamB TA TB")
    to_2, to_1 = (sp.Piecewise((0, sm.t < repair), (a, True)) for repair in (TA, TB))
    jumps = [[0, 0, 0, 0], [1 - to_2, 0, to_2, 0], [1 - to_1, to_1, 0, 0], [1 - a, a, 0, 0]]
    return sm.Model.from_jumps(jumps, [None, *map(sm.Exponential, (lamB, lamA, lamA))], down=[0], start=3)


def multistage_as_transformed():
    rates = sp.zeros(7)
    for i in range(3):
        c, lam, alpha, beta, gamma = positive([f"{name}{i + 1}" for name in ("c", "lam", "alpha", "beta", "gamma")])
        rates[i, (i + 1) % 3] = rates[i + 3, (i + 1) % 3] = gamma
        rates[i, i + 3], rates[i, 6], rates[i + 3, 6] = alpha, lam, c * beta
    return sm.Model.from_generator(rates - sp.diag(*(rates * sp.ones(7, 1))), states=range(1, 8), down=[7])


def rykov_with(repair):
    return lambda: catalog.three_state_degradation().model.subs({"B": repair})


def rykov_five_state(absorbing):
    """The hazards as the case states them, although three of them are those of Erlang laws."""
    x, tenth = sm.t, sp.Rational(1, 10)
    hazards = {
        1: {2: x / 2},
        2: {3: tenth + x / 10, 1: 4 * x / (1 + 2 * x)},
        3: {4: x / (1 + x), 2: 4 * x / 5},
        4: {5: 3 * tenth, 3: 2 * tenth + x / 2},
        5: {} if absorbing else {4: 9 * x / (4 + 6 * x)},
    }
    clocks = {i: {j: sm.Law.from_hazard(hazard) for j, hazard in row.items()} for i, row in hazards.items()}
    return sm.Model.from_clocks(clocks, down=[5])


def multitask_rounded_inputs():
    given = TABLES["multitask-rounded-inputs"]["parameters"]
    a, fail, mean = ([sp.Rational(value) for value in given[name]] for name in ("a", "fail", "mean"))
    targets = [*({k + 4: 1 - fail[k], 7: fail[k]} for k in range(3)), *[dict(enumerate(a, start=1))] * 3]
    return sm.Model.from_clocks({i + 1: [(sm.Law.from_moments(mean[i]), targets[i])] for i in range(6)}, down=[7])


def _model(entry, **options):
    return lambda: entry(**options).model


def _with_its_values(entry):
    """For a case that has its numbers in its text, not as parameters."""
    return lambda: entry().model.subs({symbol: sp.Rational(str(value)) for symbol, value in entry().values.items()})


_mu, _d, _theta = positive("mu d theta")
_BUILDERS = {
    "finite-birth-death": _model(catalog.markov_birth_death),
    "markov-alternating": _model(catalog.repairable_unit),
    "series-two-markov": _model(catalog.series_pair),
    "series-two-general-repair": series_two_general_repair,
    "first-passage-three-state": _with_its_values(catalog.three_state_passage),
    "alternating-erlang": _with_its_values(catalog.alternating_erlang),
    "limiting-three-state": _with_its_values(catalog.three_state_cycle),
    "two-task-machine": _model(catalog.two_task_machine),
    "two-task-machine-exponential-repair": two_task_machine_exponential_repair,
    "cold-standby-exponential": _model(catalog.cold_standby),
    "cold-standby-deterministic-repair": _model(catalog.cold_standby_fixed_repair),
    "cold-standby-exponential-life-fixed-repair": cold_standby_exponential_life_fixed_repair,
    "hospital-power": _model(catalog.hospital_power),
    "cold-standby-series": _model(catalog.cold_standby_series),
    "multistage-exponential": _model(catalog.multistage_operation),
    "multistage-exponential-as-transformed": multistage_as_transformed,
    "multistage-deterministic": _model(catalog.multistage_fixed_stages),
    "container-transport": _model(catalog.container_transport),
    "ship-engine-weibull": _model(catalog.engine_load),
    "multitask": _model(catalog.multitask_operation),
    "multitask-rounded-inputs": multitask_rounded_inputs,
    "cocozza": _model(catalog.sequential_maintenance),  # a service restarts: not the "-resume" cases
    "el-damcese-rayleigh-pm": _model(catalog.series_parallel),
    "el-damcese-rayleigh-no-pm": _model(catalog.series_parallel, maintenance=False),
    "el-damcese-exponential-pm": _model(catalog.series_parallel, laws="exponential"),
    "el-damcese-exponential-no-pm": _model(catalog.series_parallel, laws="exponential", maintenance=False),
    "rykov-general-repair": _model(catalog.three_state_degradation),
    "rykov-exponential": rykov_with(sm.Exponential(_mu)),
    "rykov-erlang": rykov_with(sm.Erlang(3, rate=_mu)),
    "rykov-deterministic": rykov_with(sm.Fixed(_d)),
    "rykov-weibull": rykov_with(sm.Weibull(2, scale=_theta)),
    "rykov-heavy-weibull": rykov_with(sm.Weibull(sp.Rational(1, 2), scale=_theta)),
    "rykov-five-state": functools.partial(rykov_five_state, absorbing=False),
    "rykov-five-state-absorbing": functools.partial(rykov_five_state, absorbing=True),
}


def by_case(builders):
    """Return a function from a case to its model, built once. The longest key that its id starts with decides."""
    built = functools.cache(lambda key: builders[key]())
    return lambda case: built(max((key for key in builders if case.id.startswith(key)), key=len))


symbolic_model = by_case(_BUILDERS)


def values_for(model, case):
    """Return the case's number for each parameter of the model. A list x gives x1, x2 and so on."""
    numbers = case.parameters
    for name, value in case.parameters.items():
        if isinstance(value, list):
            numbers |= {f"{name}{position}": item for position, item in enumerate(value, start=1)}
    return {symbol: numbers[symbol.name] for symbol in model.parameters}


def model_of(case, declared=symbolic_model):
    model = declared(case)
    return model.subs(values_for(model, case))


def float_model_of(case, declared=symbolic_model):
    """The model as the catalogue's values give it: results are floats, and poles are written out."""
    model = declared(case)
    return model.subs({symbol: float(value) for symbol, value in values_for(model, case).items()})
