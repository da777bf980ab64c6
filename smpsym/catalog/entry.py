"""`Entry`: a published model with its numbers."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic

import sympy as sp

from smpsym.model.model import Model
from smpsym.storage.tags import stored

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    Subject = TypeVar("Subject", default=Model)
else:
    from typing import TypeVar

    Subject = TypeVar("Subject")


@stored("catalog/entry")
@dataclass(frozen=True, eq=False, repr=False)
class Entry(Generic[Subject]):
    """A model from the literature.

    Attributes
    ----------
    model
        The model, with the source's state labels and with symbols for its parameters. A few entries
        hold a `System` or a `DecisionProcess` here.
    values
        The published parameters, keyed by symbol or by `General` law, for ``model.subs``.
    citation
        Where the model is from. It says so where the source gives no numbers.
    rates, impulses
        The source's income per unit time in each state, and for each jump (source, target), as
        `smpsym.Reward` takes them. Costs are negative. They are empty where it has none.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.hospital_power()
    >>> entry.values
    {a: 0.99, alphaA: 0.0054, alphaB: 0.164, muA: 4.2, mu: 5.4}
    """

    model: Subject
    values: dict[Any, Any]
    citation: str
    rates: dict[Hashable, Any] = field(default_factory=dict)
    impulses: dict[tuple[Hashable, Hashable], Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Entry: {self.model!r} from {self.citation}>"


def parameters(**values: float) -> dict[sp.Symbol, Any]:
    """Return the values keyed by positive symbols of those names. Unpacking the result gives the symbols."""
    return {sp.Symbol(name, positive=True): value for name, value in values.items()}


def numbered(**columns: list[float]) -> list[dict[sp.Symbol, Any]]:
    """Return `parameters` for each row of a table, with the row's number, from 1, after each name."""
    rows = zip(*columns.values(), strict=True)
    return [
        parameters(**{f"{name}{number}": value for name, value in zip(columns, row, strict=True)})
        for number, row in enumerate(rows, start=1)
    ]


def merged(rows: list[dict[sp.Symbol, Any]]) -> dict[sp.Symbol, Any]:
    """Return the parameters of all rows together."""
    return {symbol: value for row in rows for symbol, value in row.items()}


def grabski(place: str) -> str:
    """Return the citation of a place in the book that most entries are from."""
    title = "Semi-Markov Processes: Applications in System Reliability and Maintenance"
    return f"F. Grabski, {title}, Elsevier, 2015, {place}"


OUR_NUMBERS = " (the source gives no numbers; these are illustrative)"
