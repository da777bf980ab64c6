"""`derive` and its result."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import sympy as sp

from smpsym.algebra.expressions.variables import s, t
from smpsym.curves.curve import Curve
from smpsym.engines.refinement.search import Refinement
from smpsym.engines.refinement.shared import through_one_refinement
from smpsym.errors import ModelError, TooLargeError
from smpsym.export.code.lowering import free_symbols
from smpsym.export.derivation.blocks import Block, Display, Prose, as_latex, as_markdown
from smpsym.export.derivation.narrative import Narrative
from smpsym.export.derivation.notation import Notation
from smpsym.export.derivation.sheet import Sheet
from smpsym.files import write_file
from smpsym.model.model import Model
from smpsym.model.requests import Measure, resolve
from smpsym.storage.tags import stored
from smpsym.threads import TakesTurns, in_turn

# Round limits, set by judgement. Beyond the first a derivation is too slow to write and too long to read. The next two
# keep a notebook responsive and a repr to about a screenful.
MAX_DERIVATION_STATES = 300
_MAX_ROWS_IN_A_NOTEBOOK = 250
_MAX_STEPS_IN_A_REPR = 40
_MIN_WIDTH, _MAX_WIDTH = 20, 100  # in ems, from a narrow column to more than a landscape page
_DOCUMENT = r"""\documentclass{{article}}
\usepackage{{amsmath}}
\setlength{{\textwidth}}{{{width:g}em}}
\setlength{{\oddsidemargin}}{{\dimexpr(\paperwidth-\textwidth)/2-1in\relax}}
\begin{{document}}
{body}\end{{document}}
"""


@stored("Derivation")
class Derivation(TakesTurns):
    """How some measures follow from a model's kernel. `derive` makes one, and a notebook shows it typeset.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.derive(sm.Model.from_clocks({"up": {"down": sm.General("B")}}, down=["down"]), "mttf")
    m_0 = m_B
    tau_0 = m_0
    MTTF = tau_0
    """

    def __init__(self, steps: Sequence[sp.Eq], blocks: Sequence[Block], width: float) -> None:
        self._steps, self._blocks, self._width = tuple(steps), tuple(blocks), width

    @property
    def steps(self) -> tuple[sp.Eq, ...]:
        """Equations that each define a new symbol, by a formula in the parameters and the earlier symbols.

        The last is the result: of the last measure, and for a curve its closed form or else its transform.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_generator([[-2, 2, 0], [5, -6, 1], [0, 0, 0]], down=[2])
        >>> values = {}
        >>> for step in sm.derive(model, "mttf").steps:
        ...     values[step.lhs] = step.rhs.xreplace(values)
        >>> values
        {tau_0: 4, MTTF: 4}
        """
        return self._steps

    def latex(self) -> str:
        r"""Return the derivation as a fragment for a LaTeX document. It needs the package amsmath and no other.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_generator([[-2, 2], [0, 0]], down=[1])
        >>> print(sm.derive(model, "mttf").latex().splitlines()[-3])
        \mathrm{MTTF} &= \tau_{0} = \frac{1}{2} \approx 0.5.
        """
        return as_latex(self._blocks)

    def save(self, path: str | os.PathLike[str]) -> None:
        r"""Write a whole LaTeX document, or Markdown if the name ends in .md. A file is replaced whole or not at all.

        Examples
        --------
        >>> import pathlib, tempfile, smpsym as sm
        >>> model = sm.Model.from_generator([[-2, 2], [0, 0]], down=[1])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sm.derive(model, "mttf").save(path := pathlib.Path(folder, "mttf.tex"))
        ...     print(path.read_text().splitlines()[0])
        \documentclass{article}
        """
        suffix = Path(path).suffix.lower()
        if suffix in (".pdf", ".png", ".html", ".docx"):
            raise ModelError(f"save writes LaTeX or Markdown, not {suffix}. Save a .tex file and compile that.")
        document = _DOCUMENT.format(width=self._width, body=self.latex())
        write_file(path, as_markdown(self._blocks) if suffix == ".md" else document)

    def _repr_markdown_(self) -> str:
        rows = 0
        for position, block in enumerate(self._blocks):
            rows += len(block.rows) if isinstance(block, Display) else 0
            if rows > _MAX_ROWS_IN_A_NOTEBOOK:
                note = Prose("... (The rest is too long for a notebook: `save` writes all of it.)")
                return as_markdown([*self._blocks[:position], note])
        return as_markdown(self._blocks)

    def __repr__(self) -> str:
        shown = [f"{step.lhs} = {step.rhs}" for step in self._steps[-_MAX_STEPS_IN_A_REPR:]]
        hidden = len(self._steps) - len(shown)
        return "\n".join([f"... {hidden:,} earlier steps"] * bool(hidden) + shown)


@in_turn
def derive(model: Model, *measures: Measure, names: Mapping[Any, Any] | None = None, width: float = 33) -> Derivation:
    r"""Return the derivation of measures: the states, the kernel, its transform, the linear system and its solution.

    A measure is a name such as "mttf" or "reliability", or a function of the model. Where one formula
    would be too long, the states are eliminated one by one in short steps.

    Parameters
    ----------
    names
        New names for parameters, for the derivation's symbols ("MTTF", "tau_0") or for its letters ("tau").
        A new name is read like a symbol's, as in "lam_A", or is LaTeX between dollar signs.
    width
        The width of the page's text in ems. The default suits LaTeX's article class; 24 suits two columns.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> lam, T = sp.symbols("lam T", positive=True)
    >>> clocks = {2: {1: sm.Exponential(lam)}, 1: {2: sm.Fixed(T), 0: sm.Exponential(lam)}}
    >>> sm.derive(sm.Model.from_clocks(clocks, down=[0]), "mttf", names={"tau": "x"})
    p_10 = 1 - exp(-T*lam)
    p_12 = exp(-T*lam)
    m_1 = (1 - exp(-T*lam))/lam
    m_2 = 1/lam
    x_2 = (m_1 + m_2)/(1 - p_12)
    MTTF = x_2
    """
    _check(model, measures, names, width)

    def ask() -> list[object]:
        return [found._function for measure in measures if isinstance(found := resolve(model, measure), Curve)]

    def written(refinement: Refinement[Model] | None) -> Derivation:
        solved = model if refinement is None else refinement.model
        _check_size(solved)
        others = _own_symbols(model, measures) | (model._symbols - solved._symbols)
        sheet = Sheet(Notation(solved, names or {}, others), float(width))
        Narrative(model, sheet, refinement).write(measures)
        sheet.notation.require_names_used()
        steps = [sp.Eq(symbol, formula, evaluate=False) for symbol, formula in sheet.steps.items()]
        return Derivation(steps, sheet.blocks, sheet.page)

    return through_one_refinement(model, ask, written)


def _own_symbols(model: Model, measures: Sequence[Measure]) -> set[sp.Symbol]:
    """Return the symbols that only the measures' functions hold, such as costs. No letter may take their names."""
    found: set[sp.Symbol] = set()
    for function in filter(callable, measures):
        result = resolve(model, function)
        found |= result._owner._symbols if isinstance(result, Curve) else free_symbols(result.formula, result.nodes)
    variables = {t, s, model._variables.time, model._variables.transform}
    moments = tuple(f"m_{general.name}" for general in model._generals)
    others = found - model._symbols - variables
    return {x for x in others if not isinstance(x, sp.Dummy) and x.name.partition("^")[0] not in moments}


