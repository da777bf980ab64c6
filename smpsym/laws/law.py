"""`Law`: the distribution of a waiting time."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact, is_inexact, square_root
from smpsym.algebra.expressions.variables import (
    TIME,
    S,
    Variables,
    output_variable,
    shared_variables,
    warn_of_namesakes,
)
from smpsym.algebra.linear.equation import Equation
from smpsym.algebra.linear.evaluator import Evaluator, Recorder
from smpsym.algebra.piecewise.calculus import differential
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.algebra.printing.captions import for_notebook
from smpsym.curves.curve import Curve, Recipe
from smpsym.errors import ModelError, TooLargeError
from smpsym.inversion.function import Quotient, Solution, TimeFunction
from smpsym.laws.checks import parameter
from smpsym.laws.constructors import LawConstructors
from smpsym.laws.substitution import Substitution, as_dict, require_values
from smpsym.measure import measure
from smpsym.numerics.arrays import Floats
from smpsym.storage.tags import stored
from smpsym.threads import TakesTurns

if TYPE_CHECKING:
    from smpsym.laws.general import General

# Each order takes one more solution, with numbers that grow like a factorial. The limit keeps a slip from running long.
MAX_MOMENT_ORDER = 200


class Immutable(TakesTurns):
    """Refuses to have public attributes set."""

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A {type(self).__name__} cannot be changed. Use subs, or make a new one.")
        super().__setattr__(name, value)


@stored("Law")
class Law(Immutable, LawConstructors):
    """The distribution of a waiting time, which may be infinite with some probability.

    Make one from a family such as `Weibull`, from a formula (`Law.from_cdf` and its kin), or from
    others: ``a + b`` is the sum of independent times and ``c * a`` or ``a / c`` a multiple. ``-a`` and
    ``c - a`` are amounts that may be negative, for the impulses of a `Reward`; they cannot be clocks.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> lam = sp.Symbol("lambda", positive=True)
    >>> (sm.Exponential(lam) + sm.Fixed(2)).variance()
    lambda**(-2)
    """

    # A subclass calls `_hold` with its arguments and gives `_survival`. All else has a default.

    __array_ufunc__ = None  # so that a NumPy number times a law reaches __rmul__
    _arguments: tuple[Any, ...] = ()
    _inexact = False

    def _hold(self, *arguments: Any, given: Iterable[Any] = (), inexact: bool = False) -> None:
        """Keep and check the exact arguments. `given` are the user's own numbers, floats or not."""
        self._arguments = arguments
        self._inexact = inexact or any(map(is_inexact, given)) or any(law._inexact for law in self._held(Law))
        self._check()

    def _warn_of_namesakes(self) -> None:
        """Warn of symbols with one name that meet for the first time in this law."""
        warn_of_namesakes(self._symbols, *(law._symbols for law in self._held(Law)))

    def _held(self, kind: type) -> list[Any]:
        found, waiting = [], list(reversed(self._arguments))
        while waiting:
            argument = waiting.pop()
            if type(argument) is tuple:
                waiting.extend(reversed(argument))
            elif isinstance(argument, kind):
                found.append(argument)
        return found

    def _substituted(self, substitution: Substitution) -> Law:
        def changed(argument: Any) -> Any:
            if type(argument) is tuple:
                return tuple(map(changed, argument))
            if isinstance(argument, Law):
                return substitution.law(argument)
            return substitution.expression(argument) if isinstance(argument, sp.Expr) else argument

        law = object.__new__(type(self))
        law._hold(*changed(self._arguments), inexact=self._inexact or substitution.brings_floats(self._symbols))
        return law

    def _check(self) -> None:
        """Refuse bad arguments. It runs when the law is made, and again after `subs`."""

    @cached_property
    def _symbols(self) -> frozenset[sp.Symbol]:
        own = (symbol for value in self._held(sp.Expr) for symbol in value.free_symbols)
        return frozenset(own).union(*(law._symbols for law in self._held(Law))) - {TIME, S}

    @cached_property
    def _generals(self) -> frozenset[General]:
        return frozenset().union(*(law._generals for law in self._held(Law)))

    @cached_property
    def _variables(self) -> Variables:
        return shared_variables([*self._held(Variables), *(law._variables for law in self._held(Law))])

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self._inexact)

    @property
    def _recorder(self) -> Recorder | None:
        """The recorder of the stand-in that the law comes from, if any."""
        return None

    @cached_property
    def _survival(self) -> Terms:
        """The function P(T > t)."""
        raise NotImplementedError

    @cached_property
    def _increment(self) -> Terms:
        """The measure dF."""
        return Terms.point(sp.S.Zero) - differential(self._survival)

    @property
    def _rate(self) -> sp.Expr | None:
        """The rate, if the law is exponential."""
        return None

    def _moment(self, order: int) -> sp.Expr:
        """Return a moment in stable form, before floats are restored."""
        return sp.oo if self._survival.final_value != 0 else order * laplace(self._survival, sp.S.Zero, order - 1)

    def _probability_of_ending(self) -> sp.Expr:
        """Return P(T < oo)."""
        return self._evaluator.expression(1 - self._survival.final_value)

    def _quantile(self, p: sp.Expr) -> sp.Expr | None:
        """Return a quantile's formula, for 0 < p < 1, if there is one."""
        return None

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        """Return random values of a law that has no symbols."""
        from smpsym.laws.quantiles import times_with_survival

        return times_with_survival(self, 1 - generator.random(size))

    def _require_numbers(self, purpose: str) -> None:
        require_values(purpose, self._symbols, self._generals)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Law) or type(other) is not type(self):
            return False
        return (self._arguments, self._inexact) == (other._arguments, other._inexact)

    def _repr_markdown_(self) -> str | None:
        from smpsym.laws.captions import law_markdown

        return for_notebook(law_markdown, self)

    def __hash__(self) -> int:
        return hash((type(self).__name__, self._arguments))

    def __getstate__(self) -> dict[str, Any]:
        # Pickles hold the declaration alone, so that they outlive changes to what is derived from it.
        return {"_arguments": self._arguments, "_inexact": self._inexact}

    @measure("scalar", "mean {}", "M E", unknown="tau T")
    def mean(self) -> sp.Expr:
        """Return E[T], the integral of the survival function; infinite if T may be.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Weibull(2, scale=8).mean()
        4*sqrt(pi)
        """
        return self.moment(1)

    @measure("scalar", "moment of order {order} of the {}", "M E")
    def moment(self, k: int) -> sp.Expr:
        """Return the raw moment E[T**k], for a whole number k.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Exponential(2).moment(3)
        3/4
        """
        if not isinstance(k, Integral) or isinstance(k, bool) or k < 0:
            raise ModelError(f"The order of a moment must be a whole number from 0 up, not {k!r}.")
        if k > MAX_MOMENT_ORDER:
            raise TooLargeError(f"Moments go up to order {MAX_MOMENT_ORDER}, not {k}. For more, differentiate lst().")
        return self._finished_moment(int(k)) if k else sp.S.One

    def _finished_moment(self, order: int) -> sp.Expr:
        return self._evaluator.expression(self._moment(order))

    @measure("scalar", "variance of the {}", "V W")
    def variance(self) -> sp.Expr:
        """Return E[T**2] - E[T]**2.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Uniform(1, 4).variance()
        3/4
        """
        return self._variance()

    def _variance(self) -> sp.Expr:
        second = self._moment(2)
        return sp.oo if second is sp.oo else self._evaluator.expression(second - self._moment(1) ** 2)

    @measure("scalar", "standard deviation of the {}", "sigma D")
    def std(self) -> sp.Expr:
        """Return the standard deviation, the square root of the variance.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Erlang(4, rate=1).std()
        2
        """
        return square_root(self.variance())

    @measure("scalar", "Laplace--Stieltjes transform of the {}", "varphi psi", unknown="varphi psi")
    def lst(self, variable: sp.Symbol | None = None) -> sp.Expr:
        """Return the Laplace-Stieltjes transform E[exp(-s*T)], in `smpsym.s` or in `variable`.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Erlang(2, rate=3).lst()
        9/(s + 3)**2
        """
        variable = output_variable(variable, self._variables.transform, self._symbols)
        return self._lst().xreplace({S: variable})

    def _lst(self) -> sp.Expr:
        return self._evaluator.expression(laplace(self._increment, S))

    def quantile(self, p: Any) -> sp.Expr:
        """Return the first time t with P(T <= t) >= p: a formula where there is one, else a float.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> sm.Exponential(3).quantile(sp.Rational(1, 2))
        log(2)/3
        """
        from smpsym.laws.quantiles import quantile

        level = parameter(p, "The level of a quantile", "nonnegative")
        if (level - 1).is_positive:
            raise ModelError(f"The level of a quantile is {p}. Give a probability between 0 and 1.")
        warn_of_namesakes(self._symbols | level.free_symbols, self._symbols)
        return quantile(self, level, self._inexact or is_inexact(p))

    def sample(self, size: int, seed: int | np.random.Generator | None = None) -> Floats:
        """Return `size` independent values; `inf` stands for a time that never ends.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Fixed(2).sample(3, seed=1)
        array([2., 2., 2.])
        """
        if not isinstance(size, Integral) or size < 0:
            raise ModelError(f"The size of a sample must be a whole number from 0 up, not {size!r}.")
        self._require_numbers("A sample")
        return self._draw(np.random.default_rng(seed), int(size))

    def subs(self, values: Any, value: Any = None) -> Law:
        """Return the law with values for symbols, or laws for `General` ones, keyed by object or name.

        Give a dict, or one parameter and then its value.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> sm.Exponential(sp.Symbol("lam")).subs({"lam": 0.5})
        Exponential(0.5)
        """
        return Substitution.of(as_dict(values, value), self._symbols, self._generals).law(self)

    @property
    @measure("curve", "survival function", "S R")
    def survival(self) -> Curve:
        """The curve P(T > t).

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Exponential(2).survival.laplace()
        1/(s + 2)
        """
        return Curve(self, Recipe("survival"), "Survival", probability=True, relative=True)

    @property
    @measure("curve", "distribution function", "F G")
    def cdf(self) -> Curve:
        """The curve P(T <= t).

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Exponential(2).cdf.laplace()
        2/(s*(s + 2))
        """
        return Curve(self, Recipe("cdf"), "Distribution function", probability=True, relative=True)

    @property
    @measure("curve", "density", "f g")
    def pdf(self) -> Curve:
        """The density: the derivative of `cdf` from the right. Point masses are not in it.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Exponential(2).pdf.laplace()
        2/(s + 2)
        """
        return Curve(self, Recipe("pdf"), "Density")

    @property
    @measure("curve", "hazard", "h r")
    def hazard(self) -> Curve:
        """The curve `pdf` / `survival`.

        For a law with point masses only it is P(T = t) / P(T >= t), which is 0 between them.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Weibull(2, scale=1).hazard(3)
        6.0
        """
        return Curve(self, Recipe("hazard"), "Hazard")

    # The laws of other processes give any `TimeFunction` here, so code for all laws must ask for no more.
    def _survival_function(self) -> Solution:
        return Solution(Equation.of(self._survival))

    def _cdf_function(self) -> Solution:
        return Solution(Equation.of(self._increment, integrations=1))

    def _pdf_function(self) -> Solution:
        return Solution(Equation.of(self._increment))

    def _hazard_function(self) -> TimeFunction:
        return Quotient(self._pdf_function(), self._survival_function())

    def _side_function(self, side: Any) -> TimeFunction:
        """Return a curve of a signed law, which `subs` may have turned into this one."""
        from smpsym.laws.signed import side_function

        return side_function(side, self)

    def __add__(self, other: Any) -> Law:
        from smpsym.laws.combined import added

        return added(self, other)

    def __radd__(self, other: Any) -> Law:
        return self + other

    def __mul__(self, factor: Any) -> Law:
        from smpsym.laws.combined import Multiple

        return Multiple(factor, self)

    def __rmul__(self, factor: Any) -> Law:
        return self * factor

    def __truediv__(self, divisor: Any) -> Law:
        number = exact(divisor, "The divisor of a law")
        if number.is_zero or number.is_infinite:
            raise ModelError(f"{self!r} is divided by {number}. Give a finite divisor other than zero.")
        # The reciprocal of a float would be rounded, so it is taken of the decimal.
        multiple = self * (1 / number)
        multiple._inexact = multiple._inexact or is_inexact(divisor)
        return multiple

    def __lt__(self, other: Any) -> NoReturn:
        raise TypeError(
            "Random times have no order, so min, max and < do not apply to laws. Write smpsym.minimum(a, b) for the "
            "first of two independent times and smpsym.maximum(a, b) for the last, with Fixed(x) for a number x. The "
            "chance that a time exceeds x is law.survival(x)."
        )

    __le__ = __gt__ = __ge__ = __lt__

    def __neg__(self) -> Law:
        from smpsym.laws.signed import Affine

        return Affine(self, scale=-1)

    def __sub__(self, amount: Any) -> Law:
        return -(-self + amount)

    def __rsub__(self, amount: Any) -> Law:
        return -self + amount

    def residual(self, age: Any) -> Law:
        """Return the law of T - age given T > age: the life left at that age.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Uniform(0, 4).residual(1).mean()
        3/2
        """
        from smpsym.laws.combined import Residual

        return Residual(self, age)

    def given_finite(self) -> Law:
        """Return the law of T given that it is finite.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_clocks({"up": {"X": sm.Exponential(1), "Y": sm.Exponential(3)}})
        >>> model.first_passage("Y").given_finite().mean()
        1/4
        """
        from smpsym.laws.combined import GivenFinite

        return GivenFinite(self)
