import html
import re
import sys

import sympy as sp

import smpsym as sm
from smpsym.curves import display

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


def test_endless_work_is_given_up(monkeypatch):
    def endless(curve):
        while True:
            (lambda: None)()

    monkeypatch.setattr(sm.Curve, "formula", endless)
    monkeypatch.setattr(display, "_MAX_CALLS", 20_000)
    assert "Laplace transform" in E(1).survival._repr_markdown_()
    assert sys.getprofile() is None


def test_a_failing_display_falls_back_on_the_repr(monkeypatch):
    monkeypatch.setattr(sm.Curve, "formula", lambda curve: 1 / 0)
    assert E(1).survival._repr_markdown_() is None
