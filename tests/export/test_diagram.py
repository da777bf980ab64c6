import shutil
import subprocess
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.patches import PathPatch

import smpsym as sm
from smpsym.export.diagram.layout import MAX_DIAGRAM_STATES, lay_out

lam, mu, p, T = sp.symbols("lambda mu p T", positive=True)
E = sm.Exponential
HOSTILE = ["a_b % & #", "$x$ {", "} \\", 'Größe "q"\n[é]', "*/ ^~", "\\input{x}"]


def hostile():
    laws = [E(sp.Symbol("a$_%")), sm.General("re$pair\\"), sm.Weibull(2, scale=8.5), E(sp.Symbol("μ_1")), sm.Fixed(T)]
    clocks = {a: {b: law} for a, b, law in zip(HOSTILE, HOSTILE[1:], laws, strict=False)}
    return sm.Model.from_clocks(clocks, down=[HOSTILE[-1]], start={HOSTILE[0]: p, HOSTILE[2]: 1 - p})


def two_pools():
    def rule(state):
        a, b = state
        moves = {(a + 1, b): (4 - a) * lam, (a, b + 1): (2 - b) * p, (a - 1, b): a * mu, (a, b - 1): b / T}
        return {target: E(rate) for target, rate in moves.items() if rate != 0}

    return sm.Model.from_rule((0, 0), rule, down=lambda state: sum(state) > 4)


def wear():
    clocks = {k: {"failed": E((k + 1) * lam), (k + 1) % 14: sm.Fixed(T)} for k in range(14)}
    return sm.Model.from_clocks({**clocks, "failed": {0: sm.General("B")}}, down=["failed"])


def labels(model):
    return {(arrow.source, arrow.target): [str(line) for line in arrow.label.lines] for arrow in lay_out(model).arrows}


def assert_legible(ax, states):
    """Judge by what Matplotlib renders, not by the layout's own measurements."""
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent().padded(-0.5) for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(ax.bbox.contains(*corner) for box in boxes for corner in box.corners())
    outlines = [patch.get_path() for patch in ax.patches if patch.get_zorder() == 2]
    assert len(outlines) >= states
    for shaft in (patch for patch in ax.patches if isinstance(patch, PathPatch)):
        for piece, _ in shaft.get_path().iter_bezier():
            points = piece(np.linspace(0.03, 0.97, 60))
            assert piece.degree == 0 or not any(outline.contains_points(points).any() for outline in outlines)
    for box in boxes:
        corners = ax.transData.inverted().transform(box.corners())
        assert all(outline.contains_points(corners).sum() in (0, 4) for outline in outlines)


@pytest.mark.parametrize("make", [two_pools, wear, hostile])
def test_nothing_collides(make):
    model = make()
    assert_legible(sm.draw(model), len(model.states))


@settings(max_examples=4)
@given(st.sets(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=4, max_size=14))
def test_nothing_collides_in_a_random_graph(jumps):
    model = sm.Model.from_clocks({i: {j: E(1 + i + j) for k, j in sorted(jumps) if k == i} for i in range(7)})
    assert_legible(sm.draw(model), 7)
    plt.close()


def test_text_shrinks_with_small_axes():
    _, (ax, _) = plt.subplots(1, 2, figsize=(5, 2), dpi=200)
    assert sm.draw(hostile(), ax) is ax
    assert_legible(ax, len(HOSTILE))


def test_each_arrow_joins_its_own_states():
    diagram = lay_out(sm.Model.from_clocks({0: {0: sm.Fixed(1), 1: E(1)}, 1: {0: E(2), 2: E(3)}}))
    assert {(arrow.source, arrow.target) for arrow in diagram.arrows} == {(None, 0), (0, 0), (0, 1), (1, 0), (1, 2)}
    for arrow in diagram.arrows:
        assert abs(diagram.nodes[arrow.target].distance(arrow.arc.controls[-1])) < 1.5
        assert arrow.source is None or abs(diagram.nodes[arrow.source].distance(arrow.arc.controls[0])) < 1.5
    there, back = (arrow.arc.at(0.5) for arrow in diagram.arrows if {arrow.source, arrow.target} == {0, 1})
    assert abs(there - back) > 8


