"""`lifetime`: the law of a life whose failure rate follows a semi-Markov process."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, cast, overload

import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic
from smpsym.algebra.linear.elimination import Value, total
from smpsym.algebra.linear.equation import Equation
from smpsym.analysis.lifetimes.bound import RandomRateLaw
from smpsym.analysis.lifetimes.exposed import ExposedDeclaration, declare_exposed
from smpsym.engines.model_law import ModelLaw
from smpsym.errors import ModelError, listing
from smpsym.kernels.ergodic import ErgodicDecomposition
from smpsym.laws.absorption import AbsorptionLaw
from smpsym.laws.combined import Mixture
from smpsym.laws.families import Exponential
from smpsym.laws.law import Law
from smpsym.model.model import Model
from smpsym.processes.countable import CountableModel
from smpsym.storage.tags import stored
from smpsym.threads import in_turn


@overload
@in_turn
def lifetime(model: Model, failure_rates: Mapping[Hashable, Any]) -> Lifetime: ...
@overload
@in_turn
def lifetime(model: CountableModel, failure_rates: Mapping[Hashable, Any] | Callable[[Any], Any]) -> Law: ...
@in_turn
def lifetime(model: Model | CountableModel, failure_rates: Any) -> Law:
    r"""Return the law of a life whose failure rate is `failure_rates[i]` while the model is in state i.

    .. math:: \tilde R_i(s) = \tilde H_i(s + \lambda_i) + \sum_j \tilde q_{ij}(s + \lambda_i)\,\tilde R_j(s)

    Here H is a sojourn's survival function. A state that is not listed has the rate 0, and one with
    the rate `oo` ends the life on entry. The model's down states play no part of their own.
    Beside all that a `Law` has, the result has `jensen_bound` and `small_load_limit()`.
    For a `CountableModel` the rates may be a function of the state, and the result is a plain `Law`.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> lam, T = sp.symbols("lambda T", positive=True)
    >>> duty = sm.Model.from_clocks({"on": {"off": sm.Exponential(1)}, "off": {"on": sm.Fixed(T)}})
    >>> sm.lifetime(duty, failure_rates={"on": lam}).mean()
    (T + 1)/lambda
    """
    if isinstance(model, CountableModel):
        return model._lifetime(failure_rates)
    if not isinstance(model, Model):
        raise ModelError(f"lifetime takes a Model of the load first, not {model!r}.")
    return Lifetime(model._variant(_declaration=declare_exposed(model._declaration, failure_rates)))


@stored("lifetime/law")
class Lifetime(ModelLaw, AbsorptionLaw, RandomRateLaw):
    """A life under a semi-Markov failure rate. Its one argument is the model with the failure added."""

    @property
    def _declaration(self) -> ExposedDeclaration:
        return cast("ExposedDeclaration", self._model._declaration)

    @cached_property
    def _equation(self) -> Equation:
        ends = self._declaration.fatal | {len(self._declaration.load.states)}
        return self._model._kernel.until(self._model._start, ends)

    def _finite_rates(self, purpose: str) -> dict[int, sp.Expr]:
        if fatal := [self._model.states[i] for i in sorted(self._declaration.fatal)]:
            raise ModelError(f"{purpose} needs finite failure rates, but the rate in {listing(fatal)} is infinite.")
        return {i: rate for i, rate in self._declaration.rates.items() if rate != 0}

    def _mean_exposure(self) -> Equation:
        rates = self._finite_rates("The Jensen bound")
        return replace(self._declaration.load.kernel.presence(self._model._start, rates), integrations=1)

    def small_load_limit(self) -> Law:
        r"""Return the law that the life approaches as all failure rates shrink in proportion.

        .. math:: R(t) \approx \exp\Big(-t \sum_i P_i \lambda_i\Big)

        Here P is the load's long-run law. If the load can end in several closed classes, the result is
        a mixture with one such exponential for each. It is not a bound.

        Examples
        --------
        >>> import smpsym as sm
        >>> duty = sm.Model.from_clocks({"on": {"off": sm.Fixed(1)}, "off": {"on": sm.Fixed(3)}})
        >>> sm.lifetime(duty, failure_rates={"on": 0.002}).small_load_limit()
        Exponential(0.0005)
        """
        rates = self._finite_rates("The small-load limit")
        fate = ErgodicDecomposition(self._declaration.load.kernel, self._model._start)

        def compute(arithmetic: Arithmetic) -> list[Value]:
            values = []
            for regime in fate.regimes(arithmetic):
                shares = replace(regime, probability=arithmetic.lift(sp.S.One)).shares()
                mean = total(share * arithmetic.lift(rates[i]) for i, share in shares.items() if i in rates)
                values += [regime.probability, arithmetic.lift(sp.S.Zero) if mean is None else mean]
            return values

        found = self._evaluator.results(compute)
        laws = [Exponential(rate) for rate in found[1::2]]
        return laws[0] if len(laws) == 1 else Mixture(zip(found[::2], laws, strict=True))

    def __repr__(self) -> str:
        return f"<lifetime with a failure rate in {listing(self._model.states[i] for i in self._declaration.rates)}>"
