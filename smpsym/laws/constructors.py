"""The `from_` constructors of `Law`. Their laws derive from it, so each is imported when it is called."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import sympy as sp

from smpsym.threads import TakesTurns

if TYPE_CHECKING:
    from smpsym.laws.law import Law


class LawConstructors(TakesTurns):
    @staticmethod
    def from_cdf(expression: Any, variable: sp.Symbol | None = None) -> Law:
        """Return the law with P(T <= t) = `expression`, a function of a symbol named t or of `variable`.

        Jumps are point masses, and a limit below 1 leaves a chance that the time never ends.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> sm.Law.from_cdf(sp.Piecewise((1 - sp.exp(-sm.t), sm.t < 2), (1, True))).mean()
        1 - exp(-2)
        """
        from smpsym.laws.formulas import FormulaLaw

        return FormulaLaw("cdf", expression, variable)

    @staticmethod
    def from_pdf(expression: Any, variable: sp.Symbol | None = None) -> Law:
        """Return the law with this density on t >= 0, which must integrate to 1.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> sm.Law.from_pdf(sm.t * sp.exp(-sm.t)).mean()
        2
        """
        from smpsym.laws.formulas import FormulaLaw

        return FormulaLaw("pdf", expression, variable)

    @staticmethod
    def from_survival(expression: Any, variable: sp.Symbol | None = None) -> Law:
        """Return the law with P(T > t) = `expression`.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Law.from_survival((1 + sm.t) ** -3).mean()
        1/2
        """
        from smpsym.laws.formulas import FormulaLaw

        return FormulaLaw("survival", expression, variable)

    @staticmethod
    def from_hazard(expression: Any, variable: sp.Symbol | None = None) -> Law:
        """Return the law whose survival function is exp(-H(t)), with H the integral of `expression`.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Law.from_hazard(2 * sm.t).mean()
        sqrt(pi)/2
        """
        from smpsym.laws.formulas import FormulaLaw

        return FormulaLaw("hazard", expression, variable)

    @staticmethod
    def from_lst(expression: Any, variable: sp.Symbol | None = None) -> Law:
        """Return the law with E[exp(-s*T)] = `expression`, a function of a symbol named s or of `variable`.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> sm.Law.from_lst((1 - sp.exp(-sm.s)) / sm.s).variance()
        1/12
        """
        from smpsym.laws.transforms import TransformLaw

        return TransformLaw(expression, variable)

    @staticmethod
    def from_moments(mean: Any, second: Any = None) -> Law:
        """Return a law known only by E[T] and perhaps E[T**2]. It serves the measures that need no more.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Law.from_moments(2, second=5).variance()
        1
        """
        from smpsym.laws.general import MomentLaw

        return MomentLaw(mean, second)
