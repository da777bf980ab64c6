"""`python -m tests.benchmarks.records` reads and estimates up to a million rows in each layout.

Each file is read in a fresh process, whose CPU time and peak memory include the imports.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

SIZES = (250_000, 1_000_000)
AIM_SECONDS, AIM_BYTES, AIM_GROWTH = 10, 2**30, 1.3
NAMES = np.array(["running", "degraded", "failed"])
ROWS_PER_UNIT = 100

WORK = """
import resource, sys, time, warnings
import smpsym as sm
warnings.simplefilter("ignore")
begun = time.process_time()
sm.estimate(sm.History.read_csv(sys.argv[1], layout=sys.argv[2] or None), down=["failed"]).mttf()
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(time.process_time(), time.process_time() - begun, peak)
"""


def walk(count):
    """Yield units, sources, targets, starts and durations in hours."""
    generator = np.random.default_rng(1)
    states = np.cumsum(generator.integers(1, 3, count + 1)) % 3
    durations = 100 * generator.weibull(1.5, count)
    starts = np.cumsum(durations.reshape(-1, ROWS_PER_UNIT), axis=1).ravel() - durations
    columns = (np.arange(count) // ROWS_PER_UNIT, NAMES[states[:-1]], NAMES[states[1:]], starts, durations)
    return zip(*(column.tolist() for column in columns), strict=True)


def stays(count):
    yield "unit,from,to,duration,event"
    for row, (unit, source, target, _, duration) in enumerate(walk(count)):
        yield f"pump {unit},{source},{target},{duration},{int(row % 10 > 0)}"


def stays_with_decimal_commas(count):
    return (line.replace(",", ";").replace(".", ",") for line in stays(count))


def log_with_dates(count):
    yield "unit,timestamp,state"
    for unit, source, _, start, _ in walk(count):
        day, clock = str(np.datetime64(int(3600 * start) + 1_700_000_000, "s")).split("T")
        yield f"pump {unit},{'/'.join(day.split('-')[::-1])} {clock},{source}"


def moves_at_risk(count):
    yield "id,from,to,Tstart,Tstop,status"
    for unit, source, target, start, duration in walk(count // 2):
        for other in (name for name in NAMES.tolist() if name != source):
            yield f"{unit},{source},{other},{start},{start + duration},{int(other == target)}"


def outages(count):
    yield "unit,start,duration"
    for unit, _, _, start, duration in walk(count):
        yield f"pump {unit},{start},{duration / 9}"


def events(count):
    yield "unit,time,event"
    for unit, _, _, start, duration in walk(count // 2):
        yield f"pump {unit},{start},fault_start\npump {unit},{start + duration / 9},fault_end"


def measured(layout, count):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "records.csv")
        with path.open("w") as file:
            file.writelines(line + "\n" for line in layout(count))
        name = layout.__name__ if layout in (outages, events) else ""
        return map(float, subprocess.check_output([sys.executable, "-c", WORK, path, name], text=True).split())


def main():
    missed = False
    for layout in (stays, stays_with_decimal_commas, log_with_dates, moves_at_risk, outages, events):
        (_, small, _), (seconds, large, peak) = (measured(layout, count) for count in SIZES)
        growth = large / small * SIZES[0] / SIZES[1]
        over = seconds > AIM_SECONDS or peak > AIM_BYTES or growth > AIM_GROWTH
        missed |= over
        print(
            f"{layout.__name__:26} {seconds:5.1f} s ({seconds / AIM_SECONDS:.2f} of the aim)  "
            f"{peak / 2**20:4.0f} MiB ({peak / AIM_BYTES:.2f})  time per row grows {growth:.2f} times{'  OVER' * over}"
        )
    sys.exit(missed)


if __name__ == "__main__":
    main()
