"""`simulate`: seeded paths of a process, as a `History`."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from smpsym.algebra.shapes import float_of
from smpsym.data.history import History
from smpsym.data.simulation.batch import Batch, Paths
from smpsym.data.simulation.dynamics import Dynamics
from smpsym.data.simulation.homogeneous import ModelDynamics
from smpsym.data.stays import MAX_STAYS
from smpsym.errors import ModelError, TooLargeError, listing
from smpsym.laws.checks import parameter
from smpsym.progress import run_jobs

_STAYS_IN_A_BATCH = 500_000
_PILOT_PATHS = 16
_PILOT_STAYS = (2**12, 2**19)


class _Job(NamedTuple):
    paths: int
    seed: np.random.SeedSequence


def simulate(
    model: Any,
    horizon: Any,
    *,
    paths: int = 1,
    seed: int | np.random.Generator | None = None,
    executor: Executor | None = None,
) -> History:
    """Return independent paths of a process from time 0 to `horizon`, as the subjects 0, 1, ... of a history.

    Each path's last stay is censored at the horizon. The same seed gives the same history, on any executor.

    Examples
    --------
    >>> import smpsym as sm
    >>> model = sm.Model.from_clocks({"up": {"down": sm.Fixed(4)}, "down": {"up": sm.Fixed(1)}})
    >>> [(stay.source, stay.target, stay.duration) for stay in sm.simulate(model, 7)]
    [('up', 'down', 4.0), ('down', 'up', 1.0), ('up', None, 2.0)]
    """
    end = math.inf if horizon == math.inf else float_of(parameter(horizon, "The horizon", "nonnegative"))
    if missing := sorted(str(item.name) for item in (*model._symbols, *model._generals)):
        raise ModelError(f"A simulation needs values for {listing(missing)}. Give them with subs.")
    dynamics = ModelDynamics(model, frozenset())
    seeds = np.random.SeedSequence(np.random.default_rng(seed).integers(2**63, size=2).tolist())
    batches = min(paths, math.ceil(_foreseen_stays(dynamics, end, paths, seeds.spawn(1)[0]) / _STAYS_IN_A_BATCH))
    sizes = np.diff(np.arange(batches + 1) * paths // batches).tolist()
    jobs = list(map(_Job, sizes, seeds.spawn(batches)))
    found = _joined(run_jobs(partial(_run, dynamics, end, paths), jobs, executor, "Simulating"))
    lasts = found.lasts
    watched = end if end < math.inf else found.starts[lasts].max()
    found.durations[lasts] = np.maximum(watched - found.starts[lasts], 0)
    subjects = np.repeat(np.arange(paths, dtype=np.int32), found.counts)
    return History._from_arrays(
        found.states,
        found.sources,
        found.targets(),
        found.durations,
        subjects=subjects,
        subject_labels=range(paths),
        starts=found.starts,
    )


def _foreseen_stays(dynamics: Dynamics, horizon: float, paths: int, seed: np.random.SeedSequence) -> float:
    """Return about how many stays the paths will have, from a short trial; refuse if they are far too many."""
    pilot = Batch(dynamics.mover(np.random.default_rng(seed)), min(paths, _PILOT_PATHS), horizon)
    for _ in pilot.run():
        if pilot.stays < _PILOT_STAYS[0]:
            continue
        if pilot.stays * paths <= MAX_STAYS * pilot.paths_done():
            break
        if pilot.stays >= _PILOT_STAYS[1]:
            if pilot.stays * paths > 1.5 * MAX_STAYS * pilot.paths_done(dynamics.may_end):
                raise _too_many()
            return MAX_STAYS
    return pilot.stays * paths / pilot.paths_done()


def _too_many() -> TooLargeError:
    return TooLargeError(f"The paths would have over {MAX_STAYS:,} stays. Take fewer paths or a shorter horizon.")


def _run(dynamics: Dynamics, horizon: float, all_paths: int, job: _Job) -> Paths:
    batch = Batch(dynamics.mover(np.random.default_rng(job.seed)), job.paths, horizon)
    for _ in batch.run():
        if batch.stays > MAX_STAYS:
            raise _too_many()
    return batch.paths()


def _joined(batches: list[Paths]) -> Paths:
    if len(batches) == 1:
        return batches[0]
    _, *columns = zip(*batches, strict=True)
    return Paths(batches[0].states, *map(np.concatenate, columns))
