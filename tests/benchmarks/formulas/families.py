"""Families of models, each as smpsym's users declare it and as the linear system that a peer's users would write."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

import smpsym as sm

DOWN = -1
s = sm.s


def positive(names):
    return sp.symbols(names, positive=True)


@dataclass(frozen=True)
class Member:
    """One model. `equations()` gives A(s), as a dict, and b(s); R~(s) is the first entry of x in A x = b."""

    name: str
    declare: Callable
    equations: Callable
    textbook_mttf: Callable | None = None
    textbook_ratio: float = 1.5


def markov(name, moves, textbook_mttf=None, textbook_ratio=1.5):
    """Return the member with these (source, target, rate) moves. Peers get s - Q, which suits them best."""

    def declare():
        clocks = defaultdict(list)
        for source, target, rate in moves:
            clocks[source].append((sm.Exponential(rate), target))
        return sm.Model.from_clocks(dict(sorted(clocks.items())), down=[DOWN])

    def equations():
        matrix = defaultdict(int, {(source, source): s for source, _, _ in moves})
        for source, target, rate in moves:
            matrix[source, source] += rate
            if target != DOWN:
                matrix[source, target] -= rate
        return dict(matrix), [sp.S.One] * len({source for source, _, _ in moves})

    return Member(name, declare, equations, textbook_mttf, textbook_ratio)


def _ladder(up, down):
    levels = len(up)
    climbs = [(i, i + 1 if i + 1 < levels else DOWN, up[i]) for i in range(levels)]
    return climbs + [(i, i - 1, down[i]) for i in range(1, levels)]


def one_out_of(n):
    """Identical units and one repairer."""
    lam, mu = positive("lam mu")

    def textbook():
        weights, products = [], [1] * n
        for d in range(n):
            products = [product * (n - i - d) for i, product in enumerate(products[: n - d])]
            weights.append(sum(sp.Rational(1, product) for product in products))
        return sp.Add(*(weight * mu**d / lam ** (d + 1) for d, weight in enumerate(weights)))

    return markov(f"1-out-of-{n}", _ladder([(n - i) * lam for i in range(n)], [mu] * n), textbook)


def birth_death(n):
    """A rate of its own for each move."""
    up, down = positive(f"lam:{n}"), positive(f"mu:{n}")

    def textbook():
        step = total = 0
        for lam, mu in zip(up, down, strict=True):
            step = (1 + mu * step) / lam
            total += step
        return total

    return markov(f"birth-death, {n} levels", _ladder(up, down), textbook)


def cyclic(n):
    """Grabski's operation in stages (7.4.1), each of which may be perturbed."""
    stages = [positive([f"{name}{i}" for name in ("lam", "alpha", "beta", "gamma", "c")]) for i in range(n)]
    moves = []
    for i, (lam, alpha, beta, gamma, c) in enumerate(stages):
        moves += [(i, (i + 1) % n, gamma), (i, n + i, alpha), (i, DOWN, lam)]
        moves += [(n + i, (i + 1) % n, gamma / c), (n + i, DOWN, beta)]

    def textbook():
        length, completed = 0, 1
        for lam, alpha, beta, gamma, c in reversed(stages):
            passed = gamma * (1 + alpha / (c * beta + gamma)) / (lam + alpha + gamma)
            length = (1 + alpha * c / (c * beta + gamma)) / (lam + alpha + gamma) + passed * length
            completed *= passed
        return length / (1 - completed)

    return markov(f"cycle of {n} stages", moves, textbook, 1.5 if n <= 3 else 2.5)


def parallel(n):
    """Distinct components, each with its own repairer. A state has a bit for each failed one."""
    lam, mu, all_failed = positive(f"lam:{n}"), positive(f"mu:{n}"), 2**n - 1
    moves = [
        (state, DOWN if state ^ 1 << k == all_failed else state ^ 1 << k, mu[k] if state >> k & 1 else lam[k])
        for state in range(all_failed)
        for k in range(n)
    ]
    return markov(f"{n} parallel components", moves)


