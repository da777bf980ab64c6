"""What a curve stands on: a function of time that can give its transform, formula and values."""

from dataclasses import dataclass

import sympy as sp

from smpsym.algebra.equation import Equation
from smpsym.algebra.evaluator import Evaluator
from smpsym.algebra.transformed import transform_of
from smpsym.algebra.variables import S
from smpsym.errors import NoClosedFormError


class TimeFunction:
    """A function of time. Its expressions are in the private variables TIME and S."""

    def laplace(self, evaluator: Evaluator) -> sp.Expr:
        """Return the Laplace transform."""
        raise NoClosedFormError("This curve has no Laplace transform in closed form.")


@dataclass(frozen=True, eq=False)
class Solution(TimeFunction):
    """The solution of a renewal equation."""

    equation: Equation

    def laplace(self, evaluator: Evaluator) -> sp.Expr:
        return evaluator.result(lambda arithmetic: [transform_of(self.equation, arithmetic, S)])


@dataclass(frozen=True, eq=False)
class Quotient(TimeFunction):
    """One solution over another, such as a hazard or a conditional probability."""

    numerator: Solution
    denominator: Solution
