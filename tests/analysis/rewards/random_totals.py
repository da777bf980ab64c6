"""Seeded ordinary models with rewards, and the law of their totals by a route that shares no code with smpsym.

The reference moves each stay and impulse to a lattice, keeping its mean, solves the lattice process with discrete
Fourier transforms, and extrapolates in the step. Every jump and kink of the laws lies at a whole number, the time is
a half and the levels are odd quarters, so the error is a power series in the step, from its square on.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, stats

import smpsym as sm


@dataclass
class Law:
    """A law for smpsym, and the same as weighted parts: whole numbers and SciPy's laws."""

    ours: sm.Law
    parts: list

    def survival(self, x):
        return sum(p * (x < part if isinstance(part, int) else part.sf(x)) for p, part in self.parts)

    def density(self, x):
        return sum(p * part.pdf(x) for p, part in self.parts if not isinstance(part, int))

    @property
    def atoms(self):
        return [(p, part) for p, part in self.parts if isinstance(part, int)]


def random_law(rng, kinds=("exponential", "uniform", "weibull", "gamma", "lognormal", "shifted", "fixed", "mixed")):
    kind, size, other = rng.choice(kinds), int(rng.integers(2, 6)), int(rng.integers(1, 4))
    shape = float(rng.choice([1.5, 2, 3]))
    if kind == "mixed":
        a, b = random_law(rng, ("fixed", "uniform")), random_law(rng, ("exponential", "weibull", "gamma"))
        return Law(sm.Mixture([(0.3, a.ours), (0.7, b.ours)]), [(0.3, a.parts[0][1]), (0.7, b.parts[0][1])])
    ours, part = {
        "exponential": lambda: (sm.Exponential(1 / size), stats.expon(scale=size)),
        "uniform": lambda: (sm.Uniform(other, other + size), stats.uniform(other, size)),
        "weibull": lambda: (sm.Weibull(shape, scale=size), stats.weibull_min(shape, scale=size)),
        "gamma": lambda: (sm.Gamma(shape, rate=2 / size), stats.gamma(shape, scale=size / 2)),
        "lognormal": lambda: (sm.Lognormal(mu=size / 4, sigma=0.5), stats.lognorm(0.5, scale=np.exp(size / 4))),
        "shifted": lambda: (other + sm.Exponential(1 / size), stats.expon(other, size)),
        "fixed": lambda: (sm.Fixed(size), size),
    }[kind]()
    return Law(ours, [(1, part)])


@dataclass
class Total:
    """A model, a reward with the rates 0, 1 and 2, and a time."""

    clocks: dict
    rates: dict
    impulses: dict
    time: float

    def law(self):
        model = sm.Model.from_clocks({i: {j: law.ours for j, law in row.items()} for i, row in self.clocks.items()})
        impulses = {move: b if isinstance(b, int) else b.ours for move, b in self.impulses.items()}
        return sm.Reward(model, rates=self.rates, impulses=impulses).at(self.time)


def random_total(seed):
    rng = np.random.default_rng(seed)
    count, clocks = int(rng.integers(2, 5)), {}
    for i in range(count):
        clocks[i] = {(i + 1) % count: (first := random_law(rng))}
        if count > 2 and rng.random() < 0.4:
            rival = random_law(rng)
            if not (first.atoms and rival.atoms):
                clocks[i][(i + int(rng.integers(2, count))) % count] = rival
    rates = dict(enumerate(rng.permutation([0, 1, *rng.integers(0, 3, count - 2)]).tolist()))
    moves, impulses = [(i, j) for i in clocks for j in clocks[i]], {}
    if (chance := rng.random()) < 0.6:
        amount = int(rng.choice([-2, -1, 1, 3])) if chance < 0.4 else random_law(rng, ("uniform", "gamma"))
        impulses[moves[rng.integers(len(moves))]] = amount
    return Total(clocks, rates, impulses, int(rng.integers(4, 25)) + 0.5)


