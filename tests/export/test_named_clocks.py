"""Copies, pauses and restarts in a diagram, a notebook's table and the header of generated code."""

import shutil
import subprocess

import pytest
import sympy as sp

import smpsym as sm
from smpsym import Clock, Exponential, Fixed, Model, Restart
from smpsym.export.diagram.layout import lay_out
from tests.export.test_diagram import assert_legible, labels

p = sp.Symbol("p", positive=True)


def pumps(name="life"):
    def rule(failed):
        life = Clock(name, sm.Weibull(2, scale=1000), copies=3 - failed)
        return {failed + 1: life, failed - 1: Clock("repair", Fixed(8), copies=min(failed, 1))}

    return Model.from_rule(0, rule, down=[2, 3])


def interrupted():
    job = Clock("job", Fixed(2), resume=True)
    clocks = {
        0: {3: job, 1: Exponential(1)},
        1: {2: Exponential(2)},
        2: [(Exponential(3), {0: p, Restart(0, "job"): 1 - p})],
    }
    return Model.from_clocks(clocks, down=[3])


def test_arrows_show_the_copies_that_race_and_those_that_are_kept():
    assert labels(pumps()) == {
        (None, 0): [],
        (0, 1): ["life ×3", "keeps life ×2"],
        (1, 0): ["repair", "keeps life ×2"],
        (1, 2): ["life ×2", "keeps life ×1, repair"],
        (2, 1): ["repair", "keeps life ×1"],
        (2, 3): ["life", "keeps repair"],
        (3, 2): ["repair"],
    }
    *laws, rule = (str(note.lines[0]) for note in lay_out(pumps()).notes)
    assert laws == ["life: Weibull(2, 1000)", "repair: Fixed(8)"]
    assert "does not keep or pause" in rule


def test_a_table_tells_the_branch_that_resumes_from_the_one_that_restarts():
    text = interrupted()._repr_markdown_()
    assert "→ 3: job; → 1: Exp($1$) (pauses job) |" in text
    assert "→ 2: Exp($2$) |" in text
    assert "→ 0: Exp($3$) w.p. $p$ (resumes job) or Exp($3$) w.p. $1 - p$ (restarts job) |" in text
    assert "Clocks: job: Fixed($2$)." in text


def test_a_clock_with_no_age_to_lose_gets_no_remark():
    model = Model.from_clocks({0: {Restart(1, "wait"): Clock("wait", Fixed(1))}, 1: {0: Clock("wait", Fixed(1))}})
    assert labels(model)[0, 1] == ["wait"]
    units = Clock("life", Exponential(p), copies=3)
    assert labels(Model.from_clocks({0: {1: units}}))[0, 1] == ["3*p"]
    mixed = Model.from_clocks({0: {1: units}, 1: {0: Fixed(1)}})
    assert labels(mixed)[0, 1] == ["life ×3"]
    assert [str(note.lines[0]) for note in lay_out(mixed).notes] == ["life: Exp(p)"]


def test_nothing_collides():
    assert_legible(sm.draw(interrupted()), 4)
    assert_legible(sm.draw(pumps("$a_% \\")), 4)


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs TeX and pdftotext")
def test_tikz_keeps_a_clocks_name_as_text(tmp_path):
    preamble = r"\documentclass{article}\usepackage{amsmath,tikz}\begin{document}\noindent"
    (tmp_path / "d.tex").write_text(preamble + sm.tikz(pumps("%&#}")) + r"\end{document}", encoding="ascii")
    subprocess.run(["pdflatex", "-halt-on-error", "d.tex"], cwd=tmp_path, capture_output=True, check=True)
    text = subprocess.run(["pdftotext", "d.pdf", "-"], cwd=tmp_path, capture_output=True, check=True).stdout.decode()
    assert "keeps%&#}×2" in "".join(text.split())


def test_generated_code_describes_named_clocks_and_restarts():
    repair = Clock("repair", Fixed(1))
    clocks = {0: [(repair, 1), (Exponential(1), {0: p, Restart(0, "repair"): 1 - p})]}
    source = str(sm.codegen(Model.from_clocks(clocks, down=[1]), "mttf", [p]))
    assert "0 -> 1 after Clock('repair', Fixed(1))" in source
    assert "0 -> 0 (p) or Restart(0, 'repair') (1 - p) after Exponential(1)" in source
    assert "A Clock keeps its age" in source
