"""What every object with parameters shares: processes, rewards and systems."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import sympy as sp

from smpsym.algebra.expressions.variables import Variables
from smpsym.algebra.linear.evaluator import Evaluator, Recorder
from smpsym.engines.protocol import Declared
from smpsym.laws.general import General
from smpsym.laws.law import Immutable
from smpsym.laws.substitution import Substitution, as_dict


class Substitutable(Immutable):
    """A subclass gives `_symbols`, `_generals` and `_substituted`."""

    if TYPE_CHECKING:  # a subclass may make each a property or a cached one

        @property
        def _symbols(self) -> frozenset[sp.Symbol]: ...

        @property
        def _generals(self) -> frozenset[General]: ...

    def _substituted(self, substitution: Substitution) -> Self:
        raise NotImplementedError

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The symbols that have no values yet, sorted by name.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> sm.Model.from_clocks({0: {1: sm.Uniform(*sp.symbols("a b"))}}).parameters
        (a, b)
        """
        return tuple(sorted(self._symbols, key=sp.default_sort_key))

    def subs(self, values: Any, value: Any = None) -> Self:
        """Return the same with values for symbols, or laws for `General` ones, keyed by object or name.

        Give a dict, or one parameter and then its value. The result is checked and solved afresh, so equal rates and
        other special values are right.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_clocks({0: {1: sm.General("B")}}, down=[1])
        >>> model.mttf(), model.subs({"B": sm.Uniform(1, 3)}).mttf()
        (m_B, 2)
        """
        return self._substituted(Substitution.of(as_dict(values, value), self._symbols, self._generals))


class Parametrised(Substitutable):
    """An owner of measures. A subclass also gives `_variables`, `_evaluator`, and its fields in `__getstate__`."""

    # The stand-in that a user's measure function is given has a recorder, and passes it to its variants.
    _recorder: Recorder | None = None

    if TYPE_CHECKING:

        @property
        def _variables(self) -> Variables: ...

        @property
        def _evaluator(self) -> Evaluator: ...

        def __getstate__(self) -> dict[str, Any]: ...

    @property
    def _inexact(self) -> bool:
        """Whether results are floats."""
        return self._evaluator.inexact

    @property
    def _models(self) -> tuple[Declared, ...]:
        """The declared models that it is made of."""
        return ()

    @classmethod
    def _from_fields(cls, fields: Mapping[str, Any]) -> Self:
        made = object.__new__(cls)
        vars(made).update(fields)
        made._check()
        return made

    def _check(self) -> None:
        """Refuse bad fields, so that a fault shows where it was made and not where it is first used."""

    def _with(self, **changes: Any) -> Self:
        """Return a variant with some fields changed."""
        return self._from_fields({**self.__getstate__(), "_recorder": self._recorder, **changes})
