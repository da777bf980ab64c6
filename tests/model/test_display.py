import cProfile
import html
import re

import sympy as sp

import smpsym as sm

lam = sp.Symbol("lambda", positive=True)
E = sm.Exponential


def test_a_law_shows_its_arguments():
    assert sm.Weibull(2, scale=lam)._repr_markdown_() == r"Weibull($2$, scale = $\lambda$)"


def test_a_model_shows_a_row_for_each_state():
    model = sm.Model.from_clocks({"up": {"failed": E(lam), "retired": sm.Fixed(3)}}, down=["failed"])
    assert model._repr_markdown_().splitlines()[-3:] == [
        r"| up | start | → failed: Exp($\lambda$); → retired: Fixed($3$) |",
        "| failed | down | none |",
        "| retired |  | none |",
    ]


def test_a_large_model_shows_its_first_states():
    shown = sm.Model.from_clocks({k: {k + 1: E(1)} for k in range(499)})._repr_markdown_()
    assert len(shown.splitlines()) < 30
    assert "other 480 states" in shown


def test_names_cannot_act_as_markup():
    name = r"<b>*a*_|[x](y)`$1$\(&"
    model = sm.Model.from_clocks({name: {1: sm.General(name), 2: E(sp.Symbol(name))}})
    for subject in (model, sm.General(name), model.first_passage(name)):
        shown = re.sub("</?span>", "", subject._repr_markdown_())
        assert not any(markup in shown for markup in ("<b>", "*a*", "[x]", "$1$", "_|", "`", r"\("))
        assert "<b>*a*_|[x](y)`$1$" in html.unescape(shown)


def test_a_curve_shows_its_formula_or_else_its_transform():
    assert E(lam).survival._repr_markdown_() == r"**Survival**: $\displaystyle e^{-\lambda t}$"
    model = sm.Model.from_clocks({0: {1: E(1)}, 1: {0: sm.Fixed(1)}}, down=[1])
    assert r"Laplace transform: $\displaystyle \frac{1}{s + 1 - e^{-s}}$" in model.availability._repr_markdown_()


def test_a_large_models_curve_computes_nothing():
    curve = sm.Model.from_clocks({k: {k + 1: E(lam)} for k in range(30)}, down=[30]).reliability
    assert "in terms of 'lambda'" in curve._repr_markdown_()
    assert "_function" not in vars(curve)


def test_a_long_formula_is_not_even_begun(monkeypatch):
    begun = []
    monkeypatch.setattr("smpsym.inversion.function.formula_of", lambda *arguments: begun.append(arguments))
    life = sm.Erlang(30, rate=lam) + sm.Erlang(30, rate=1)
    assert "Laplace transform" in life.pdf._repr_markdown_()
    assert "Laplace transform" in sm.System([life, E(1)], min).at_level(1).reliability._repr_markdown_()
    assert len(begun) <= 1  # that of the exponential component


def test_a_long_product_of_short_curves_is_not_multiplied_out(monkeypatch):
    expansions = []
    monkeypatch.setattr("smpsym.systems.assembly.Assembly.terms", lambda *arguments: expansions.append(arguments))
    units = [sm.Model.from_clocks({0: {1: E(k * lam)}, 1: {0: E(1)}}, down=[1]) for k in range(1, 11)]
    assert "a curve in terms of 'lambda'" in sm.System(units, max).at_level(1).availability._repr_markdown_()
    assert not expansions


def test_the_limit_of_a_display_leaves_no_trace():
    curve = sm.Erlang(50, rate=1).pdf
    shown = curve._repr_markdown_()
    assert "Laplace transform" in shown
    assert curve.formula() == sm.t**49 * sp.exp(-sm.t) / sp.factorial(49)
    assert curve._repr_markdown_() == shown


def test_a_curve_looks_the_same_under_a_profiler():
    with cProfile.Profile():
        shown = E(lam).survival._repr_markdown_()
    assert shown == r"**Survival**: $\displaystyle e^{-\lambda t}$"


def test_a_failing_display_falls_back_on_the_repr(monkeypatch):
    monkeypatch.setattr(sm.Curve, "formula", lambda curve: 1 / 0)
    assert E(1).survival._repr_markdown_() is None


def test_a_long_series_of_plain_lifetimes_shows_its_formula():
    series = sm.System([E(k * lam) for k in range(1, 13)], min).at_level(1)
    assert series.reliability._repr_markdown_() == r"**Reliability**: $\displaystyle e^{-78 \lambda t}$"


def test_the_hazard_of_many_components_is_not_differentiated():
    def hazard(count):
        return sm.System([E(k * lam) for k in range(1, count + 1)], min).at_level(1).hazard._repr_markdown_()

    assert hazard(4) == r"**Hazard**: $\displaystyle 10 \lambda$"
    assert "a curve in terms of 'lambda'" in hazard(9)
