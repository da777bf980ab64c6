"""Why some data give no estimate, in the user's own names."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import sympy as sp

from smpsym.data.fitting.leaving import is_open
from smpsym.data.fitting.likelihood import States
from smpsym.data.fitting.maximum import LikelihoodSurface, NoMaximum
from smpsym.data.fitting.observed import described
from smpsym.data.fitting.parameter_space import Domain
from smpsym.data.stays import Stays
from smpsym.engines.paths.paths import CENSORED
from smpsym.errors import DataError, ModelError, listing
from smpsym.model.model import Model

# Random values at which to look for the stay that is impossible. They only choose which stay a message names.
_PROBES = 30


def names_of(symbols: Iterable[sp.Symbol]) -> list[str]:
    """Return the sorted names of some symbols, for a message."""
    return sorted(symbol.name for symbol in symbols)


def require_known_moves(model: Model, states: States, history: Stays) -> None:
    """Refuse a stay that ends with a move that the model lacks."""
    for i, (leaving, stays) in states.items():
        targets = [*leaving.exits, *leaving.factors]
        for stray in np.flatnonzero(~np.isin(stays.targets, [*targets, CENSORED]))[:1].tolist():
            remedy = "Add the move to the model, or correct the record."
            if stays.targets[stray] == i:
                remedy = "If a target equal to the source marks a censored stay, read with same_state='censored'."
            ways = f"leads only to {listing(model.states[j] for j in targets)}" if targets else "is never left"
            raise DataError(
                f"The {described(history, int(stays.positions[stray]))} is impossible: in the model, "
                f"{model.states[i]!r} {ways}. {remedy}"
            )


def require_evidence(model: Model, kept: frozenset[sp.Symbol], states: States, domain: Domain) -> None:
    """Refuse symbols that occur in no state of which a stay was seen to end."""
    informed = set().union(*(leaving.symbols for leaving, stays in states.values() if stays.ends))
    for symbol, formula in domain.tied.items():
        tie = {symbol, *formula.free_symbols}
        if tie & informed:
            informed |= tie
    if not (missing := model._declaration.symbols - kept - informed):
        return
    for law in model._declaration._distinct_laws:
        if is_open(law, kept) and (held := law._symbols & missing):
            raise ModelError(
                f"{listing(names_of(held))} cannot be fitted in {law!r}: a law that holds a kept symbol, or has no "
                "density, is left out as a whole. Spell it out with subs, or keep all its symbols."
            )
    censored = [model.states[i] for i, (leaving, _) in states.items() if leaving.symbols & missing]
    cause = f"every stay in {listing(censored)} is censored" if censored else "no stay in the history depends on it"
    raise DataError(f"{listing(names_of(missing))} cannot be estimated: {cause}. {_remedy(missing)}")


def _remedy(symbols: Iterable[sp.Symbol]) -> str:
    return f"Give a value with subs, or leave the symbol in the fitted model with keep={names_of(symbols)!r}."


def no_maximum(failure: NoMaximum, model: Model, states: States) -> str:
    """Return the message for a likelihood without a single top."""
    names = listing(names_of(failure.symbols))
    for i, (leaving, stays) in states.items():
        for j, measure in {**leaving.exits, **leaving.factors}.items():
            if j not in stays.ends and measure.free_symbols & set(failure.symbols):
                return (
                    f"{names} cannot be estimated: no stay in {model.states[i]!r} ended in {model.states[j]!r}. "
                    f"{_remedy(failure.symbols)}"
                )
    ended = ", ".join(f"{symbol.name} = {failure.values[symbol]:.4g}" for symbol in failure.symbols)
    if failure.is_level:
        return (
            f"{names} cannot be estimated: the likelihood is level around {ended}. Either only a combination of "
            "parameters shows in the data, or the best fit is a simpler law that this one only approaches. "
            "Give one of them a value with subs, or choose a law with fewer parameters."
        )
    return (
        f"The fit of {names} did not converge: the likelihood was still rising at {ended}, and may have no maximum. "
        "That happens when stays are few or all alike, or when a density is infinite where its law starts. "
        "Give one of them a value with subs, or choose a law with fewer parameters."
    )


def impossible(surface: LikelihoodSurface, history: Stays) -> str:
    """Return the message for data that have no likelihood at any values that were tried."""
    points = np.random.default_rng(0).normal(size=(_PROBES, len(surface.space.symbols)))
    allowed = [values for values in map(surface.space.values, points) if surface.space.allows(values)]
    faults = [surface.likelihood.impossible(values) for values in allowed]
    if not any(faults):
        return f"The model allows no values of {listing(names_of(surface.space.symbols))} that were tried. Check it."
    fewest = min((fault for fault in faults if fault), key=len)
    position = min(set.intersection(*faults) or fewest)
    remedy = "Check the record, and the fixed times and ranges of the laws of that state, and their unit of time."
    if history.durations[position] == 0:
        remedy = "Its law has no finite, positive density at 0. If the time was rounded down, give half a unit instead."
    return f"The {described(history, position)} is impossible under the model, at all values that were tried. {remedy}"
