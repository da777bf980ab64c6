"""`estimate`: a model straight from a history."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from smpsym.data.empirical.cells import Smoothed
from smpsym.data.empirical.method_of_moments import FAMILIES, matched
from smpsym.data.empirical.rows import EstimatedRow
from smpsym.data.empirical.samples import Observed, Sample
from smpsym.data.empirical.smoothing import METHODS, Smoother
from smpsym.data.history import History
from smpsym.data.stays import Stays
from smpsym.declarations.declaration import Declaration
from smpsym.declarations.jumps import declare_jumps
from smpsym.errors import DataError, TooLargeError, listing, suggestion
from smpsym.kernels.states import StateIndex, States
from smpsym.laws.law import Law
from smpsym.model.model import Model
from smpsym.threads import in_turn

# The model has a dense matrix of probabilities and a law for each kind of move. Far more states than this usually means
# that the wrong column was read as the state.
MAX_ESTIMATED_STATES = 500
MAX_ESTIMATED_MOVES = 5000

_NAMES = ("empirical", *METHODS, "moments")


@in_turn
def estimate(
    history: History,
    *,
    holding: Any = "empirical",
    pooled: bool = False,
    bandwidth: float | None = None,
    order: int = 4,
    absorbing: Any = None,
    down: Any = None,
    start: Any = None,
) -> Model:
    r"""Return the model with the empirical kernel of a history: the Aalen-Johansen estimate.

    .. math:: \hat Q_{ij}(t) = \sum_{u \le t} \hat S_i(u-) \, d_{ij}(u) / n_i(u)

    Of the `n` stays in i that were watched at age u, `d` ended then with a move to j, and `S` is the Kaplan-Meier
    survival. A state with no stays is absorbing. One with only censored stays is not estimable, and is refused
    unless `absorbing` lists it. Where a state's longest stay is censored there is a warning, and the stays that
    would outlast it are taken to end there, so the mean is too short if anything. Results are floats.

    Parameters
    ----------
    holding
        The form of the holding laws: "empirical"; "gaussian" or "spline" for the densities of `History.density`,
        mirrored at 0; a family such as `Weibull`, fitted by moments; or "moments" for the first two alone.
        A dict gives forms by state or by (source, target), and leaves the rest empirical.
    pooled
        Whether a state has one holding law for all its targets.
    bandwidth, order
        As in `History.density`.
    absorbing
        The states that cannot be left.
    down, start
        As for any `Model`. If the history's first state is down, the default start is its first up state with stays.

    Examples
    --------
    >>> import smpsym as sm
    >>> stays = [sm.Stay("up", "down", 2), sm.Stay("up", None, 2), sm.Stay("up", "down", 2), sm.Stay("up", "down", 3)]
    >>> model = sm.estimate(sm.History(stays), down=["down"])
    >>> model.reliability([1, 2, 3]), model.mttf()
    (array([1. , 0.5, 0. ]), 2.50000000000000)
    >>> sm.estimate(sm.History(stays), holding=sm.Exponential).sojourn("up").hazard(1)
    0.4
    """
    if not isinstance(history, History):
        raise DataError(
            f"estimate takes a History, not a {type(history).__name__}. Make one with sm.History or History.read_csv."
        )
    stays = estimable(history._stays)
    index = StateIndex(States(stays.states))
    forms = _forms(holding, index, pooled)
    if (bandwidth, order) != (None, 4) and not any(form in METHODS for form in forms.values()):
        raise DataError("bandwidth= and order= are for smooth densities. Add holding='gaussian' or holding='spline'.")
    rows = estimated_rows(stays, frozenset() if absorbing is None else index.several(absorbing, "absorbing="))
    matrix: list[list[float]] = [[0] * len(stays.states) for _ in stays.states]
    laws: dict[tuple[int, int | None], Law] = {}
    for i, row in rows.items():
        row.warn_of_doubts()
        for j, probability in row.probabilities().items():
            matrix[i][j] = probability
            key = (i, None if pooled else j)
            if key not in laws:
                form = forms.get(key, forms.get((i, None), "empirical"))
                laws[key] = _law(form, row.sample(key[1]), bandwidth, order)
    for source, target in forms:
        if target is not None and (source, target) not in laws:
            raise DataError(f"holding= names the move {(stays.states[source], stays.states[target])!r}, never seen.")
    declaration = _declaration(stays, matrix, laws)
    model = Model._declared(declaration, down, start)
    # A list of outages begins with one, though no unit begins its life that way.
    working = [i for i in rows if i not in model._down]
    if start is None and 0 in model._down and working:
        return Model._declared(declaration, model.down, {stays.states[working[0]]: 1})
    return model


def estimable(stays: Stays) -> Stays:
    """Return the stays with only the states that appear in them, in the history's order."""
    if not len(stays):
        raise DataError("The history has no stays, so there is nothing to estimate.")
    stays = stays.without_unseen_states()
    if len(stays.states) > MAX_ESTIMATED_STATES:
        raise TooLargeError(
            f"A model is estimated for up to {MAX_ESTIMATED_STATES} states, but the history has "
            f"{len(stays.states):,}: {listing(stays.states, 4)}. Are these the states? If so, merge some."
        )
    return stays