def _on_lattice(law, rivals, step, count):
    """Return the masses with which a law wins a race, each shared between the lattice points beside it."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    # Squaring the nodes takes the root out of a density that starts like one.
    places, weights = ((nodes + 1) / 2) ** 2, weights * (nodes + 1) / 2 * step
    x = (np.arange(count)[:, None] + places) * step
    density = law.density(x) * np.prod([np.ones_like(x), *(rival.survival(x) for rival in rivals)], axis=0)
    masses = density @ (weights * (1 - places))
    masses[1:] += (density @ (weights * places))[:-1]
    for p, at in law.atoms:
        if at / step < count:
            masses[round(at / step)] += p * np.prod([rival.survival(at) for rival in rivals])
    return masses


def lattice_cdf(total, step, low, span):
    """Return the distribution function at every quarter from `low` on. The total must lie within `span` of it."""
    last, size, states = round(total.time / step), round(span / step), len(total.clocks)
    count = fft.next_fast_len(int(1.7 * last))
    radius, ticks = np.exp(-20 / count), np.arange(last + 1)
    exits = {
        (i, j): _on_lattice(law, [other for k, other in row.items() if k != j], step, last + 1)
        for i, row in total.clocks.items()
        for j, law in row.items()
    }
    paid = {}
    for move, amount in total.impulses.items():
        masses = np.roll(np.eye(1, size)[0], round(amount / step)) if isinstance(amount, int) else None
        paid[move] = fft.rfft(_on_lattice(amount, [], step, size) if masses is None else masses)
    reading = np.exp(2j * np.pi * (np.arange(count) * last % count) / count) / (count * radius**last)
    roots, spectrum = np.exp(-2j * np.pi * np.arange(size) / size), []
    for orders in np.array_split(np.arange(size // 2 + 1), 1 + size * count // 100_000):
        rows = [[0.0] * (states + 1) for _ in range(states)]
        for i, row in total.clocks.items():
            tilt = radius**ticks * roots[np.outer(orders, total.rates[i] * ticks) % size]
            leaving = sum(exits[i, j] for j in row)
            # A jump just at the time counts half.
            staying = 1 - np.cumsum(leaving) + (leaving - (ticks == 0)) / 2
            rows[i][states] = fft.fft(tilt * staying, count)
            for j in row:
                rows[i][j] = fft.fft(tilt * exits[i, j], count) * (paid[i, j][orders, None] if (i, j) in paid else 1)
        for k in range(states - 1, 0, -1):
            for i in range(k):
                share = rows[i][k] / (1 - rows[k][k])
                for j in (*range(k), states):
                    rows[i][j] = rows[i][j] + share * rows[k][j]
        spectrum.append(rows[0][states] / (1 - rows[0][0]) @ reading)
    masses = np.roll(fft.irfft(np.concatenate(spectrum), size), -round(low / step))
    return (np.cumsum(masses) - masses / 2)[:: round(0.25 / step)]


def reference(total, steps=(1 / 16, 1 / 32, 1 / 64, 1 / 128)):
    """Return the odd quarters between the 1% and 99% points, the distribution function there, and its errors."""
    rough = lattice_cdf(total, 1 / 4, -128, 512)
    low = int(np.argmax(rough > 1e-8)) // 4 - 130
    span = fft.next_fast_len(int(np.argmax(rough > 1 - 1e-8)) // 4 - 125 - low)
    table = np.array([lattice_cdf(total, step, low, span)[1::2] for step in steps])
    for power in range(2, len(steps) + 1):
        fine, table = table[-1], (2**power * table[1:] - table[:-1]) / (2**power - 1)
    values, levels = table[0], low + 0.25 + 0.5 * np.arange(len(fine))
    inner = (values > 0.01) & (values < 0.99)
    return levels[inner], values[inner], np.abs(values - fine)[inner]
