"""Independent jobs, run here or on an executor, with a progress bar once they take long."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, as_completed
from typing import Any, TypeVar

from smpsym.errors import ModelError
from smpsym.threads import in_turn, out_of_turn

Job = TypeVar("Job")
Result = TypeVar("Result")

_QUIET_SECONDS = 2.0


def run_jobs(
    function: Callable[[Job], Result], jobs: Sequence[Job], executor: Executor | None, description: str
) -> list[Result]:
    """Return `function` of each job, in order. A failure or an interrupt cancels the jobs that wait."""
    from tqdm import tqdm

    shape = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
    # A program without a console, as under pythonw, has no standard error.
    # Otherwise `disable` is left to the user's TQDM_DISABLE.
    hidden: dict[str, Any] = {"disable": True} if sys.stderr is None or getattr(sys.stderr, "closed", False) else {}
    with tqdm(total=len(jobs), desc=description, delay=_QUIET_SECONDS, leave=False, bar_format=shape, **hidden) as bar:
        if executor is not None:
            return _submitted(function, jobs, as_executor(executor), bar.update)
        results = []
        for job in jobs:
            results.append(function(job))
            bar.update()
        return results


def as_executor(executor: Any) -> Executor:
    """Return a user's `executor=`, which may be a Dask client, or refuse it."""
    if hasattr(executor, "get_executor"):
        # Dask would take equal jobs of different calls for one.
        return executor.get_executor(pure=False)
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise ModelError(
            f"executor= takes a concurrent.futures.Executor, such as ProcessPoolExecutor(), or a Dask client, "
            f"not {executor!r}."
        )
    return executor


def _submitted(
    function: Callable[[Job], Result], jobs: Sequence[Job], executor: Executor, advance: Callable[[], object]
) -> list[Result]:
    import cloudpickle

    try:
        # Process pools use plain pickle, which refuses lambdas and a notebook's functions.
        packed = cloudpickle.dumps(function)
    except Exception as error:
        raise ModelError(
            f"The work cannot be sent to an executor: {error}. "
            "Remove that object from your function, or pass no executor."
        ) from error
    futures = []
    try:
        for job in jobs:
            futures.append(executor.submit(_unpacked_call, packed, cloudpickle.dumps(job)))
        with out_of_turn():
            try:
                for future in as_completed(futures):
                    future.result()
                    advance()
            finally:
                # Before the turn is taken again, since further jobs would start while that is waited for.
                _cancel(futures)
        return [future.result() for future in futures]
    finally:
        _cancel(futures)


def _cancel(futures: Sequence[Future[Any]]) -> None:
    for future in futures:
        future.cancel()


@in_turn
def _unpacked_call(function: bytes, job: bytes) -> Any:
    import pickle

    return pickle.loads(function)(pickle.loads(job))
