import math

import mpmath
import numpy as np
import pytest

import smpsym as sm
from tests.export.code.examples import T, k, lam, mu, pair, single
from tests.export.code.runners import LANGUAGES


def defined(model, measure, args):
    space = {}
    exec(sm.codegen(model, measure, args, name="function"), space)
    return space["function"]


@pytest.mark.parametrize("language", LANGUAGES)
def test_the_header_gives_the_arguments_and_the_model_and_only_needed_routines_follow(language):
    source = sm.codegen(pair(sm.Fixed(T)), "mttf", [lam, T], language=language)
    assert "mttf(lambda_, T)" in source and "the parameter 'lambda'" in source and "1 -> 2 after Fixed(T)" in source
    assert "exprel" in source and "integrate" not in source and "gamma" not in source


def test_generated_python_broadcasts_and_refuses_invalid_values():
    mttf = defined(pair(sm.Exponential(mu)), "mttf", [lam, mu])
    np.testing.assert_allclose(mttf([[0.5], [0.25]], [1, 0]), [[5, 3], [14, 6]], rtol=1e-15)
    with pytest.raises(ValueError, match="mu >= 0"):
        mttf(1, [1, -1])


@pytest.mark.parametrize(("rate", "time"), [(0.3, 2.5), (1e-9, 3)])
def test_generated_python_inverts_a_closed_transform(rate, time):
    def transform(s):
        repaired = (1.5 / (1.5 + rate + s)) ** 2.5
        first = 2 * rate / (2 * rate + s)
        return first * rate * (1 - repaired) / (rate + s) / (1 - first * repaired) / s

    with mpmath.workdps(40):
        expected = float(mpmath.invertlaplace(transform, time))
    unreliability = defined(pair(sm.Gamma(k, rate=mu)), "unreliability", [lam, k, mu])
    assert unreliability([0, time], rate, 2.5, 1.5) == pytest.approx([0, expected], rel=1e-10, abs=0)


def test_the_inversion_warns_where_it_has_lost_its_digits():
    reliability = defined(pair(sm.Gamma(k, rate=mu)), "reliability", [lam, k, mu])
    with pytest.warns(RuntimeWarning, match="may be off"):
        reliability(200, 1, 2.5, 1.5)


def test_a_divergent_integral_is_not_given_a_value():
    mean = defined(single(sm.Law.from_survival(1 / (1 + sm.t**k))), "mttf", [k])
    assert mean(2) == pytest.approx(math.pi / 2, rel=1e-13)
    with pytest.raises(FloatingPointError):
        mean(0.9)


@pytest.mark.parametrize(
    ("repair", "language", "reason"),
    [(sm.Fixed(2), "python", "without delays"), (sm.Gamma(2.5, rate=1), "c", "language='python'")],
)
def test_a_curve_with_no_route_is_refused_with_the_reason(repair, language, reason):
    with pytest.raises(sm.NoClosedFormError, match=reason):
        sm.codegen(pair(repair), "reliability", [lam], language=language)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"language": "C"}, "Did you mean 'c'"),
        ({"language": "matlab"}, "'octave'"),
        ({"name": "my mttf"}, "cannot name"),
        ({"name": "double", "language": "c"}, "already has a meaning"),
    ],
)
def test_a_bad_language_or_name_is_refused(options, message):
    with pytest.raises(sm.ModelError, match=message):
        sm.codegen(single(sm.Exponential(lam)), "mttf", [lam], **options)
