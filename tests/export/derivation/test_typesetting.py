import re

import pytest
import sympy as sp

import smpsym as sm
from smpsym.algebra.piecewise.labels import latex_text, math_text
from smpsym.algebra.printing.typesetting import latex_formula, latex_name
from smpsym.export.derivation.widths import broken, width
from tests.export.derivation.helpers import assert_fits, degrading, lam, mu, needs_tex, pair, parallel, typeset

HOSTILE = [
    "a_b%c&d",
    "#1 $x$ {",
    "} \\input{x}",
    '"it\'s" */',
    "two\n\nlines",
    "częściowa é",
    "Отказ λ₁ 故障",
    "^~" * 45,
]


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("lam", r"\lambda"),
        ("kap", r"\kappa"),
        ("mu_A", r"\mu_{A}"),
        ("alphaA", r"\alpha_{A}"),
        ("TA", "T_{A}"),
        ("c12", "c_{12}"),
        (r"\lambda_{12}", r"\lambda_{12}"),
        ("number", r"\mathit{number}"),
        ("a%b", r"\text{a}\%\text{b}"),
    ],
)
def test_names_are_set_as_an_author_would(name, latex):
    assert latex_name(name) == latex


def test_a_derivative_of_a_transform_has_a_prime():
    mean = sm.minimum(sm.General("B"), sm.Erlang(2, rate=lam)).mean()
    assert r"\tilde{b}^{\prime}(\lambda)" in latex_formula(mean)


def test_the_text_has_the_kernel_its_transform_the_system_and_the_result_in_order():
    latex = sm.derive(degrading(sm.General("B")), "mttf").latex()
    parts = ["(degraded)", "Q_{10}(t) &=", r"\tilde{q}_{ij}(s)", r"p_{10} &= \tilde{b}(\nu)", "m_{1} &="]
    parts += [r"\tau_{1} &= m_{1} + p_{10} \tau_{0}", r"\mathrm{MTTF} &="]
    assert [latex.index(part) for part in parts] == sorted(latex.index(part) for part in parts)


def test_long_run_measures_are_written_in_the_fields_notation():
    latex = sm.derive(degrading(sm.General("B")), "steady_availability", names={"nu": "kappa"}).latex()
    assert r"\frac{\nu_{0} m_{0} + \nu_{1} m_{1}}{\nu_{0} m_{0} + \nu_{1} m_{1} + \nu_{2} m_{2}}" in latex


def test_renaming_reaches_parameters_letters_and_single_symbols():
    derivation = sm.derive(pair(), "mttf", names={lam: "lam_F", "tau": "T", "MTTF": r"$\mathrm{E}[T]$"})
    assert r"\mathrm{E}[T] &= T_{0} = \frac{3 \lambda_{F} + \mu}{2 \lambda_{F}^{2}}" in derivation.latex()
    assert derivation.steps[0].rhs.free_symbols == {lam, mu}


def test_the_notebook_shows_any_script_and_no_latex_outside_formulas():
    model = sm.Model.from_clocks({"故障 *x*": {"down": sm.Exponential(lam)}}, down=["down"])
    markdown = sm.derive(model, "mttf")._repr_markdown_()
    assert r"\text{(故障 *x*)}" in markdown
    assert "\\" not in re.sub(r"\$\$.*?\$\$|\$.*?\$", "", markdown, flags=re.DOTALL)


def test_breaking_a_sum_loses_nothing_and_starts_lines_with_signs():
    latex = latex_formula(sp.expand((lam - mu + 2) ** 7))
    lines = broken(latex, 20)
    assert "".join(lines).replace(" ", "") == latex.replace(" ", "")
    assert all(line[0] in "+-" for line in lines[1:]) and max(map(width, lines)) <= 20


@needs_tex
def test_hostile_names_compile_and_fit(tmp_path):
    rates = [sp.Symbol(name, positive=True) for name in HOSTILE]
    steps = zip(HOSTILE, HOSTILE[1:], rates, strict=False)
    clocks = {here: {there: sm.Exponential(rate), HOSTILE[0]: sm.General(there)} for here, there, rate in steps}
    model = sm.Model.from_clocks(clocks, down=[HOSTILE[-1]])
    markov = sm.Model.from_clocks({HOSTILE[0]: {HOSTILE[1]: sm.Exponential(sum(rates))}}, down=[HOSTILE[1]])
    fragments = [sm.derive(item, "mttf").latex() for item in (model, model.generic(), markov)]
    alphabet = [chr(code) for code in (*range(0x500), *range(0x2000, 0x2200))]
    fragments += [f"{latex_text(letter)} ${{}}{math_text(letter)}$" for letter in alphabet]
    assert_fits(fragments, tmp_path, setup=r"\sloppy")


@needs_tex
def test_long_formulas_fit_one_of_two_columns(tmp_path):
    three = sm.Model.from_rule(
        3, lambda k: {k - 1: sm.Exponential(k * lam), min(k + 1, 3): sm.Exponential(mu)} if k else {}, down=[0]
    )
    jobs = [
        (parallel(3), "mttf", "reliability"),
        (pair(), "reliability", "hazard"),
        (three, "reliability"),
        (degrading(sm.Uniform(mu, 2 * mu)), "availability", lambda m: m.time_to_failure().variance()),
    ]
    fragments = [sm.derive(*job, width=24).latex() for job in jobs]
    assert_fits(fragments, tmp_path, setup=r"\setlength{\textwidth}{24em}")


@needs_tex
def test_a_saved_document_compiles(tmp_path):
    sm.derive(pair(), "mttf").save(tmp_path / "mttf.tex")
    assert "Output written" in typeset(tmp_path / "mttf.tex")


def test_saving_as_a_pdf_is_refused(tmp_path):
    with pytest.raises(sm.ModelError, match=r"\.tex"):
        sm.derive(pair(), "mttf").save(tmp_path / "mttf.pdf")
    assert not list(tmp_path.iterdir())