def _check(model: object, measures: tuple[object, ...], names: object, width: object) -> None:
    if not isinstance(model, Model):
        raise ModelError(
            f"derive takes a Model first, not a {type(model).__name__}. Write derive(model, 'mttf'), or for "
            "a reward derive(model, lambda m: smpsym.Reward(m, rates=...).rate())."
        )
    if not measures or any(isinstance(measure, list | tuple | set | dict) for measure in measures):
        raise ModelError("Give one or more measures after the model, as in derive(model, 'mttf', 'reliability').")
    if names is not None and not isinstance(names, Mapping):
        raise ModelError(f"names= must be a dict such as {{'tau': 'T'}}, not {names!r}.")
    if not isinstance(width, Real) or not _MIN_WIDTH <= float(width) <= _MAX_WIDTH:
        raise ModelError(f"width= is in ems and must lie between {_MIN_WIDTH} and {_MAX_WIDTH}, not {width!r}.")


def _check_size(model: Model) -> None:
    if len(model.states) > MAX_DERIVATION_STATES:
        raise TooLargeError(
            f"Derivations are written for up to {MAX_DERIVATION_STATES} states, not {len(model.states):,}. "
            "Merge states that behave alike, or use smpsym.lambdify or smpsym.codegen for the numbers."
        )
