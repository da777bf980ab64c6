"""The names of what is read off the kernel: p_ij, m_i, their transforms and moments, and the free terms."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from itertools import count, groupby
from typing import TYPE_CHECKING, NamedTuple

import sympy as sp

from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.expressions.special import plain
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.linear.elimination import Value
from smpsym.algebra.linear.equation import Equation
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.export.derivation.notation import Family, Notation, Typeset
from smpsym.export.derivation.sheet import Sheet
from smpsym.export.derivation.simplification import abbreviated, polished

if TYPE_CHECKING:
    from smpsym.export.derivation.tracing import Tracer
    from smpsym.kernels.kernel import Kernel

# For each letter: its number of subscripts, and what it is. In a sentence, {x} is the symbol and {Q} the kernel.
_KINDS = {
    "p": (2, "jump probabilities ${x} = {Q_end}$"),
    "q": (2, r"transforms ${x} = \int_0^\infty e^{{-{z} {t}}}\,d{Q}$"),
    "w": (2, r"moments ${x} = \int_0^\infty {weight}\,d{Q}$ of the kernel"),
    "m": (1, r"mean {stays} ${x} = \int_0^\infty \bigl(1 - \sum_j {Q}\bigr)\,d{t}$"),
    "H": (1, r"transforms ${x} = \int_0^\infty e^{{-{z} {t}}} \bigl(1 - \sum_j {Q}\bigr)\,d{t}$"),
    "E": (2, "mean times ${x}$ spent in state $j$ during a period that begins in state $i$"),
    "N": (3, "mean numbers ${x}$ of moves from $j$ to $k$ during a period that begins in state $i$"),
    "b f g": (1, "free terms ${x}$"),
}
_SOJOURN_MOMENTS = "moments ${x}$ of order {order} of the {stays}"
_OF_A_VARIANT = "{what} of a modified process (with other parameters, say, or without jumps to the same state)"
_OF_A_STOPPED_PROCESS = "{what} of a modified process, in which a period also ends with the passage in question,"


class Kind(NamedTuple):
    """Entries that are introduced together. Variant 0 is the model's own kernel."""

    letters: str
    z: sp.Expr
    order: int
    variant: int


@dataclass(frozen=True)
class NamedEntry:
    kind: Kind
    value: sp.Expr


