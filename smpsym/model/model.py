"""`Model`: its constructors, parts and variants. The measures are in the classes that it derives from."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, Literal

import sympy as sp

from smpsym.algebra.expressions.variables import output_variable
from smpsym.algebra.printing.captions import for_notebook
from smpsym.curves.evaluation import Evaluation
from smpsym.declarations.birth_death import declare_birth_death
from smpsym.declarations.clocks import declare_clocks, declare_rule
from smpsym.declarations.embedded import EmbeddedDeclaration
from smpsym.declarations.generic import declare_generic
from smpsym.declarations.jumps import declare_jumps
from smpsym.declarations.matrices import declare_kernel, declare_transform
from smpsym.declarations.rate_arrays import declare_rates
from smpsym.declarations.restarted_laws import warn_of_restarted_law
from smpsym.engines.renewal.times import Holding, Sojourn
from smpsym.kernels.classification import Classification, classify
from smpsym.laws.law import Law
from smpsym.measure import JOINERS, measure
from smpsym.model import kernel_matrices as parts
from smpsym.model.base import ModelBase
from smpsym.model.display import model_markdown
from smpsym.model.evaluation import evaluate
from smpsym.model.generator_lst import generator_matrix
from smpsym.model.measures import LongRunMeasures, LongRunStateMeasures, StateMeasures, TransientMeasures
from smpsym.model.regions import in_every_region
from smpsym.storage.tags import stored

JOINERS.append(in_every_region)


@stored("Model")
class Model(ModelBase, TransientMeasures, StateMeasures, LongRunMeasures, LongRunStateMeasures):
    """A semi-Markov process with finitely many states, some of which are down.

    Make one with a ``from_`` constructor. Each takes `down`, the failed states or a predicate on
    states, and `start`, a state or a dict of probabilities (by default the first state).

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> lam, T = sp.symbols("lambda T", positive=True)
    >>> clocks = {"new": {"failed": sm.Exponential(lam), "retired": sm.Fixed(T)}}
    >>> sm.Model.from_clocks(clocks).hitting_probability("retired")
    exp(-T*lambda)
    """

    @classmethod
    def from_kernel(
        cls,
        Q: Any,
        *,
        states: Iterable[Hashable] | None = None,
        down: Any = None,
        start: Any = None,
        variable: sp.Symbol | None = None,
    ) -> Model:
        """Return the model with Q[i, j] = P(the next state is j, within t | i was just entered).

        Entries are functions of a symbol named t, or of `variable`. They may hold `Piecewise`,
        `Heaviside`, `Min` and `Integral`. An undefined function F is the distribution function of
        the law `General("F")`, and `F(x).diff(x)` is its dF.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> Q = sp.Matrix([[0, 1 - (1 + sm.t) * sp.exp(-sm.t)], [0, 0]])
        >>> sm.Model.from_kernel(Q, down=[1]).mttf()
        2
        """
        return cls._declared(declare_kernel(Q, states, variable), down, start)

    @classmethod
    def from_lst(
        cls,
        q: Any,
        *,
        states: Iterable[Hashable] | None = None,
        down: Any = None,
        start: Any = None,
        variable: sp.Symbol | None = None,
    ) -> Model:
        """Return the model whose kernel has the Laplace-Stieltjes transform q, in a symbol named s.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> sm.Model.from_lst([[0, sp.exp(-3 * sm.s)], [0, 0]], down=[1]).mttf()
        3
        """
        return cls._declared(declare_transform(q, states, variable), down, start)

    @classmethod
    def from_generator(
        cls, G: Any, *, states: Iterable[Hashable] | None = None, down: Any = None, start: Any = None
    ) -> Model:
        """Return the Markov chain with the rate G[i, j] from i to j. Each row of G sums to zero.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-2, 2], [5, -5]], states=["up", "down"], down="down").mttf()
        1/2
        """
        return cls._declared(declare_rates(G, states), down, start)

    @classmethod
    def from_jumps(
        cls,
        P: Any,
        holding: Any,
        *,
        states: Iterable[Hashable] | None = None,
        down: Any = None,
        start: Any = None,
        variable: sp.Symbol | None = None,
    ) -> Model:
        """Return the model with dQ[i, j] = P[i, j] * dF, where F is the holding law for that jump.

        `holding` is a list with a law for each state (None for an absorbing one), or a dict keyed
        by state or by (source, target). P may depend on t, the time held.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> half = sp.Rational(1, 2)
        >>> sm.Model.from_jumps([[half, half], [0, 0]], [sm.Fixed(3), None], down=[1]).mttf()
        6
        """
        return cls._declared(declare_jumps(P, holding, states, variable), down, start)

    @classmethod
    def from_clocks(
        cls, clocks: Mapping[Any, Any], *, down: Any = None, start: Any = None, restart: bool = False
    ) -> Model:
        """Return the model in which independent clocks start on entry to a state, and the first decides.

        `clocks` maps each state to {target: law}, or to a list of (law, target) where a target may
        be {target: probability}. So dQ[i, j] is dF_j times the survival functions of the other clocks.
        A `Clock` in a law's place is not restarted: it keeps running across consecutive states that list it.

        If a jump restarts a plain law that is not exponential, has not rung, and is listed again in the next state,
        a `ModelWarning` asks whether a `Clock` was meant. `restart=True` says that it is meant to restart.

        Examples
        --------
        >>> import smpsym as sm
        >>> clocks = {"up": [(sm.Exponential(1), {"up": 0.9, "down": 0.1})]}
        >>> sm.Model.from_clocks(clocks, down=["down"]).mttf()
        10.0000000000000
        """
        declaration = declare_clocks(clocks)
        model = cls._declared(declaration, down, start)
        model._doubt_targets(model.states[len(clocks) :], down)
        warn_of_restarted_law(declaration, restart)
        return model

    @classmethod
    def from_rule(cls, start: Any, rule: Callable[[Any], Any], *, down: Any = None, restart: bool = False) -> Model:
        """Return the model of the states reached from `start`, where `rule(state)` gives a state's clocks.

        The clocks and `restart` are as in `from_clocks`.

        Examples
        --------
        >>> import smpsym as sm
        >>> def units(working):
        ...     return {working - 1: sm.Exponential(working)} if working else {}
        >>> sm.Model.from_rule(3, units, down=lambda working: working == 0).mttf()
        11/6
        """
        unanswered: list[Hashable] = []
        declaration = declare_rule(start, rule, unanswered.append)
        model = cls._declared(declaration, down, start)
        model._doubt_targets(unanswered, down)
        warn_of_restarted_law(declaration, restart)
        return model

    @classmethod
    def from_birth_death(
        cls,
        births: Iterable[Any],
        deaths: Iterable[Any],
        *,
        states: Iterable[Hashable] | None = None,
        down: Any = None,
        start: Any = None,
        variable: sp.Symbol | None = None,
        restart: bool = False,
    ) -> Model:
        """Return the model in which births[k] leads from level k to k + 1, and deaths[k] leads back.

        Each is a law, a constant rate, a hazard in the time t since the last jump, or None for no
        such jump. In every state the birth and the death race, and start afresh unless one is a `Clock`.
        `restart=True` says that this is meant, as in `from_clocks`.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_birth_death([2 * sm.t, 1], [sm.Fixed(1), None], down=[2]).mttf().round(6)
        2.401990
        """
        declaration = declare_birth_death(births, deaths, states, variable)
        model = cls._declared(declaration, down, start)
        warn_of_restarted_law(declaration, restart)
        return model

    def kernel(self, variable: sp.Symbol | None = None) -> sp.Matrix:
        """Return Q(t): the probability that a stay in the row's state ends in the column's within t.

        Where a `Clock` keeps running this is the global kernel: from its fresh start to the next regeneration.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_clocks({0: {1: sm.Exponential(2)}}).kernel()[0, 1]
        1 - exp(-2*t)
        """
        return parts.kernel_matrix(self, output_variable(variable, self._variables.time, self._symbols))

    def kernel_lst(self, variable: sp.Symbol | None = None) -> sp.Matrix:
        """Return the Laplace-Stieltjes transform of the kernel: the integral of exp(-s*t) dQ(t).

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_clocks({0: {1: sm.Exponential(2)}}).kernel_lst()[0, 1]
        2/(s + 2)
        """
        return parts.transform_matrix(self, output_variable(variable, self._variables.transform, self._symbols))

    def jump_matrix(self) -> sp.Matrix:
        """Return the jump probabilities, the limit of Q(t). An absorbing state's row is zero.

        Where a `Clock` keeps running, they lead from one regeneration to the next.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_clocks({0: {1: sm.Exponential(1), 2: sm.Exponential(3)}}).jump_matrix()[0, :]
        Matrix([[0, 1/4, 3/4]])
        """
        return parts.jump_matrix(self)

    def generator_lst(self, variable: sp.Symbol | None = None) -> sp.Matrix:
        r"""Return A(s), which takes a generator's place: the state probabilities transform to the inverse of sI - A.

        .. math:: A_{ij}(s) = \tilde q_{ij}(s) / \tilde H_i(s) \quad (j \ne i)

        Here H is a sojourn's survival function, and each row sums to zero. For a Markov chain it is the generator.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_clocks({0: {1: sm.Erlang(2, rate=1)}, 1: {0: sm.Exponential(3)}}).generator_lst()
        Matrix([
        [-1/(s + 2), 1/(s + 2)],
        [         3,        -3]])
        """
        self._require_restarts("matrix A(s)", "Use kernel_lst() for the global kernel.")
        return generator_matrix(self, output_variable(variable, self._variables.transform, self._symbols))

    @measure("law", "sojourn time in {}")
    def sojourn(self, state: Any) -> Law:
        """Return the law of one stay in `state`, wherever it ends: the sum of that row of Q(t).

        If a `Clock` may be running on entry, it is the law over the entries of a long run.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_clocks({0: {1: sm.Exponential(1), 2: sm.Exponential(3)}}).sojourn(0).mean()
        1/4
        """
        return Sojourn(self, self._index.one(state, "sojourn"))

    @measure("law", "holding time of the jump {}")
    def holding(self, source: Any, target: Any) -> Law:
        """Return the law of a stay in `source`, given that it ends in `target`: Q[i, j](t) / p[i, j].

        If a `Clock` may be running on entry, it is the law over the entries of a long run.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_clocks({0: {1: sm.Exponential(1), 2: sm.Fixed(3)}}).holding(0, 2).mean()
        3
        """
        return Holding(self, self._index.one(source, "holding"), self._index.one(target, "holding"))

    def evaluate(
        self,
        measure: str | Callable[[Any], Any],
        *,
        rtol: float | None = None,
        method: Literal["auto", "formula", "projection", "simulation"] = "auto",
        seed: int = 0,
    ) -> Evaluation:
        """Return a scalar measure as a float, with an estimate of its error and the method that gave it.

        Parameters
        ----------
        measure
            A name such as "mttf", or a function of the model.
        rtol
            The relative error to aim at. If it is missed there is an `AccuracyWarning`. By default the projection
            aims at 1e-6 and warns above 1e-4, and a simulation aims at 5%.
        method
            "auto" takes a formula where the process regenerates, and else the projection. The others force one method.
            A simulation is made only on request, and its error is the half-width of a 95% confidence interval.
        seed
            The seed of a simulation.

        Returns
        -------
        Evaluation
            With floats as its `values` and `errors`.

        Examples
        --------
        >>> import smpsym as sm
        >>> def pumps(failed):
        ...     life = sm.Clock("life", sm.Weibull(2, scale=1000), copies=3 - failed)
        ...     repair = sm.Clock("repair", sm.Lognormal(mu=4, sigma=0.5), copies=min(failed, 1))
        ...     return {failed + 1: life, failed - 1: repair}
        >>> found = sm.Model.from_rule(0, pumps, down=[2, 3]).evaluate("mttf")
        >>> round(found.values), found.errors < 0.01, found.method
        (2746, True, 'projection')
        """
        return evaluate(self, measure, rtol, method, seed)

    def classify(self) -> Classification:
        """Return the communicating classes, the absorbing and transient states, and the periods.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_generator([[-1, 1, 0], [0, -2, 2], [0, 3, -3]])
        >>> model.classify().closed_classes, model.classify().transient
        (([1, 2],), [0])
        """
        return classify(self._declaration)

    def starting_in(self, start: Any) -> Model:
        """Return the model with another start: a state, or a dict of probabilities.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_clocks({0: {1: sm.Fixed(2)}, 1: {2: sm.Fixed(3)}}, down=[2])
        >>> model.starting_in(1).mttf()
        3
        """
        weights, has_floats = self._index.weights(start)
        return self._variant(_given_start=weights, _start_has_floats=has_floats)

    def embedded_chain(self) -> Model:
        """Return the model with the same jumps, each after one unit of time, so that time counts jumps.

        Its `probability` at n is the n-step probability, and its `first_passage` the number of jumps.

        Examples
        --------
        >>> import smpsym as sm
        >>> pair = sm.Model.from_generator([[-2, 2, 0], [5, -6, 1], [0, 0, 0]], down=[2])
        >>> pair.embedded_chain().mttf()
        12
        """
        self._require_restarts("embedded chain", "Use jump_matrix() for the regenerations, or visits to count jumps.")
        return self._with(_declaration=EmbeddedDeclaration.of(self._declaration))

    def generic(self) -> Model:
        """Return the same graph with placeholders: q_ij(s) and Q_ij(t), p_ij, and mean sojourns m_i.

        Examples
        --------
        >>> import smpsym as sm
        >>> rates = [[-1, 1, 0], [1, -2, 1], [0, 0, 0]]
        >>> sm.Model.from_generator(rates, down=[2]).generic().mttf()
        (m_0 + m_1)/(1 - p_10)
        """
        self._require_restarts("generic form", "Give the clock a General law, or use derive.")
        return self._with(_declaration=declare_generic(self._declaration))

    def _repr_markdown_(self) -> str | None:
        return for_notebook(model_markdown, self)

    def __repr__(self) -> str:
        names = sorted(str(item.name) for item in (*self._symbols, *self._generals))
        listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
        return f"<Model: {len(self.states)} states, {len(self._down)} down{'; ' if names else ''}{listed}>"
