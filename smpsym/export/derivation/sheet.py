"""The page that a derivation is written on: it collects the steps and the text, and makes formulas fit."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import sympy as sp

from smpsym.algebra.expressions.numbers import with_floats
from smpsym.algebra.expressions.short_forms import size
from smpsym.errors import TooLargeError
from smpsym.export.derivation.blocks import NUMBER_WIDTH, Block, Display, Heading, Line, Prose
from smpsym.export.derivation.notation import Family, Notation, Typeset
from smpsym.export.derivation.simplification import WHOLE, polished, recurring
from smpsym.export.derivation.widths import INDENT, width

# Each step is an equation to typeset, so this is already on the order of a hundred pages.
MAX_DERIVATION_STEPS = 5_000
# A number of over 24 digits is shown as a decimal.
_MAX_SHOWN_BITS = 80
# In ems: room for a symbol with its subscript and argument, the equals sign and the punctuation.
_LEFT_SIDE_AND_SIGNS = 5.5
# In ems. A shorter sum is easier to read twice than to look up under a name.
_MIN_WIDTH_TO_SHARE = 11
# A formula with more cannot fit, so it is not typeset just to be measured.
_MAX_OPERATIONS_IN_A_LINE = 100

Definition = tuple[Typeset, sp.Expr]


class Sheet:
    """`page` is the width of a line in ems."""

    def __init__(self, notation: Notation, page: float) -> None:
        self.notation, self.page = notation, page
        self.blocks: list[Block] = []
        self.steps: dict[Typeset, sp.Expr] = {}
        self._room = page - _LEFT_SIDE_AND_SIGNS
        self._parts: dict[sp.Expr, Typeset] = {}
        self._count = 0

    def heading(self, text: str) -> None:
        self.blocks.append(Heading(text))

    def say(self, text: str) -> None:
        self.blocks.append(Prose(text))

    def show(self, lines: Sequence[Line], *, end: str = ".", numbered: bool = False) -> None:
        """Display equations that are not steps."""
        self.blocks.append(Display.of(lines, self.page, end=end, numbered=numbered))

    def side(self, formula: sp.Expr) -> str:
        """Return "= formula" for a finished formula; with decimals if its exact numbers are too long to read."""
        if any(max(abs(number.p), number.q).bit_length() > _MAX_SHOWN_BITS for number in formula.atoms(sp.Rational)):
            return rf"\approx {self.notation.latex(with_floats(formula))}"
        return f"= {self.notation.latex(formula)}"

    def record(self, symbol: Typeset, formula: sp.Expr) -> None:
        """Add a step with a finished formula, without showing it."""
        self.require_room(symbol not in self.steps)
        self.steps[symbol] = formula

    def require_room(self, steps: int) -> None:
        """Refuse if this many further steps would be too many."""
        if len(self.steps) + steps > MAX_DERIVATION_STEPS:
            raise TooLargeError(
                f"This derivation would take over {MAX_DERIVATION_STEPS:,} steps. Merge states that behave alike, "
                "or use smpsym.lambdify or smpsym.codegen for the numbers."
            )

    def define(self, definitions: Iterable[Definition]) -> None:
        """Add steps and show them, with their long parts named below."""
        parts: list[Definition] = []
        lines = [
            Line(symbol.latex, (self._step(symbol, formula, parts, self._room),)) for symbol, formula in definitions
        ]
        self._show_with(lines, parts)

    def conclude(self, symbol: Typeset, formula: sp.Expr, other_forms: Sequence[sp.Expr] = ()) -> None:
        """Add a result as a numbered equation, which goes on to its other, finished forms."""
        parts: list[Definition] = []
        room = self._room - NUMBER_WIDTH
        sides = [self._step(symbol, self._with_radicals_named(formula, parts), parts, room)]
        for form in other_forms:
            side = self.side(self._fitted(form, parts, room))
            sides.append(rf"\approx{side[1:]}" if form.is_Float and not self.notation.inexact else side)
        self._show_with([Line(symbol.latex, tuple(dict.fromkeys(sides)))], parts, numbered=True)

    def display(self, equations: Iterable[tuple[str, sp.Expr]]) -> None:
        """Show finished formulas that are not steps, with their long parts named below."""
        parts: list[Definition] = []
        lefts, formulas = zip(*equations, strict=True)
        shared = recurring(formulas, lambda part: part.is_Add and self._width(part) > _MIN_WIDTH_TO_SHARE, times=2)
        names = {part: self._named(part, parts) for part in shared}
        fitted = (self._fitted(formula.xreplace(names), parts, self._room) for formula in formulas)
        lines = [Line(left, (self.side(formula),)) for left, formula in zip(lefts, fitted, strict=True)]
        self._show_with(lines, parts)

    def _step(self, symbol: Typeset, formula: sp.Expr, parts: list[Definition], room: float) -> str:
        fitted = self._fitted(self.notation.finished(formula), parts, room)
        for step in [*parts, (symbol, fitted)]:
            self.record(*step)
        return self.side(fitted)

    def _show_with(self, lines: list[Line], parts: list[Definition], numbered: bool = False) -> None:
        self.show(lines, end="," if parts else ".", numbered=numbered)
        if parts:
            self.say("where")
            self.show([Line(symbol.latex, (self.side(formula),)) for symbol, formula in parts])
        # A step may use a part again only if that part is a step too.
        self._parts = {formula: symbol for formula, symbol in self._parts.items() if symbol in self.steps}

    def is_short(self, formula: sp.Expr, lines: float) -> bool:
        """Say whether a formula takes no more than so many lines, counting a fraction as one."""
        if size(formula) > _MAX_OPERATIONS_IN_A_LINE * lines:
            return False
        return width(self.side(self.notation.public(formula))) <= lines * self._room

    @cached_property
    def _part_names(self) -> Family:
        return self.notation.family("u v y z")

    def _with_radicals_named(self, formula: sp.Expr, parts: list[Definition]) -> sp.Expr:
        def is_radical(part: sp.Expr) -> bool:
            return bool(part.is_Pow and part.base.is_Add and abs(part.exp) == sp.S.Half)

        for base in dict.fromkeys(radical.base for radical in recurring([formula], is_radical, 2)):
            name = self._named(self.notation.finished(sp.sqrt(base)), parts)
            powers = (power for power in formula.atoms(sp.Pow) if power.base == base and (2 * power.exp).is_odd)
            formula = polished(formula.xreplace({power: name ** (2 * power.exp) for power in powers}))
        return formula

    def _fitted(self, formula: sp.Expr, parts: list[Definition], room: float) -> sp.Expr:
        """Return a formula that breaks between its terms, and add the parts named for that to `parts`."""
        if self._width(formula) <= room:
            return formula
        factor, rest = formula.as_coeff_Mul()
        if rest.is_Add:
            return sp.Add(*(self._narrowed(factor * term, room - INDENT - 1, parts) for term in rest.args))
        return self._narrowed(formula, room, parts)

    def _narrowed(self, formula: sp.Expr, room: float, parts: list[Definition]) -> sp.Expr:
        while self._width(formula) > room:
            widest = max(_nameable(formula), key=self._width, default=None)
            # Naming a still smaller part would save little more than the width of its name.
            if widest is None or self._width(widest) < room / 5:
                break
            formula = formula.xreplace({widest: self._named(widest, parts)})
        return formula

    def _named(self, part: sp.Expr, parts: list[Definition]) -> Typeset:
        if part not in self._parts:
            fitted = self._fitted(part, parts, self._room)
            self._count += 1
            self._parts[part] = self._part_names.symbol(self._count, at=self.notation.argument_of(part))
            parts.append((self._parts[part], fitted))
        return self._parts[part]

    def _width(self, formula: sp.Expr) -> float:
        return width(self.side(formula)) - width("=")


def _nameable(formula: sp.Basic) -> list[sp.Expr]:
    """Return the largest parts of a formula that a symbol may stand for. A bound variable stays in its scope."""
    if isinstance(formula, WHOLE):
        return []
    parts = []
    for part in formula.args:
        is_divisor = part.is_Pow and part.exp.is_negative
        if isinstance(part, sp.Expr) and not is_divisor and not isinstance(part, sp.exp):
            parts += [part] if part.args else []
        else:
            parts += _nameable(part)
    return parts
