"""`simulate`: seeded paths of a process, as a `History`."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from numbers import Integral, Real
from typing import Any

import numpy as np

from smpsym.curves.times import checked_times
from smpsym.data.history import History
from smpsym.data.summaries.watched import Origin, chosen
from smpsym.engines.paths.batches import run
from smpsym.engines.paths.dynamics import Dynamics
from smpsym.engines.paths.paths import Paths
from smpsym.errors import ModelError, listing
from smpsym.laws.substitution import require_values
from smpsym.model.process import Simulable
from smpsym.progress import as_executor
from smpsym.threads import in_turn


@in_turn
def simulate(
    model: Any,
    horizon: Any,
    *,
    paths: int = 1,
    seed: int | np.random.Generator | None = None,
    until: Any = None,
    executor: Executor | None = None,
) -> History:
    """Return independent paths of a process from time 0 to `horizon`, as the subjects 0, 1, ... of a history.

    Each path's last stay is censored. A history holds up to 50 million stays.

    Parameters
    ----------
    model
        A `Model`, `PeriodicChain`, `NonhomogeneousModel`, `CountableModel`, `System` or one of its levels,
        with values for all its symbols. A system's states are its levels.
    horizon
        How long each path is watched. If it is infinite, all are watched until the last one has made its last jump.
    paths
        The number of paths.
    seed
        A whole number or a NumPy generator. The same call with the same seed gives the same history.
    until
        States, or a predicate on states. A path is no longer watched once it has entered one.
    executor
        A `concurrent.futures.Executor` or a Dask client to share the paths out. It does not change the result.

    Examples
    --------
    >>> import smpsym as sm
    >>> model = sm.Model.from_clocks({"up": {"down": sm.Fixed(4)}, "down": {"up": sm.Fixed(1)}})
    >>> [(stay.source, stay.target, stay.duration) for stay in sm.simulate(model, 7)]
    [('up', 'down', 4.0), ('down', 'up', 1.0), ('up', None, 2.0)]
    """
    end, count, seeds = _checked_horizon(horizon), _checked_paths(paths), _checked_seed(seed)
    executor = None if executor is None else as_executor(executor)
    until = [] if until is None else until
    dynamics = _dynamics_of(model, until)
    if end == math.inf and dynamics.endless:
        raise ModelError(
            f"The horizon is infinite, but a path can go on for ever among the states {listing(dynamics.endless)}. "
            "Give a finite horizon, or states to stop in, such as until=model.down."
        )
    found = run(dynamics, end, count, seeds, executor)
    if None in found.states:
        raise ModelError("A history marks a censored stay by the target None, so no state can be None. Rename it.")
    is_open = model._has_unlisted_states
    stops = chosen(until, found.states, "until=", is_open)
    return _history(found, Origin(end, model._down_among(found.states), stops, is_open))


def _dynamics_of(model: object, until: Any) -> Dynamics:
    if not isinstance(model, Simulable):
        raise ModelError(
            f"simulate takes a model or another process, not {model!r:.80}. For a law use its sample, "
            "for a decision process its model(actions), and for a catalogue entry its model.subs(values)."
        )
    require_values("A simulation", model._symbols, model._generals)
    return model._dynamics(until)


def _history(found: Paths, origin: Origin) -> History:
    lasts = found.lasts
    entered = found.starts[lasts]
    end = origin.horizon if origin.horizon < math.inf else entered.max()
    is_stopped = np.isin(found.sources[lasts], list(origin.stops))
    found.durations[lasts] = np.where(is_stopped, 0, np.maximum(end - entered, 0))
    history = History._from_arrays(
        found.states,
        found.sources,
        found.targets,
        found.durations,
        subjects=found.owners,
        subject_labels=range(len(lasts)),
        starts=found.starts,
    )
    history._origin = origin
    return history


def _checked_horizon(horizon: Any) -> float:
    try:
        return float(checked_times([horizon]).reshape(1)[0])
    except ValueError:
        raise ModelError(f"The horizon must be one time from 0 up, or infinity, not {horizon!r:.60}.") from None


def _checked_paths(paths: Any) -> int:
    if isinstance(paths, bool) or not isinstance(paths, Real) or not (float(paths) >= 1 and paths % 1 == 0):
        raise ModelError(f"paths= must be a whole number from 1 up, not {paths!r:.60}.")
    return int(paths)  # type: ignore[call-overload,no-any-return]


def _checked_seed(seed: Any) -> np.random.SeedSequence:
    try:
        generator = np.random.default_rng(int(seed) if isinstance(seed, Integral) else seed)
    except (TypeError, ValueError):
        raise ModelError(f"seed= takes a whole number from 0 up or a NumPy generator, not {seed!r:.60}.") from None
    return np.random.SeedSequence(generator.integers(2**63, size=2).tolist())
