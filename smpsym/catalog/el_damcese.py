"""The series-parallel system of El-Damcese, Salem and Temraz."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp

from smpsym.catalog.entry import Entry, parameters
from smpsym.errors import ModelError, listing
from smpsym.laws.combined import minimum
from smpsym.laws.families import Exponential, Rayleigh
from smpsym.laws.law import Law
from smpsym.model.model import Model

_CITATION = (
    "M. A. El-Damcese, A. N. Salem and N. S. Temraz, Semi-Markov model of a series-parallel system "
    "subject to preventive maintenance, 2013, section 5"
)
# The clocks in the order of their coefficients b1 to b8.
_CLOCKS = ("FA", "FB", "GA", "GB", "HA", "HB", "KA", "KB")
_WITHOUT_MAINTENANCE = ("FA", "FB", "HA", "HB")
_RACES = {
    1: {2: "GA", 3: "GB", 4: "FA", 5: "FB"},
    2: {1: "KA", 6: "GB", 7: "FB"},
    3: {1: "KB", 6: "GA", 8: "FA"},
    4: {1: "HA", 8: "GB", 9: "FB"},
    5: {1: "HB", 7: "GA", 9: "FA"},
    6: {2: "KB", 3: "KA"},
    7: {2: "HB", 5: "KA"},
    8: {3: "HA", 4: "KB"},
    9: {4: "HB", 5: "HA"},
}
_PUBLISHED: dict[str, tuple[Callable[[sp.Expr], Law], list[float]]] = {
    "rayleigh": (lambda b: Rayleigh(scale=1 / sp.sqrt(b)), [0.01, 0.015, 0.02, 0.018, 0.025, 0.03, 0.026, 0.034]),
    "exponential": (Exponential, [0.001, 0.002, 0.003, 0.004, 0.008, 0.009, 0.005, 0.006]),
}


def series_parallel(
    *, n1: int = 3, n2: int = 4, laws: str | Mapping[str, Any] = "rayleigh", maintenance: bool = True
) -> Entry:
    """Two series subsystems in parallel, with preventive maintenance.

    Subsystem A has `n1` units and B has `n2`. Each unit has a clock for its failure (FA or FB) and
    one for a call for maintenance (GA, GB); each subsystem has one for its repair (HA, HB) and one
    for its maintenance (KA, KB). All start afresh at every jump. Only state 9, in which both
    subsystems have failed, is down. Without `maintenance` the states are 1, 4, 5 and 9.

    `laws` is "rayleigh" (survival exp(-b*t**2/2)) or "exponential" (survival exp(-b*t)), with the
    published b1 to b8 for FA, FB, GA, GB, HA, HB, KA and KB; or a dict of any laws by those names.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.series_parallel(laws="exponential", maintenance=False)
    >>> entry.model.subs(entry.values).mttf()
    529.761904761905
    >>> life, repair = sm.Exponential(1), sm.Fixed(1)
    >>> laws = {"FA": life, "FB": life, "HA": repair, "HB": sm.Fixed(2)}
    >>> sm.catalog.series_parallel(n1=2, n2=5, laws=laws, maintenance=False).model.sojourn(1).mean()
    1/7
    """
    for name, size in (("n1", n1), ("n2", n2)):
        if not isinstance(size, numbers.Integral) or size < 1:
            raise ModelError(f"{name} is a number of units, so it must be a whole number from 1 up, not {size!r}.")
    names = _CLOCKS if maintenance else _WITHOUT_MAINTENANCE
    if isinstance(laws, Mapping) and set(names) <= set(laws) <= set(_CLOCKS):
        values: dict[sp.Symbol, Any] = {}
        clocks = {name: minimum(*[laws[name]] * _copies(name, n1, n2)) for name in names}
    elif isinstance(laws, str) and laws in _PUBLISHED:
        family, coefficients = _PUBLISHED[laws]
        sizes = parameters(n1=n1, n2=n2)
        rates = parameters(**{f"b{k + 1}": b for k, b in enumerate(coefficients) if _CLOCKS[k] in names})
        values = sizes | rates
        clocks = {name: family(_copies(name, *sizes) * b) for name, b in zip(names, rates, strict=True)}
    else:
        raise ModelError(
            f"laws= must be 'rayleigh', 'exponential' or a dict with the keys {listing(names)}, not {laws!r}."
        )
    states = _RACES if maintenance else (1, 4, 5, 9)
    races = {i: {j: clocks[name] for j, name in _RACES[i].items() if name in clocks} for i in states}
    return Entry(Model.from_clocks(races, down=[9], restart=True), values, _CITATION)


def _copies(clock: str, n1: Any, n2: Any) -> Any:
    """Return how many of a clock run at once: one for each unit, or one for the subsystem."""
    return {"FA": n1, "GA": n1, "FB": n2, "GB": n2}.get(clock, 1)
