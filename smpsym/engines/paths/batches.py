"""Cutting the work into batches that depend on the seed alone, and running them within the limit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from smpsym.engines.paths.batch import Batch
from smpsym.engines.paths.dynamics import Dynamics, too_long
from smpsym.engines.paths.paths import MAX_STAYS, Paths, joined
from smpsym.errors import TooLargeError
from smpsym.progress import run_jobs

# A compromise: large enough for array operations on many short paths and to repay sending a job to a worker, and small
# enough for a run of a few seconds to be shared out.
_STAYS_IN_A_BATCH = 500_000
# A trial has a few paths, so that it sees far along each; or many, if the sampler can only draw them side by side.
_TRIAL_PATHS, _WIDE_TRIAL_PATHS = 16, 512
# The stays of a trial: few while its pace is within the limit, and more before a run is refused on their evidence.
_SHORT_TRIAL, _LONG_TRIAL = 2**12, 2**18
# A trial's pace is only an estimate, so it refuses a run only if that is this many times over the limit.
_TRIAL_MARGIN = 1.5
# The progress bar moves in hundredths.
_TICKS = 100


class _Job(NamedTuple):
    """One batch: its number of paths, its own stream of random numbers, and its share of the limit."""

    paths: int
    seed: np.random.SeedSequence
    most_stays: int


def run(
    dynamics: Dynamics, horizon: float, paths: int, seed: np.random.SeedSequence, executor: Executor | None
) -> Paths:
    """Return the paths. The last stay of each goes past the horizon."""
    stays = _foreseen_stays(dynamics, horizon, paths, seed.spawn(1)[0])
    count = min(paths, math.ceil((stays + paths * dynamics.overhead) / _STAYS_IN_A_BATCH))
    sizes = np.diff(np.arange(count + 1) * paths // count).tolist()
    # A batch on an executor cannot see the others, so it has its own share of the limit, with room for chance.
    most = min(MAX_STAYS, 4 * MAX_STAYS // count)
    jobs = [_Job(size, own, most) for size, own in zip(sizes, seed.spawn(count), strict=True)]
    if executor is None or count == 1:
        return joined(_run_here(dynamics, horizon, jobs, stays))
    return joined(run_jobs(partial(_run_there, dynamics, horizon), jobs, executor, "Simulating"))


def _foreseen_stays(dynamics: Dynamics, horizon: float, paths: int, seed: np.random.SeedSequence) -> float:
    """Return about how many stays the paths will have, from a trial; refuse if they are clearly too many."""
    sampler = dynamics.sampler(np.random.default_rng(seed), horizon)
    trial = Batch(sampler, min(paths, _TRIAL_PATHS) if sampler.few else _WIDE_TRIAL_PATHS, horizon)
    most = min(MAX_STAYS / paths, sampler.longest)
    for _ in trial.run():
        if trial.stays >= (_SHORT_TRIAL if trial.stays <= most * trial.paths_done() else _LONG_TRIAL):
            break
    done = trial.paths_done(hopeful=dynamics.may_end or horizon == math.inf)
    if most < 1 or trial.stays > _TRIAL_MARGIN * most * done:
        raise too_long(sampler) if most == sampler.longest else _too_many()
    return min(trial.stays * paths / max(trial.paths_done(), 1 / MAX_STAYS), MAX_STAYS)


def _too_many() -> TooLargeError:
    return TooLargeError(
        f"The paths would have over {MAX_STAYS:,} stays, which is the limit. Take fewer paths or a shorter horizon."
    )


def _steps(dynamics: Dynamics, horizon: float, jobs: list[_Job], found: list[Paths]) -> Iterator[int]:
    """Add the paths of each job to `found`, and yield the number of stays so far after each piece of the work."""
    earlier = 0
    for job in jobs:
        batch = Batch(dynamics.sampler(np.random.default_rng(job.seed), horizon), job.paths, horizon)
        for _ in batch.run():
            if batch.stays > job.most_stays or earlier + batch.stays > MAX_STAYS:
                raise _too_many()
            yield earlier + batch.stays
        earlier += batch.stays
        found.append(dynamics.finished(batch.paths()))


def _run_there(dynamics: Dynamics, horizon: float, job: _Job) -> Paths:
    """Run one job on a worker."""
    found: list[Paths] = []
    for _ in _steps(dynamics, horizon, [job], found):
        pass
    return found[0]


def _run_here(dynamics: Dynamics, horizon: float, jobs: list[_Job], foreseen: float) -> list[Paths]:
    """Run the jobs with progress counted in stays, so that one long path shows it too."""
    found: list[Paths] = []
    steps = _steps(dynamics, horizon, jobs, found)
    marks = [*(foreseen * np.arange(1, _TICKS) / _TICKS), math.inf]
    run_jobs(lambda mark: any(stays > mark for stays in steps), marks, None, "Simulating")
    return found