def estimated_rows(stays: Stays, absorbing: frozenset[int]) -> dict[int, EstimatedRow]:
    rows = {i: EstimatedRow(stays, i) for i in np.unique(stays.sources).tolist()}
    for i in absorbing:
        if i in rows and rows.pop(i).table.exits:
            raise DataError(f"absorbing= lists {stays.states[i]!r}, but the history has moves out of it.")
    for row in rows.values():
        row.require_moves()
    if (moves := sum(len(row.table.exits) for row in rows.values())) > MAX_ESTIMATED_MOVES:
        raise TooLargeError(f"Up to {MAX_ESTIMATED_MOVES:,} kinds of move are estimated, not {moves:,}. Merge states.")
    return rows


def _forms(holding: Any, index: StateIndex, pooled: bool) -> dict[tuple[int, int | None], Any]:
    """Return the form of law by source and target, where None stands for every target."""
    given: Mapping[Hashable, Any] = holding if isinstance(holding, Mapping) else dict.fromkeys(index.states, holding)
    forms = {}
    for key, form in given.items():
        if not (form in _NAMES if isinstance(form, str) else any(form is family for family in FAMILIES)):
            raise DataError(
                f"holding= takes {listing(_NAMES)}, or a family such as sm.Weibull without its parameters, not "
                f"{form!r}.{suggestion(form, _NAMES)} For the symbols of a given law, use sm.fit."
            )
        pair = key if key not in index and isinstance(key, tuple) and len(key) == 2 else None
        if pair and pooled:
            raise DataError(f"With pooled=True a state has one law, so holding= cannot name the move {key!r}.")
        forms[index.one(pair[0] if pair else key, "holding="), index.one(pair[1], "holding=") if pair else None] = form
    return forms


def _law(form: Any, sample: Sample, bandwidth: float | None, order: int) -> Law:
    if form == "empirical":
        return Observed(sample)
    if form == "moments":
        return Law.from_moments(sample.mean, sample.mean**2 + sample.variance)
    if form not in METHODS:
        return matched(form, sample)
    smoother = Smoother(form, bandwidth, order)
    description = f"{form} density of {sample.name}, bandwidth {smoother.bandwidth_for(sample):.4g}"
    return Smoothed(smoother.density(sample, folded=True), description)


def _declaration(stays: Stays, matrix: list[list[float]], laws: dict[tuple[int, int | None], Law]) -> Declaration:
    # States that are tuples could be taken for moves, so the laws are attached by number.
    holding = {i if j is None else (i, j): law for (i, j), law in laws.items()}
    return replace(declare_jumps(matrix, holding, None, None), states=States(stays.states))
