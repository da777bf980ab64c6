"""The standby systems of Grabski's chapter 6, from their laws and from the book's kernels."""

from tests.cases.harness import for_cases
from tests.cases.kernels import declared_both_ways
from tests.cases.models import float_model_of, model_of
from tests.cases.rows import Modes, lives

pytestmark = declared_both_ways


@for_cases("cold-standby-exponential")
def test_cold_standby_numbers(case, declared):
    model = model_of(case, declared)
    case.expect("mttf from state 3", model.mttf())
    case.expect("mttf from states 1, 2", [life.mean() for life in lives(model, [1, 2])])
    case.expect("variance", [life.variance() for life in lives(model, model.up)])
    case.expect_curve("reliability", model.reliability, atol=0)
    modes = Modes(float_model_of(case, declared).reliability.formula())
    case.expect("exponents of R(t)", modes.exponents)
    case.expect("coefficients of R(t)", modes.coefficients)


@for_cases("cold-standby-exponential")
def test_cold_standby_kernel(case, declared):
    model = declared(case)
    case.expect_formula("p_12", model.jump_matrix()[1, 2])
    case.expect_formula("p_21", model.jump_matrix()[2, 1])
    case.expect_formula("transform q_21(s)", model.kernel_lst()[2, 1])


@for_cases(
    "cold-standby-exponential",
    "cold-standby-deterministic-repair",
    "cold-standby-exponential-life-fixed-repair",
    "hospital-power",
    "cold-standby-series",
)
def test_mttf_formula(case, declared):
    case.expect_formula("mttf from state 3", declared(case).mttf())


@for_cases("cold-standby-deterministic-repair")
def test_cold_standby_with_fixed_repairs(case, declared):
    model = model_of(case, declared)
    case.expect("mttf", model.mttf())
    case.expect("variance", model.time_to_failure().variance())
    case.expect("p_12, p_21", [model.jump_matrix()[1, 2], model.jump_matrix()[2, 1]])
    case.expect_curve("reliability from state 3 at t = 1, ", model.reliability, atol=0)
    case.expect_curve("reliability from state 3 at t = 1000, ", model.reliability, atol=0)


@for_cases("cold-standby-exponential-life-fixed-repair")
def test_cold_standby_with_exponential_lives_and_fixed_repairs(case, declared):
    life = model_of(case, declared).time_to_failure()
    case.expect("mean and variance", [life.mean(), life.variance()])


@for_cases("hospital-power")
def test_hospital_power_moments(case, declared):
    on_generator, on_mains = lives(model_of(case, declared), [2, 3])
    case.expect("mttf from state 3", on_mains.mean())
    case.expect("mttf from state 2", on_generator.mean())
    case.expect("standard deviation", on_mains.std())
    case.expect("variance", [on_generator.variance(), on_mains.variance()])
    case.expect_formula("Q_21(t)", declared(case).kernel()[2, 1])


@for_cases("hospital-power")
def test_hospital_power_curves(case, declared):
    model = model_of(case, declared)
    modes = Modes(float_model_of(case, declared).reliability.formula())
    case.expect("exponent and coefficient of the slow term", [*modes.exponents, *modes.coefficients])
    case.expect("d, w, A, B in the fast term", modes.oscillation(cosine=-2, sine=-2))
    case.expect_curve("reliability", model.reliability, atol=0)
    case.expect_curve("unavailability", model.unavailability, atol=0)


@for_cases("cold-standby-series")
def test_series_systems_in_cold_standby(case, declared):
    model = model_of(case, declared)
    case.expect("mttf", [life.mean() for life in lives(model, model.up)])
    case.expect("variance", [life.variance() for life in lives(model, model.up)])
    case.expect_curve("reliability", model.reliability, atol=0)
    case.expect_curve("availability", model.availability)
