"""Lambdified measures against the textbook formulas in NumPy, and the time to lambdify a long chain."""

import time
import timeit

import numpy as np
import sympy as sp

import smpsym as sm

POINTS = 10**6
LIMIT = 1.5

lam, mu, T = sp.symbols("lambda mu T", positive=True)


def standby(first_rate, repair):
    clocks = {2: {1: sm.Exponential(first_rate)}, 1: {2: repair, 0: sm.Exponential(lam)}}
    return sm.Model.from_clocks(clocks, down=[0])


def birth_death(size):
    clocks = {n: {n + 1: sm.Exponential((size - n) * lam)} for n in range(size)}
    for n in range(1, size):
        clocks[n][n - 1] = sm.Exponential(mu)
    return sm.Model.from_clocks(clocks, down=[size])


CASES = {
    "repairable pair": (standby(2 * lam, sm.Exponential(mu)), mu, lambda x, y: (3 * x + y) / (2 * x**2)),
    "fixed repair": (standby(lam, sm.Fixed(T)), T, lambda x, y: (2 - np.exp(-x * y)) / (x * (1 - np.exp(-x * y)))),
    "Erlang repair": (standby(lam, sm.Erlang(2, rate=mu)), mu, lambda x, y: (1 + 1 / (1 - (y / (x + y)) ** 2)) / x),
    "three units": (birth_death(3), mu, lambda x, y: (11 * x**2 + 4 * x * y + y**2) / (6 * x**3)),
}


def best_times(functions, arguments):
    """Take turns, so that a busy machine slows all alike."""
    rounds = [
        [timeit.timeit(lambda f=f: f(*arguments), number=1, timer=time.process_time) for f in functions]
        for _ in range(40)
    ]
    return np.min(rounds, axis=0)


def main():
    generator = np.random.default_rng(1)
    arguments = generator.uniform(0.01, 0.1, POINTS), generator.uniform(1, 2, POINTS)
    for name, (model, second, textbook) in CASES.items():
        function = sm.lambdify(model, "mttf", [lam, second])
        np.testing.assert_allclose(function(*arguments), textbook(*arguments), rtol=1e-12)
        ours, theirs = best_times([function, textbook], arguments)
        print(f"{name}: {ours / theirs:.2f} times the textbook formula's {1000 * theirs:.1f} ms (limit {LIMIT})")
    model, start = birth_death(1000), time.process_time()
    sm.lambdify(model, "mttf", [lam, mu])(1.0, 1.0)
    print(f"1,000 states lambdified and called in {time.process_time() - start:.2f} s (limit 5)")


if __name__ == "__main__":
    main()
