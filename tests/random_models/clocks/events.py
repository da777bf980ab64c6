"""A simulator that follows the manual's rules for clocks, event by event. It shares no code with the package."""

import math
import random
import statistics
from typing import NamedTuple

# Times are whole numbers of ticks, so that fixed times tie exactly.
TICKS = 2**40
REWARD_RATE, IMPULSE = 2, 3
# A path's long run is read after `SETTLING`, in two windows. All three are long beside times of about 1.
SETTLING, WINDOW, LONGEST_LIFE = 40, 60, 1000

DRAWS = {
    "exponential": lambda r, mean: r.expovariate(1 / mean),
    "erlang": lambda r, stages, mean: r.gammavariate(stages, mean / stages),
    "gamma": lambda r, shape, mean: r.gammavariate(shape, mean / shape),
    "fixed": lambda r, time: time,
    "uniform": lambda r, low, width: low + width * r.random(),
    "two times": lambda r, first, gap: first + gap * (r.random() < 0.5),
    "weibull": lambda r, shape, scale: r.weibullvariate(scale, shape),
    "lognormal": lambda r, sigma, median: median * r.lognormvariate(0, sigma),
}


class Value(NamedTuple):
    """A number, and how far from it the true one may be."""

    value: float
    margin: float

    def meets(self, other):
        return self.value == other.value or abs(self.value - other.value) <= self.margin + other.margin


def stays(races, source):
    """Yield the state, the start and the end of each stay of a path, and the next state."""
    keyed = [{timer.name or k: timer for k, timer in enumerate(race)} for race in races]
    resuming = {timer.name for race in races for timer in race if timer.resume}
    state, now, left = 0, 0, {}

    def start_copies():
        for key, timer in keyed[state].items():
            times = left.setdefault(key, [])
            while len(times) < timer.copies:
                times.append(max(1, round(DRAWS[timer.time[0]](source, *timer.time[1:]) * TICKS)))

    start_copies()
    while keyed[state]:
        first, length = state, min(min(left[key]) for key in keyed[state])
        for key in keyed[state]:
            left[key] = [time - length for time in left[key]]
        # Clocks that ring together make one jump. Their order is random, so a route that prefers one is found out.
        while due := [key for key in keyed[state] if 0 in left[key]]:
            key = due[0] if len(due) == 1 else source.choice(due)
            left[key].remove(0)
            branches = keyed[state][key].branches
            state, _, restarted = branches[len(branches) > 1 and source.random() >= branches[0].chance]
            left = {
                name: times
                for name, times in left.items()
                if isinstance(name, str) and name not in restarted and (name in keyed[state] or name in resuming)
            }
            start_copies()
        yield first, now / TICKS, (now + length) / TICKS, state
        now += length
    yield state, now / TICKS, math.inf, state


def _mean(sample, unseen):
    """Return a mean within five standard errors. `unseen` allows for what is too rare to have been drawn."""
    mean = statistics.fmean(sample)
    return Value(mean, 5 * math.sqrt(statistics.fmean((x - mean) ** 2 for x in sample) / len(sample)) + unseen)


def _window(case, path, begin, end):
    found = dict.fromkeys(("share of 0", "unavailability", "failure frequency", "reward rate"), 0.0)
    for state, first, last, target in path:
        share = max(0, min(last, end) - max(first, begin)) / (end - begin)
        jumps = (begin < last <= end) / (end - begin)
        found["share of 0"] += share * (state == 0)
        found["unavailability"] += share * (state in case.down)
        found["failure frequency"] += jumps * (target in case.down and state not in case.down)
        found["reward rate"] += REWARD_RATE * share * (state == 0) + IMPULSE * jumps * ((state, target) == case.impulse)
    return found


def long_run(case, source, paths):
    """Return the long-run measures. Many paths are needed, as they may end in different classes."""
    windows = []
    for _ in range(paths):
        # A random start averages over the phases of a periodic path.
        begin, path = SETTLING + WINDOW * source.random() / 2, []
        for stay in stays(case.races, source):
            path += [stay] * (stay[2] > begin)
            if stay[2] > begin + 2 * WINDOW:
                break
        windows.append([_window(case, path, begin + k * WINDOW, begin + (k + 1) * WINDOW) for k in (0, 1)])
    found = {}
    for name in windows[0][0]:
        drift = abs(statistics.fmean(early[name] - late[name] for early, late in windows))
        found[name] = _mean([(early[name] + late[name]) / 2 for early, late in windows], 2 * drift + 0.2 / paths)
    return found


def early_life(case, source, paths):
    """Return the two curves at the case's time, and the MTTF unless some path lasts too long to tell."""
    lives, is_up, horizon = [], [], LONGEST_LIFE
    for _ in range(paths):
        life = math.inf
        for state, first, last, _ in stays(case.races, source):
            life = min(life, first) if state in case.down else life
            is_up += [state not in case.down] * (first <= case.time < last)
            if last > case.time and (life < math.inf or last > horizon):
                break
        lives.append(life)
        # Long lives leave no MTTF to compare, so the other paths need not follow theirs.
        horizon = horizon if sum(lives[-20:]) < LONGEST_LIFE else 0
    found = {"availability": _mean(is_up, 5 / paths), "reliability": _mean([x > case.time for x in lives], 5 / paths)}
    return found | ({"mttf": _mean(lives, 5 * max(lives) / paths)} if horizon else {})


def simulated(case, effort=1.0):
    """Return the measures of a case, by name."""
    case, source = case.with_its_value(), random.Random(0)
    return long_run(case, source, round(100 * effort)) | early_life(case, source, round(3000 * effort))
