"""A law in a few characters, for a state diagram or a notebook."""

from __future__ import annotations

import sympy as sp

from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.printing.captions import Caption, formula_caption, joined, name_caption
from smpsym.laws import combined
from smpsym.laws.families import Exponential, Family
from smpsym.laws.formulas import FormulaLaw
from smpsym.laws.general import General, MomentLaw
from smpsym.laws.law import Law

# Characters of a law that has no caption of its own: enough to recognise it, without filling a page.
_MAX_TEXT = 200
_FUNCTIONS = {"cdf": "F", "pdf": "f", "survival": "S", "hazard": "h"}


def law_caption(law: Law, *, brief: bool = True) -> Caption:
    """Return a law as it was declared; if `brief`, without the names of its arguments."""

    def part(argument: Law | sp.Expr) -> Caption:
        if isinstance(argument, Law):
            return law_caption(argument, brief=brief)
        return formula_caption(argument, law._inexact)

    arguments = law._arguments
    if isinstance(law, General):
        return name_caption(law.name)
    if isinstance(law, Family):
        keys = ["" if brief or k < law._keywords else f"{name} = " for k, name in enumerate(law._signs)]
        name = "Exp" if brief and isinstance(law, Exponential) else type(law).__name__
        return f"{name}(" + joined(", ", (key + part(x) for key, x in zip(keys, arguments, strict=True))) + ")"
    if isinstance(law, MomentLaw) and brief:
        return "mean " + part(arguments[0])
    if isinstance(law, FormulaLaw):
        role, formula, bindings, variables = arguments
        if not bindings:
            function = sp.Function(_FUNCTIONS[role])(variables.time)
            if brief and formula.has(sp.Piecewise):
                return "piecewise " + part(function)
            return part(function) + " = " + part(formula.xreplace({TIME: variables.time}))
    if isinstance(law, combined.Sum | combined.Delayed):
        return joined(" + ", map(part, arguments))
    if isinstance(law, combined.Minimum | combined.Maximum):
        return f"{law._name[:3]}(" + joined(", ", map(part, arguments)) + ")"
    if isinstance(law, combined.Mixture):
        return "Mixture(" + joined(", ", (part(x) + " w.p. " + part(weight) for weight, x in arguments)) + ")"
    text = repr(law).removeprefix("Law.")
    return Caption() + (text if len(text) <= _MAX_TEXT else text[:_MAX_TEXT] + "...")


def law_markdown(law: Law) -> str:
    """Return a law for a notebook. Nothing is computed."""
    caption = law_caption(law, brief=False)
    return ("General law " + caption if isinstance(law, General) else caption).markdown()