class Entries:
    """The entries named so far. Each is defined on the sheet when it is first needed."""

    def __init__(self, kernel: Kernel, notation: Notation) -> None:
        self.kernel, self.notation = kernel, notation
        self.numbers = {state: number for number, state in enumerate(kernel.states)}
        self.in_time = notation.family("Q", indices=2)
        self.known: dict[Typeset, NamedEntry] = {}
        self.sums: dict[sp.Expr, Typeset] = {}  # long sums of parameters that recur in the kernel
        self.displayed: set[Typeset] = set()
        self._families: dict[tuple[str, int], Family] = {}

    def exit(self, value: sp.Expr, i: int, j: int, z: sp.Expr, power: int = 0) -> sp.Expr:
        """Return the name of the integral of t**power * exp(-z*t) against the entry from state i to state j."""
        is_own = value == laplace(self.kernel.rows[i].exits.get(j, Terms()), z, power)
        letter = "w" if power else "p" if z == 0 else "q"
        return self._named(value, letter, (i, j), z, power, is_own)

    def sojourn(self, value: sp.Expr, i: int, z: sp.Expr, power: int = 0) -> sp.Expr:
        """Return the name of the integral of t**power * exp(-z*t) times the survival function of a stay in i."""
        is_own = value == laplace(self.kernel.rows[i].survival, z, power)
        if z != 0:
            return self.free_term(value, i, z, power) if power else self._named(value, "H", (i,), z, 0, is_own)
        order = power + 1
        return self._named(order * value, "m", (i,), z, order if power else 0, is_own) / order

    def exits(self, value: sp.Expr, i: int, targets: Iterable[int], z: sp.Expr, power: int) -> sp.Expr | None:
        """Return a value as the sum of the entries from i to the targets, if it is that."""
        measures = {j: self.kernel.rows[i].exits[j] for j in targets}
        if not measures or value != laplace(Terms.total(measures.values()), z, power):
            return None
        return sp.Add(*(self.exit(laplace(measure, z, power), i, j, z, power) for j, measure in measures.items()))

    def free_term(self, value: sp.Expr, i: int, z: sp.Expr, power: int) -> sp.Expr:
        """Return the name of a term of state i's equation that has no name of its own in the field."""
        return self._named(value, "b f g", (i,), z, power, is_own=True)

    def mean(self, value: sp.Expr, period: int, *states: int) -> sp.Expr:
        """Return the name of the mean time in one state, or the mean number of moves between two, in a period."""
        zero = sp.S.Zero
        if any(a == period for a, _ in self.kernel.carried):
            return self._named(value, "E" if len(states) == 1 else "N", (period, *states), zero, 0, is_own=True)
        return self.sojourn(value, period, zero) if len(states) == 1 else self.exit(value, period, states[1], zero)

    def family(self, letters: str, variant: int = 0) -> Family:
        """Return the family of one kind of entry."""
        for number in range(variant + 1):
            if (letters, number) not in self._families:
                self._families[letters, number] = self.notation.family(letters, indices=_KINDS[letters][0])
        return self._families[letters, variant]

    def _named(
        self, value: sp.Expr, letters: str, states: tuple[int, ...], z: sp.Expr, order: int, is_own: bool
    ) -> sp.Expr:
        value = tidy(plain(value))
        is_placeholder = self.notation.is_generic and letters in "pqm"
        if value in (0, sp.oo) or (value == 1 and letters in "pN") or is_placeholder:
            return value
        subscripts = [self.notation.subscripts[state] for state in states]
        for variant in count(0 if is_own else 1):
            symbol = self.family(letters, variant).symbol(*subscripts, order=order, at=z)
            if self.known.setdefault(symbol, NamedEntry(Kind(letters, z, order, variant), value)).value == value:
                break
        return symbol

    def short(self, value: sp.Expr) -> sp.Expr:
        """Return the value of an entry as it is written down."""
        return abbreviated(polished(value), self.sums)

    def introduce(self, formulas: Iterable[sp.Expr], sheet: Sheet) -> None:
        """Define the entries in these formulas that the sheet does not have yet."""
        needed = set().union(*(formula.free_symbols for formula in formulas)) & self.known.keys()
        needed = needed.union(*(self.known[symbol].value.free_symbols for symbol in needed))
        new = [symbol for symbol in self.known if symbol in needed and symbol not in sheet.steps]
        for symbol in filter(self.displayed.__contains__, new):
            sheet.record(symbol, self.notation.finished(self.short(self.known[symbol].value)))
        kinds = list(dict.fromkeys(self.known[symbol].kind for symbol in new))
        kinds.sort(key=lambda kind: list(_KINDS).index(kind.letters))
        new.sort(key=lambda symbol: (kinds.index(self.known[symbol].kind), len(symbol.name), symbol.name))
        shown = (symbol for symbol in new if symbol not in self.displayed)
        for kind, symbols in groupby(shown, lambda symbol: self.known[symbol].kind):
            sheet.say(f"The {self._description(kind)} are")
            sheet.define((symbol, self.short(self.known[symbol].value)) for symbol in symbols)

    def _description(self, kind: Kind) -> str:
        indices, sentence = _KINDS[kind.letters]
        notation, kernel = self.notation, self.in_time.latex("i", "j", at=TIME)
        t, z = notation.latex(notation.time), notation.latex(notation.public(kind.z))
        z = f"({z})" if kind.z.is_Add else z
        if kind.variant and kind.letters in "pqwmH":
            variant = _OF_A_STOPPED_PROCESS if self.notation.has_periods else _OF_A_VARIANT
            sentence = variant.format(what=sentence.split(" = ")[0] + "$")
        elif kind.letters == "m" and kind.order:
            sentence = _SOJOURN_MOMENTS
        return sentence.format(
            x=self.family(kind.letters, kind.variant).latex(*"ijk"[:indices], order=kind.order, at=kind.z),
            Q=kernel,
            Q_end=self.in_time.latex("i", "j") + r"(\infty)",
            weight=t + f"^{{{kind.order}}}" * (kind.order > 1) + f" e^{{-{z} {t}}}" * (kind.z != 0),
            stays="period lengths" if self.notation.has_periods else "sojourn times",
            order=kind.order,
            t=t,
            z=z,
        )


class SystemRoles:
    """Names the entries of one equation's system, as `Transformed` asks for them."""

    def __init__(self, tracer: Tracer, equation: Equation, z: sp.Expr) -> None:
        self.equation, self.z, self.power = equation, z, 0
        self._entries, self._lift = tracer.entries, tracer.lift
        self.states = _numbered(equation.states, tracer.entries.numbers)

    def solving(self, power: int) -> None:
        self.power = power

    def exit(self, value: sp.Expr, i: int, j: int, power: int) -> Value:
        if self.states is None:
            return self._lift(value)
        return self._lift(self._entries.exit(value, self.states[i], self.states[j], self.z, power))

    def leak(self, value: sp.Expr, i: int) -> Value:
        named = self._as_exits(value, i, 0)
        return self._lift(value if named is None else named)

    def forcing(self, value: sp.Expr, i: int, power: int) -> Value:
        row = self.equation.rows[i]
        if self.states is None or (value == 1 and row.forcing != row.survival):
            return self._lift(value)
        if row.forcing == row.survival:
            return self._lift(self._entries.sojourn(value, self.states[i], self.z, power))
        named = self._as_exits(value, i, power)
        return self._lift(self._entries.free_term(value if named is None else named, self.states[i], self.z, power))

    def _as_exits(self, value: sp.Expr, i: int, power: int) -> sp.Expr | None:
        """Return a value as the sum of the kernel's entries that the system leaves out, if it is that."""
        if self.states is None:
            return None
        kept = {self.states[j] for j in self.equation.rows[i].targets}
        others = [j for j in self._entries.kernel.rows[self.states[i]].targets if j not in kept]
        return self._entries.exits(value, self.states[i], others, self.z, power)


def _numbered(labels: tuple[Hashable, ...], numbers: dict[Hashable, int]) -> list[int] | None:
    """Return the state of each unknown, or None if the unknowns are not one to a state."""
    is_by_state = len(set(labels)) == len(labels) and all(label in numbers for label in labels)
    return [numbers[label] for label in labels] if is_by_state else None
