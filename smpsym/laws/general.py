"""Laws that are not specified, or only by their moments."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import sympy as sp

from smpsym.algebra.expressions.numbers import exact, shown
from smpsym.algebra.expressions.variables import TIME, S
from smpsym.algebra.piecewise.labels import latex_label, subscripted, typeset_function
from smpsym.algebra.piecewise.source import Side, Source
from smpsym.algebra.piecewise.terms import Term, Terms
from smpsym.errors import ModelError
from smpsym.laws.checks import parameter
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.storage.tags import stored


@stored("General")
class General(Law):
    """Any law of a finite time. Results are stated in its transform, moments and distribution function.

    For the name "B" these are B_lst(s), m_B and m_B^(k), and B(t). `subs` replaces it by a law.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> nu = sp.Symbol("nu", positive=True)
    >>> sm.minimum(sm.General("B"), sm.Exponential(nu)).mean()
    (1 - B_lst(nu))/nu
    """

    def __init__(self, name: str) -> None:
        if not isinstance(name, str) or not name.strip():
            raise ModelError(f"General takes a name, such as General('B'), not {name!r}.")
        self._hold(name)

    @property
    def name(self) -> str:
        """The name that the law was given, by which `subs` also knows it.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.General("repair").name
        'repair'
        """
        return self._arguments[0]

    @cached_property
    def _generals(self) -> frozenset[General]:
        return frozenset([self])

    @cached_property
    def _survival(self) -> Terms:
        return Terms.of(GeneralSource(self.name), "tail")

    def _substituted(self, substitution: Substitution) -> Law:
        return substitution.laws[self]

    def __repr__(self) -> str:
        return f"General({self.name!r})"


def transform_derivative(function: Any, order: int, z: sp.Expr) -> sp.Expr:
    """Return (-d/dz)**order of an undefined function at z."""
    if order == 0:
        return function(z)
    variable = S if z == S else sp.Dummy("s")
    return (-1) ** order * function(variable).diff(variable, order).subs(variable, z)


def unknown_tail(total: sp.Expr, distribution: sp.Expr, side: Side) -> Terms:
    """Return the tail or the increment of an undefined distribution function of TIME."""
    return Terms([(Term(shape=total - distribution if side == "tail" else distribution.diff(TIME)), sp.S.One)])


@stored("General/source")
@dataclass(frozen=True)
class GeneralSource(Source):
    name: str

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr:
        if z == 0:
            return subscripted("m", self.name, power) if power else sp.S.One
        letter = self.name.lower() if len(self.name) == 1 else None
        label = latex_label(self.name)
        latex = rf"\tilde{{{letter}}}" if letter and label == self.name.upper() else rf"\tilde{{f}}_{{{label}}}"
        return transform_derivative(typeset_function(f"{self.name}_lst", latex), power, z)

    def written_out(self, side: Side) -> Terms:
        is_plain = self.name.isascii() and self.name.isalnum()
        latex = f"F_{{{latex_label(self.name)}}}"
        function = sp.Function(self.name) if is_plain else typeset_function(self.name, latex)
        return unknown_tail(sp.S.One, function(TIME), side)


@stored("Law/moments")
class MomentLaw(Law):
    """A law known by its first moment, or its first two."""

    def __init__(self, mean: Any, second: Any) -> None:
        given = [mean] if second is None else [mean, second]
        self._hold(*(exact(value, "A moment") for value in given), given=given)

    def _check(self) -> None:
        mean = parameter(self._arguments[0], "The mean of Law.from_moments")
        for second in self._arguments[1:]:
            if (parameter(second, "The second moment of Law.from_moments") - mean**2).is_negative:
                raise ModelError(
                    f"In {self!r} the second moment is below the squared mean. "
                    "It is E[T**2]: add the squared mean to a variance."
                )

    @cached_property
    def _survival(self) -> Terms:
        return Terms.of(_MomentSource(sp.Tuple(*self._arguments), repr(self)), "tail")

    def __repr__(self) -> str:
        return f"Law.from_moments({', second='.join(shown(value, self._inexact) for value in self._arguments)})"


@stored("Law/moment source")
@dataclass(frozen=True)
class _MomentSource(Source):
    moments: sp.Tuple
    description: str

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr:
        if z != 0:
            self._refuse("transform")
        if power > len(self.moments):
            self._refuse("second moment" if power == 2 else f"moment of order {power}")
        return self.moments[power - 1] if power else sp.S.One

    def written_out(self, side: Side) -> Terms:
        self._refuse("distribution function")

    def _refuse(self, missing: str) -> NoReturn:
        remedy = "Give it as second=" if missing == "second moment" else "Give a full law, or a General one"
        raise ModelError(f"This needs the {missing} of {self.description}, which has only its moments. {remedy}.")
