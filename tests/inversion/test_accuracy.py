import numpy as np
import pytest

from tests.inversion.random_models import KINDS, excess, trial
from tests.inversion.references import CURVES, reference

SMOOTH_WITH_A_FORMULA = [
    "two_tasks_reliability",
    "two_tasks_availability",
    "duplex_unreliability",
    "duplex_reliability",
]


@pytest.mark.parametrize(
    ("name", "method"), [(name, "auto") for name in CURVES] + [(name, "transform") for name in SMOOTH_WITH_A_FORMULA]
)
def test_a_reference_curve_has_ten_digits(name, method):
    times, truth = reference(name)
    errors = np.abs(CURVES[name]().evaluate(times, method=method).values - truth)
    assert np.all(errors < 1e-10 * (truth if name.startswith("duplex") else 1))


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "heavy tails and delays"])
def test_the_estimate_covers_the_error_of_a_random_model(kind):
    case = trial(kind, seed=1)
    assert excess(case, case.curve.evaluate(case.times)).max() <= 10


@pytest.mark.filterwarnings("ignore::smpsym.AccuracyWarning")
@pytest.mark.parametrize("kind", ["phase type", "gamma and delays", "discrete"])
def test_the_line_is_honest_also_where_it_cannot_be_accurate(kind):
    case = trial(kind, seed=2)
    assert excess(case, case.curve.evaluate(case.times, method="transform")).max() <= 10