def el_damcese():
    """Two groups, of three and of four units, with two kinds of failure."""
    g = positive("g1:9")
    fa, fb, ga, gb, ha, hb, ka, kb = 3 * g[0], 4 * g[1], 3 * g[2], 4 * g[3], *g[4:]
    rows = [
        {1: ga, 2: gb, 3: fa, 4: fb},
        {0: ka, 5: gb, 6: fb},
        {0: kb, 5: ga, 7: fa},
        {0: ha, 7: gb, DOWN: fb},
        {0: hb, 6: ga, DOWN: fa},
        {1: kb, 2: ka},
        {1: hb, 4: ka},
        {2: ha, 3: kb},
    ]
    return markov("El-Damcese", [(i, j, rate) for i, row in enumerate(rows) for j, rate in row.items()])


def _renewal_equations(kernel, sojourns):
    identity = {(i, i): sp.S.One for i in range(len(sojourns))}
    return identity | {pair: -entry for pair, entry in kernel.items()}, sojourns


def two_tasks():
    """Grabski's machine (3.5): two Erlang tasks, each racing a failure. His MTTF is (3.124)."""
    p, beta = positive("p beta")
    tasks = {k: positive(f"alpha{k} lam{k}") for k in (1, 2)}
    done = {k: alpha**2 / (s + alpha + lam) ** 2 for k, (alpha, lam) in tasks.items()}
    busy = {k: (s + 2 * alpha + lam) / (s + alpha + lam) ** 2 for k, (alpha, lam) in tasks.items()}

    def declare():
        clocks = {k: {0: sm.Erlang(2, rate=alpha), DOWN: sm.Exponential(lam)} for k, (alpha, lam) in tasks.items()}
        return sm.Model.from_clocks({0: [(sm.Exponential(beta), {1: p, 2: 1 - p})], **clocks}, down=[DOWN])

    def equations():
        kernel = {(0, 1): p * beta / (s + beta), (0, 2): (1 - p) * beta / (s + beta), (1, 0): done[1], (2, 0): done[2]}
        return _renewal_equations(kernel, [1 / (s + beta), busy[1], busy[2]])

    def textbook():
        return ((1 / beta + p * busy[1] + (1 - p) * busy[2]) / (1 - p * done[1] - (1 - p) * done[2])).subs(s, 0)

    return Member("Grabski's two tasks", declare, equations, textbook)


def cocozza():
    """Two units, maintained in turn after a fixed time c, for a gamma time."""
    la, lb, ma, mb, c, alpha, beta = positive("la lb ma mb c alpha beta")

    def declare():
        service, after = sm.Gamma(alpha, rate=beta), sm.Exponential
        clocks = {
            0: {1: sm.Fixed(c), 4: after(la), 5: after(lb)},
            1: {2: service, DOWN: after(lb)},
            2: {3: sm.Fixed(c), 4: after(la), 5: after(lb)},
            3: {0: service, DOWN: after(la)},
            4: {2: after(ma), DOWN: after(lb)},
            5: {0: after(mb), DOWN: after(la)},
        }
        return sm.Model.from_clocks(clocks, down=[DOWN])

    def equations():
        unharmed, kernel, sojourns = sp.exp(-(la + lb + s) * c), {}, [0] * 6
        for i in (0, 2):
            sojourns[i] = (1 - unharmed) / (la + lb + s)
            kernel[i, i + 1], kernel[i, 4], kernel[i, 5] = unharmed, la * sojourns[i], lb * sojourns[i]
        for i, j, lam in ((1, 2, lb), (3, 0, la)):
            kernel[i, j] = (beta / (beta + lam + s)) ** alpha
            sojourns[i] = (1 - kernel[i, j]) / (lam + s)
        for i, j, mu, lam in ((4, 2, ma, lb), (5, 0, mb, la)):
            sojourns[i] = 1 / (mu + lam + s)
            kernel[i, j] = mu * sojourns[i]
        return _renewal_equations(kernel, sojourns)

    return Member("Cocozza-Thivent", declare, equations)


def families():
    """Return the members of each family, from the smallest."""
    return [
        [two_tasks()],
        [cocozza()],
        [el_damcese()],
        [one_out_of(20), one_out_of(200)],
        [birth_death(10), birth_death(30)],
        [cyclic(3), cyclic(10)],
        [parallel(3), parallel(4)],
    ]
