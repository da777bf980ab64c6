import pytest
import sympy as sp

import smpsym as sm
from smpsym.measure import measure, measures_of
from smpsym.model.requests import measure_names

lam = sp.Symbol("lam", positive=True)


class WithMoreMeasures(sm.Model):
    @measure("scalar", "mean time between failures", "MTBF")
    def mtbf(self):
        return 1 / self.failure_frequency()

    def doubled_life(self):
        return 2 * self.mttf()


UNIT = WithMoreMeasures.from_generator([[-lam, lam], [2, -2]], down=[1])


def test_a_marked_method_is_a_measure_everywhere():
    assert sm.lambdify(UNIT, "mtbf", [lam])(0.25) == pytest.approx(4.5)
    assert sm.sweep(UNIT, "mtbf", {lam: [1, 2]}).values == pytest.approx([1.5, 1])
    derivation = sm.derive(UNIT, "mtbf")
    assert "mean time between failures" in derivation.latex()
    assert derivation.steps[-1].lhs.name == "MTBF"


def test_a_method_of_a_users_subclass_needs_no_mark_and_no_annotation():
    assert "doubled_life" not in measures_of(WithMoreMeasures)
    assert sm.lambdify(UNIT, "doubled_life", [lam])(0.25) == pytest.approx(8)


@pytest.mark.parametrize(
    ("owner", "names"),
    [
        (sm.Law, "cdf hazard lst mean pdf std survival variance"),
        (sm.Reward, "expected_total rate variance_of_total variance_rate"),
        (sm.CountableModel, "stationary_series mttf"),
        (sm.PeriodicChain, "average_failure_rate period start_time"),
        (sm.Model, "asymptotic_failure_rate asymptotic_reliability_factor maintainability"),
    ],
)
def test_the_names_that_a_release_accepted_are_still_accepted(owner, names):
    assert set(names.split()) <= set(measure_names(owner))
