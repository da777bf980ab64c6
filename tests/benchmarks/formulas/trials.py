"""One timed attempt, in a child process with cold caches and with caps on its CPU time and memory."""

import gc
import multiprocessing
import os
import resource
import signal
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass

from tests.benchmarks.timing import forget

PEER_SECONDS = 2
_MEMORY_BYTES = 4 * 2**30
_WORTH_REPEATING = 0.3


@dataclass
class Trial:
    """How an attempt went. `failure` is empty if it gave an answer; an outside program has no `mebibytes`."""

    seconds: float = 0.0
    operators: int = 0
    value: object = None
    mebibytes: float | None = None
    failure: str = ""

    @contextmanager
    def timed(self, cap=PEER_SECONDS):
        """Time a block, and note what it adds to the peak memory. The process ends if the block passes the cap."""
        forget()
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        start = time.process_time()
        signal.setitimer(signal.ITIMER_PROF, cap)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
            self.seconds = time.process_time() - start
            self.mebibytes = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


OUT_OF_TIME = f"over {PEER_SECONDS} s"


def attempt(route, *arguments):
    """Return the trial that `route(trial, *arguments)` fills in, in a child process."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_run, args=(sender, route, arguments))
    child.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        child.join()
        return Trial(failure=OUT_OF_TIME if child.exitcode == -signal.SIGPROF else f"crashed ({child.exitcode})")
    finally:
        child.join()


def _run(sender, route, arguments):
    resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES, _MEMORY_BYTES))
    # Storm logs to the standard output, where the tables go.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    gc.freeze()
    sys.setrecursionlimit(20_000)
    trial = Trial()
    try:
        route(trial, *arguments)
        # A first run also pays for copying the parent's memory pages, which no user does.
        if trial.mebibytes is not None and trial.seconds < _WORTH_REPEATING:
            again = Trial()
            route(again, *arguments)
            trial.seconds = min(trial.seconds, again.seconds)
    except Exception as error:
        trial.failure = type(error).__name__
    sender.send(trial)
