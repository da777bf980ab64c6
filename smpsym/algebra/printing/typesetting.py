"""Formulas as LaTeX that needs only amsmath, in the notation of the field and whatever the symbols are named."""

import re
from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE

from smpsym.algebra.expressions.variables import Variables
from smpsym.algebra.piecewise.labels import math_text

# As many as the format %g shows.
SHOWN_DIGITS = 6
_LETTERS = (
    "alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi pi rho varrho sigma "
    "tau upsilon phi varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega ell"
)
# Python reserves "lambda" and SymPy "gamma", so people shorten them.
_SPELLINGS = {"lam": "lambda", "lamb": "lambda", "lamda": "lambda", "lmbda": "lambda", "Lam": "Lambda"}
_SPELLINGS |= {"gam": "gamma", "kap": "kappa", "eps": "varepsilon", "sig": "sigma"} | {
    name: name for name in _LETTERS.split()
}
_GREEK = "|".join(sorted(_SPELLINGS, key=len, reverse=True))
_WORD = r"\\?[^\W_]+"
_SCRIPT = rf"\{{{_WORD}(?:,{_WORD})*\}}|{_WORD}(?:[,_]{_WORD})*"
_NAME = re.compile(
    rf"(?:\\(?P<accent>hat|bar|tilde)\{{)?(?P<stem>\\?(?:{_GREEK})(?![a-z])|[a-zA-Z](?=[A-Z]$)|[^\W\d_]+)(?(accent)\}})"
    rf"(?:_?(?P<lower>{_SCRIPT}))?(?:\^(?P<upper>\(\d+\)|\*|{_SCRIPT}))?(?P<primes>'*)"
)


def latex_name(name: str) -> str:
    """Return a symbol's name as mathematics: lam is a lambda, and mu_A, muA and c1 have subscripts.

    What is not a letter or a word with plain scripts is set as text.
    """
    # The pattern may backtrack on a long name, and so long a name is text anyway.
    match = _NAME.fullmatch(name) if len(name) < 100 else None
    if match is None:
        return math_text(name) or r"\text{?}"
    stem = _word(match["stem"], "mathrm" if match["stem"].isupper() else "mathit")
    lower, upper = _script(match["lower"]), _script(match["upper"]) + r"\prime" * len(match["primes"])
    stem = rf"\{match['accent']}{{{stem}}}" if match["accent"] else stem
    return stem + (f"_{{{lower}}}" if lower else "") + (f"^{{{upper}}}" if upper else "")


def _script(text: str | None) -> str:
    if text is None or text[0] in "(*":
        return text or ""
    return ",".join(_word(word, "mathrm") for word in re.split("[,_]", text.strip("{}")))


def _word(word: str, font: str) -> str:
    if word.lstrip("\\") in _SPELLINGS:
        return "\\" + _SPELLINGS[word.lstrip("\\")]
    if not (word.isascii() and word.isalnum()):
        return f"{{{math_text(word)}}}"
    return word if re.fullmatch(r"\d*[A-Za-z]?\d*", word) else rf"\{font}{{{word}}}"


