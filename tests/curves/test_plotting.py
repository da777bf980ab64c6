import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp

import smpsym as sm
from smpsym.algebra.printing.captions import formula_caption

E = sm.Exponential


def pair(rate):
    return sm.Model.from_generator([[-2 * rate, 2 * rate, 0], [1, -1 - rate, rate], [0, 1, -1]], down=[2])


@pytest.mark.parametrize("rate", [1e-9, 1, 1e6])
def test_a_survival_curve_is_shown_until_it_has_decayed(rate):
    ax = E(rate).survival.plot()
    times, values = ax.lines[0].get_data()
    np.testing.assert_allclose(values, np.exp(-rate * times), rtol=1e-6)
    assert 1e-4 < values[-1] < 0.011
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xscale()) == ("Time $t$", "Survival", "linear")


def test_a_stiff_model_has_one_horizon_for_reliability_and_another_for_unavailability():
    model = pair(sp.Rational(1, 10**6))
    assert 3 < model.reliability.plot().get_xlim()[1] / 5e11 < 10
    assert 4 < model.unavailability.plot().get_xlim()[1] < 20


def test_changes_on_two_time_scales_are_both_shown():
    ax = sm.Mixture([(0.5, E(1)), (0.5, E(1e-7))]).survival.plot()
    values = ax.lines[0].get_ydata()
    assert ax.get_xscale() == "log"
    assert values[0] > 0.99
    assert values[-1] < 0.011


@pytest.mark.parametrize(
    ("curve", "low", "high"),
    [
        (sm.Weibull(0.5, scale=3).pdf, 3, 200),
        (sm.Uniform(1, 3).hazard, 2.9, 2.999),
        (sm.Law.from_survival(1 / (1 + sm.t)).survival, 10, 1000),
        (sm.Model.from_clocks({0: {1: sm.Fixed(2)}, 1: {0: sm.Fixed(1)}}, down=[1]).availability, 6, 60),
    ],
    ids=["pole", "unbounded", "heavy", "periodic"],
)
def test_awkward_curves_get_a_horizon(curve, low, high):
    assert low <= curve.plot().get_xlim()[1] <= high


def test_a_jump_is_a_gap_with_an_open_and_a_closed_end():
    line, _, before, after = sm.minimum(E(1), sm.Fixed(2)).survival.plot().lines
    times, values = line.get_data()
    assert list(times[np.isnan(values)]) == [2]
    assert before.get_xydata()[0] == pytest.approx([2, np.exp(-2)])
    assert list(after.get_xydata()[0]) == [2, 0]
    assert before.get_markerfacecolor() == "white" != after.get_markerfacecolor()


def test_many_jumps_are_upright_steps():
    (line,) = sm.Empirical(range(1, 41)).cdf.plot().lines
    across, up = np.diff(line.get_xydata(), axis=0).T
    assert across[up > 1e-9].max() < 1e-6
    assert (up > 1e-9).sum() == 40


def test_times_are_an_array_a_span_or_an_end():
    curve = E(1).cdf
    assert list(curve.plot([3, 1, 2]).lines[0].get_xdata()) == [1, 2, 3]
    assert curve.plot((1, 4)).get_xlim() == (1, 4)
    assert curve.plot(7).get_xlim() == (0, 7)
    ax = curve.plot(np.geomspace(1e-6, 1, 9), log=True)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")


def test_overlaid_curves_share_the_longer_horizon_and_keep_the_users_labels():
    _, ax = plt.subplots()
    ax.set_xlabel("Hours")
    assert E(1).survival.plot(ax=ax) is ax
    E(0.1).cdf.plot(ax=ax, label="$5 unit")
    first, second = ax.lines
    assert first.get_xdata()[-1] == second.get_xdata()[-1] > 40
    assert first.get_color() != second.get_color()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Hours", "Probability")
    assert [text.get_text() for text in ax.get_legend().texts] == ["Survival", r"\$5 unit"]


@pytest.mark.parametrize(("rate", "times"), [(sp.Symbol("a"), None), (1, []), (1, [0, np.inf]), (1, [-1, 1])])
def test_a_refused_plot_leaves_no_figure(rate, times):
    figures = plt.get_fignums()
    with pytest.raises(sm.ModelError):
        E(rate).survival.plot(times)
    assert plt.get_fignums() == figures


def test_a_label_may_begin_with_an_underscore():
    ax = E(1).survival.plot(label="_spare")
    E(2).survival.plot(ax=ax, label="_nolegend_")
    assert [text.get_text().strip() for text in ax.get_legend().get_texts()] == ["_spare"]
    assert [text.get_text().strip() for text in ax.legend().get_texts()] == ["_spare"]


def test_labels_are_escaped_where_tex_sets_them():
    with plt.rc_context({"text.usetex": True}):
        ax = E(1).survival.plot(label="_95% of A&B #1")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"\_95\% of A\&B \#1"]
    assert ax.get_xlabel() == "Time $t$"


@pytest.mark.skipif(shutil.which("latex") is None, reason="latex is not installed")
def test_tex_sets_the_formulas_of_labels_without_any_package(tmp_path):
    x, y = sp.symbols("lambda repair_rate", positive=True)
    formulas = [(x + y + 1) / (x + 2 * y + 3), sp.erf(x), sp.binomial(x, 2), sp.Piecewise((x, x < 1), (1, True))]
    formulas += [sp.Symbol("50%"), sp.Symbol("größe"), sp.Min(x, y), sp.Abs(x - y), sp.Heaviside(x - y), sp.Float(1e-9)]
    with plt.rc_context({"text.usetex": True}):
        lines = [(r"100% \input{x} ^~ " + formula_caption(formula)).for_chart() for formula in formulas]
    assert r"\frac" in lines[0]
    (tmp_path / "a.tex").write_text(
        "\n\n".join([r"\documentclass{article}\begin{document}", *lines, r"\end{document}"])
    )
    done = subprocess.run(
        ["latex", "-interaction=nonstopmode", "a.tex"], cwd=tmp_path, capture_output=True, check=False
    )
    assert done.returncode == 0, done.stdout
