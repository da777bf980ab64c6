"""`damage_model`: from the reliability at each level of damage back to the holding laws."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from smpsym.algebra.expressions.numbers import shown
from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.expressions.special import plain
from smpsym.algebra.expressions.variables import S, Variables
from smpsym.algebra.linear.equation import AnyRow
from smpsym.algebra.piecewise.calculus import tail, tidied
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.declarations.declaration import Declaration
from smpsym.errors import ModelError, NoClosedFormError
from smpsym.inversion.closed_form import explicit_terms
from smpsym.kernels.kernel import ABSORBING, Kernel, row_of
from smpsym.kernels.states import States
from smpsym.laws.checks import falls_near
from smpsym.laws.conversion import as_law, is_law
from smpsym.laws.families import Gamma
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.model.model import Model
from smpsym.storage.tags import stored
from smpsym.threads import in_turn


@in_turn
def damage_model(reliabilities: Mapping[int, Any]) -> Model:
    r"""Return the model that falls one level at a time, from n to 0, and has the given reliabilities.

    `reliabilities[k]`, for k = 1 to n, is the probability of still being at level k or above, as a
    formula in t, or the law of the time until the level is below k. With its transform phi,

    .. math:: \tilde q_{k,k-1}(s) = \tilde\varphi_k(s) / \tilde\varphi_{k+1}(s)

    If a quotient is not the transform of a law, no such model exists and `ModelError` says why. What
    depends on symbols is checked when `subs` gives them values. State 0 is down.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> model = sm.damage_model({2: sp.exp(-4 * sm.t), 1: sp.exp(-sm.t)})
    >>> model.sojourn(1).survival.formula()
    3*exp(-t)/4
    """
    count = len(reliabilities) if isinstance(reliabilities, Mapping) else 0
    if not count or set(reliabilities) != set(range(1, count + 1)):
        raise ModelError(
            "damage_model takes a dict {level: reliability} with the levels 1 to n, where n is as new and "
            f"0, which is left out, has failed. It was given {reliabilities!r}."
        )
    lives = tuple(_life(level, reliabilities[level]) for level in range(1, count + 1))
    return Model._declared(LevelDeclaration(States(range(count + 1)), False, Variables(), lives), [0], count)


def _life(level: int, given: Any) -> Law:
    what = f"The reliability at level {level}"
    if not isinstance(given, sp.Expr) or is_law(given):
        return as_law(given, what)
    try:
        return Law.from_survival(given)
    except ModelError as error:
        raise ModelError(f"{what}: {error}") from None


@stored("damage_model/declaration")
@dataclass(frozen=True, eq=False)
class LevelDeclaration(Declaration):
    """`lives[k - 1]` is the law of the time until the level is below k."""

    lives: tuple[Law, ...]

    def expressions(self) -> Iterable[sp.Expr]:
        return ()

    def laws(self) -> Iterable[Law]:
        return self.lives

    def substituted(self, substitution: Substitution) -> Declaration:
        return replace(self, lives=tuple(map(substitution.law, self.lives)))

    def derive_kernel(self) -> Kernel:
        top = len(self.lives)
        first = row_of({top - 1: self.lives[-1]._increment}, self.lives[-1]._survival)
        return Kernel(self.states, (ABSORBING, *map(self._row, range(1, top)), first))

    def _row(self, level: int) -> AnyRow:
        later, sooner = self.lives[level - 1 : level + 1]
        if (gamma := _gamma_between(later, sooner)) is not None:
            return row_of({level - 1: gamma._increment}, gamma._survival)
        if (later._moment(1) - sooner._moment(1)).is_extended_negative:
            raise _impossible(level, "on average the lower level would be left before the higher one")
        measure = self._quotient(level)
        if (time := falls_near(measure, self.inexact)) is not None:
            raise _impossible(level, f"its holding law would be negative near t = {time}")
        mass = tidy((1 - later._survival.final_value) / (1 - sooner._survival.final_value))
        if (mass - 1).is_positive:
            raise _impossible(level, f"it would be left with the probability {shown(mass, self.inexact)}")
        return row_of({level - 1: measure}, tail(measure) + Terms.constant(1 - mass))

    def _quotient(self, level: int) -> Terms:
        """Return the measure whose transform is that of one life over that of the next."""
        later, sooner = (plain(laplace(life._increment, S)) for life in self.lives[level - 1 : level + 1])
        quotient = tidy(later / sooner)
        if quotient.is_rational_function(S):
            top, bottom = (sp.degree(part, S) for part in quotient.as_numer_denom())
            if top > bottom:
                raise _impossible(level, "just after the start the lower level would be left before the higher one")
        measure = explicit_terms(quotient)
        if measure is None:
            raise NoClosedFormError(
                f"The holding law at level {level} has no closed form, so it cannot be shown to be a law. "
                "Give reliabilities that are sums of t**k * exp(-a*t), such as Erlang or phase-type ones."
            )
        return tidied(measure)


def _gamma_between(later: Law, sooner: Law) -> Law | None:
    """Gamma laws with one rate differ by another, though their transforms are not rational."""
    if not (isinstance(later, Gamma) and isinstance(sooner, Gamma)):
        return None
    (longer, rate), (shorter, other_rate) = later._arguments, sooner._arguments
    return Gamma(longer - shorter, rate=rate) if rate == other_rate and not (longer - shorter).is_nonpositive else None


def _impossible(level: int, reason: str) -> ModelError:
    return ModelError(
        f"No model that falls one level at a time has these reliabilities at levels {level} and {level + 1}: "
        f"{reason}. The time to fall below level {level} must be the time to fall below level {level + 1} "
        "plus an independent one. Check that level 1 has the longest life."
    )