class FormulaPrinter(LatexPrinter):
    """SymPy's printer with primes for derivatives, dF(x) under integrals and floats of a few digits.

    `names` gives the LaTeX of symbols and undefined functions by their names.
    Sums lead with the powers of the transform variable, and exponents end with the time variable.
    """

    def __init__(self, names: Mapping[str, str] | None = None, variables: Variables | None = None) -> None:
        super().__init__({"ln_notation": True})
        self._names, self._variables = names or {}, variables or Variables()
        self._printed: dict[sp.Expr, str] = {}
        self._root_sets: dict[sp.Expr, int] = {}

    def doprint(self, expr: sp.Basic) -> str:
        switches = (cases for cases in expr.atoms(sp.Piecewise) if len(cases.args) == 2)
        return super().doprint(expr.xreplace({cases: _with_indicator(cases) for cases in switches}))

    def _print(self, expr: Any, **options: Any) -> str:
        if isinstance(expr, sp.Symbol) and expr.name in self._names:
            return self._names[expr.name]
        if isinstance(expr, AppliedUndef):
            return self._call(expr.func, expr.args, power=options.get("exp"))
        if isinstance(expr, sp.RootSum):
            return self._print_RootSum(expr)
        if options or not isinstance(expr, sp.Add | sp.Mul):
            return super()._print(expr, **options)
        if expr not in self._printed:
            self._printed[expr] = super()._print(expr)
        return self._printed[expr]

    def function_name(self, function: Any) -> str:
        """Return the LaTeX of an undefined function, without its arguments."""
        name = function.__name__
        return self._names.get(name) or getattr(function, "latex_name", None) or latex_name(name)

    def _call(self, function: Any, arguments: tuple[sp.Expr, ...], order: int = 0, power: str | None = None) -> str:
        name, inside = self.function_name(function), ", ".join(map(self._print, arguments))
        if order:
            name = f"{{{name}}}" if "^" in name else name
            name += "^{" + (r"\prime" * order if order < 3 else f"({order})") + "}"
        call = rf"{name}\left({inside}\right)" if r"\frac" in inside else f"{name}({inside})"
        return call if power is None else f"{call}^{{{power}}}"

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        return latex_name(expr.name)

    _print_Dummy = _print_Symbol

    def _print_Float(self, expr: sp.Float) -> str:
        digits, _, exponent = str(sp.Float(expr, SHOWN_DIGITS)).partition("e")
        digits = digits.rstrip("0").rstrip(".") if "." in digits else digits
        if not exponent:
            return digits
        return (digits[:-1] if digits in ("1", "-1") else rf"{digits} \cdot ") + f"10^{{{int(exponent)}}}"

    def _print_Mul(self, expr: sp.Expr) -> str:
        # SymPy's own method tests each exponent for constancy at random points, which takes seconds.
        factors = sp.flatten(sp.Mul.make_args(expr), cls=sp.Mul)
        number = sp.Mul(*(factor for factor in factors if factor.is_Number))
        top, bottom = ([part] * (not (part - 1).is_zero) for part in sp.fraction(abs(number)))
        for factor in sorted((factor for factor in factors if not factor.is_Number), key=sp.default_sort_key):
            if factor.is_Pow and factor.exp.could_extract_minus_sign() and not factor.exp.is_Add:
                bottom.append(factor.base if factor.exp == -1 else sp.Pow(factor.base, -factor.exp, evaluate=False))
            else:
                top.append(factor)
        sign = "- " * bool(number.is_extended_negative)
        if not bottom:
            return sign + self._product(top, is_alone=False)
        return sign + rf"\frac{{{self._product(top, is_alone=True)}}}{{{self._product(bottom, is_alone=True)}}}"

    def _product(self, factors: list[sp.Expr], is_alone: bool) -> str:
        """Return factors side by side. One that `is_alone` above or below a bar needs no brackets."""
        if len(factors) == 1 and is_alone:
            return self._print(factors[0])
        text = ""
        for position, factor in enumerate(factors):
            written = self._print(factor)
            reaches_on = isinstance(factor, sp.Integral | sp.RootSum) and position < len(factors) - 1
            if factor.is_Add or isinstance(factor, sp.Piecewise | sp.Mod) or reaches_on:
                written = rf"\left({written}\right)"
            text += written if not text else (r" \cdot " if written[0].isdigit() else " ") + written
        return text or "1"

    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        def place(term: sp.Expr) -> tuple[Any, ...]:
            powers = {base: power for base, power in term.as_powers_dict().items() if not base.is_Number}
            degrees = {base: power if sp.S(power).is_Integer and power > 0 else 0 for base, power in powers.items()}
            variables = (base for base in degrees if base == self._variables.transform or base.is_Dummy)
            falling = -sum(degrees[base] for base in variables)
            divides = any(sp.S(power).is_negative for power in powers.values())
            return term.could_extract_minus_sign(), term.has(sp.exp), falling, divides, sum(degrees.values())

        return sorted(super()._as_ordered_terms(expr, order), key=place)

    def _print_ExpBase(self, expr: sp.exp, exp: str | None = None) -> str:
        sign, exponent = ("-", -expr.exp) if expr.exp.could_extract_minus_sign() else ("", expr.exp)
        if exponent.is_Add:
            return super()._print_ExpBase(expr, exp)
        top, bottom = sp.fraction(exponent)
        factors = sorted(top.as_ordered_factors(), key=lambda factor: factor.has(self._variables.time))
        text = self._product(factors, is_alone=False)
        if bottom != 1:
            text += "/" + self.parenthesize(bottom, PRECEDENCE["Mul"])
        return self._do_exponent(f"e^{{{sign}{text}}}", exp)

    def _print_Derivative(self, expr: sp.Derivative) -> str:
        if not _is_prime(expr):
            return super()._print_Derivative(expr)
        return self._call(expr.expr.func, expr.expr.args, int(expr.derivative_count))

    def _print_Subs(self, expr: sp.Subs) -> str:
        inner = expr.expr
        if not (_is_prime(inner) and inner.expr.args == tuple(expr.variables)):
            return super()._print_Subs(expr)
        return self._call(inner.expr.func, tuple(expr.point), int(inner.derivative_count))

    def _print_Integral(self, expr: sp.Integral) -> str:
        if len(expr.limits) != 1 or len(expr.limits[0]) != 3:
            return super()._print_Integral(expr)
        ((variable, low, high),) = expr.limits
        factors = sp.Mul.make_args(expr.function)
        slopes = [item for item in factors if _is_prime(item) and item.variables == (variable,)]
        integrand, against = (expr.function / slopes[0], slopes[0].expr) if slopes else (expr.function, variable)
        body = "" if integrand == 1 else self._print(integrand)
        if integrand.is_Add or body.startswith("-"):
            body = rf"\left({body}\right)"
        return rf"\int_{{{self._print(low)}}}^{{{self._print(high)}}} {body} \, d{self._print(against)}"

    def _print_RootSum(self, expr: sp.RootSum) -> str:
        (root,) = expr.fun.variables
        summand = self.parenthesize(expr.fun.expr, PRECEDENCE["Mul"], strict=True)
        return rf"\sum_{{{self._print(root)} \in {self.root_set(expr)}}} {summand}"

    def root_set(self, root_sum: sp.RootSum) -> str:
        """Return the letter of the set of roots that a sum runs over. Whoever prints the sum must explain it."""
        number = self._root_sets.setdefault(root_sum.expr, len(self._root_sets) + 1)
        return rf"\mathcal{{Z}}_{{{number}}}"

    def _print_Relational(self, expr: sp.Rel) -> str:
        is_backwards = expr.rhs.has(self._variables.time) and not expr.lhs.has(self._variables.time)
        return super()._print_Relational(expr.reversed if is_backwards else expr)

    def _print_Piecewise(self, expr: sp.Piecewise) -> str:
        def case(value: sp.Expr, condition: sp.Basic) -> str:
            when = r"\text{otherwise}" if condition is sp.true else rf"\text{{if }} {self._print(condition)}"
            return f"{self._print(value)} & {when}"

        return r"\begin{cases} " + r" \\ ".join(case(*pair) for pair in expr.args) + r" \end{cases}"


class _Indicator(sp.Function):
    """1 where a condition holds, and 0 elsewhere."""

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return rf"\mathbf{{1}}_{{\{{{printer._print(self.args[0])}\}}}}"


def _with_indicator(cases: sp.Piecewise) -> sp.Expr:
    """Return two cases as a product, if one of them is zero."""
    (first, condition), (second, otherwise) = cases.args
    if otherwise is not sp.true or 0 not in (first, second) or cases.has(sp.oo, -sp.oo):
        return cases
    return first * _Indicator(condition) if second == 0 else second * _Indicator(~condition)


def _is_prime(expr: sp.Expr) -> bool:
    """Say whether this is a derivative of f(x) in x."""
    is_of_function = isinstance(expr, sp.Derivative) and isinstance(expr.expr, AppliedUndef)
    return is_of_function and len(expr.expr.args) == 1 and set(expr.variables) == set(expr.expr.args)


def latex_formula(expression: sp.Basic) -> str:
    """Return a formula as LaTeX, without dollar signs."""
    return FormulaPrinter().doprint(expression)