def test_a_chain_runs_from_left_to_right():
    centres = [node.centre for node in lay_out(sm.Model.from_clocks({k: {k + 1: E(1)} for k in range(4)})).nodes]
    assert np.all(np.diff(centres).real > 0)
    assert np.all(np.diff(centres).imag == 0)


def test_arrows_say_what_was_declared():
    assert labels(sm.Model.from_generator([[-lam, lam], [0.5, -0.5]])) == {
        (0, 1): ["lambda"],
        (1, 0): ["0.5"],
        (None, 0): [],
    }
    racing = sm.Model.from_clocks({0: [(sm.Fixed(T), {1: p, 2: 1 - p}), (E(lam), 2)]})
    assert labels(racing)[0, 2] == ["Fixed(T) w.p. 1 - p", "Exp(lambda)"]
    jumping = sm.Model.from_jumps([[0, p, 1 - p], [0, 0, 0], [0, 0, 0]], [sm.Fixed(T), None, None])
    assert labels(jumping)[0, 1] == ["p"]
    assert [str(line) for line in lay_out(jumping).nodes[0].lines] == ["0", "Fixed(T)"]
    assert labels(jumping.generic())[0, 2] == ["p_02"]
    assert labels(sm.Model.from_lst([[0, mu / (mu + sm.s)], [0, 0]]))[0, 1] == ["mu/(mu + s)"]
    step = sp.Piecewise((0, sm.t < 1), (1, True))
    assert labels(sm.Model.from_kernel([[0, step], [0, 0]]))[0, 1] == ["Q_01(t)"]


def test_a_long_label_becomes_a_note():
    model = sm.Model.from_clocks({0: {1: sm.Mixture([(p, sm.Fixed(T)), (1 - p, sm.Lognormal(mu=1, sigma=2))])}})
    assert labels(model)[0, 1] == ["[1]"]
    assert str(lay_out(model).notes[0].lines[0]) == "[1] Mixture(Fixed(T) w.p. p, Lognormal(1, 2) w.p. 1 - p)"


def test_down_states_are_marked_and_the_source_is_reproducible():
    source = sm.tikz(hostile())
    assert source == sm.tikz(hostile())
    assert [line.startswith(r"  \node[down") for line in source.splitlines() if "minimum" in line] == [0] * 5 + [1]


def test_states_that_print_alike_are_told_apart():
    assert [text.get_text() for text in sm.draw(sm.Model.from_clocks({1: {"1": E(2)}, "1": {}})).texts][:2] == [
        "1",
        "'1'",
    ]


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs TeX and pdftotext")
def test_tikz_compiles_within_the_page_and_keeps_names_as_text(tmp_path):
    pictures = "\n\n".join(r"\noindent" + sm.tikz(model) for model in (hostile(), sm.catalog.cold_standby().model))
    preamble = r"\documentclass{article}\usepackage{amsmath,tikz}\begin{document}"
    (tmp_path / "d.tex").write_text(preamble + pictures + r"\end{document}", encoding="ascii")
    log = subprocess.run(["pdflatex", "-halt-on-error", "d.tex"], cwd=tmp_path, capture_output=True, check=True).stdout
    assert b"Overfull" not in log
    text = subprocess.run(["pdftotext", "d.pdf", "-"], cwd=tmp_path, capture_output=True, check=True).stdout.decode()
    assert all(name in "".join(text.split()) for name in ("%&#", "$x$", "re$pair", "\\input{x}"))


def test_a_large_model_is_refused():
    with pytest.raises(sm.TooLargeError, match="legible up to"):
        sm.draw(sm.Model.from_clocks({k: {k + 1: E(1)} for k in range(MAX_DIAGRAM_STATES)}))
