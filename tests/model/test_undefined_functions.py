import pytest
import sympy as sp

import smpsym as sm
from smpsym import s, t


def test_an_undefined_transform_takes_a_law():
    f = sp.Function("f")
    q = [[0, 1 / (s + 1), 0], [f(s + 1), 0, (1 - f(s + 1)) / (s + 1)], [0, 0, 0]]
    model = sm.Model.from_lst(q, down=[2]).subs({f: sm.Fixed(1)})
    assert sp.simplify(model.mttf() - 1 - 1 / (1 - sp.exp(-1))) == 0
    # No repair ends before t = 1, so the life is two exponential stages until then.
    assert model.reliability(0.5) == pytest.approx(1.5 * float(sp.exp(-0.5)), rel=1e-10)


def test_a_race_that_always_ties_is_not_taken_for_an_absorbing_state():
    F, G, x = sp.Function("F"), sp.Function("G"), sp.Symbol("x")
    wins = [sp.Integral((1 - other(x)) * own(x).diff(x), (x, 0, t)) for own, other in ((F, G), (G, F))]
    model = sm.Model.from_kernel([[0, *wins], [0, 0, 0], [0, 0, 0]])
    with pytest.raises(sm.ModelError, match="State the tie as a branch"):
        model.subs({F: sm.Fixed(1), G: sm.Fixed(1)})
