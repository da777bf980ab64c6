"""CPU times of first calls, as a user meets them."""

import gc
import statistics
import sys
import time
from dataclasses import dataclass

from sympy.core.cache import clear_cache

REPEATS = 3


@dataclass(frozen=True)
class Timing:
    name: str
    seconds: float
    aim: float


def forget():
    """Empty SymPy's caches and ours, so that no repeat profits from the one before."""
    clear_cache()
    for name, module in list(sys.modules.items()):
        if name.startswith("smpsym"):
            for member in vars(module).values():
                if callable(member) and hasattr(member, "cache_clear"):
                    member.cache_clear()
    gc.collect()


def cpu_seconds(work, prepare=lambda: None):
    """Return the median CPU time of `work(prepare())`, without that of `prepare`."""
    times = []
    for _ in range(REPEATS):
        forget()
        subject = prepare()
        start = time.process_time()
        work(subject)
        times.append(time.process_time() - start)
    return statistics.median(times)


def show(title, timings):
    """Print each time with its ratio to the aim, and return how many are over it."""
    print(f"\n{title}")
    over = 0
    for timing in timings:
        ratio = timing.seconds / timing.aim
        over += ratio > 1
        print(f"  {timing.name:44} {1000 * timing.seconds:7.1f} ms  {ratio:5.2f} of the aim{'  OVER' * (ratio > 1)}")
    return over
