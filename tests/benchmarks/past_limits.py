"""Inputs at and past the limits, each in a process with capped memory and time. Run it as a module, on Unix."""

import multiprocessing
import resource
import sys
import time

import numpy as np
import sympy as sp
from scipy import sparse

import smpsym as sm
from tests.model.sparse_models import band, generator, ladder

MEMORY = 2 * 2**30
SECONDS = 30
LAM, MU = sp.symbols("lambda mu", positive=True)


def dense_symbolic(size=40):
    def rule(i):
        return {j: sm.Exponential(sp.Symbol(f"r_{i}_{j}", positive=True)) for j in range(size) if j != i}

    return sm.Model.from_rule(0, rule, down=[size - 1])


def chain(size, birth, death):
    return sm.Model.from_birth_death(map(birth, range(size)), map(death, range(size)), down=[size], restart=True)


def symbolic_chain():
    return chain(1000, lambda k: (1000 - k) * LAM, lambda k: MU)


def compiled(model):
    return sm.lambdify(model, "mttf", model.parameters)(*[0.5] * len(model.parameters))


def whole_numbers(rates):
    rates.data = np.round(1000 * rates.data)
    return sm.Model.from_generator(generator(rates).astype(int), down=[rates.shape[0] - 1])


def random_graph(size):
    random = np.random.default_rng(0)
    links = sparse.csr_array((np.ones(4 * size), random.integers(size, size=(2, 4 * size))), (size, size))
    return sm.Model.from_generator(generator(links + band(size, 1)), down=[size - 1])


def repairable():
    return sm.Model.from_clocks({0: {1: sm.Exponential(1.0)}, 1: {0: sm.Fixed(1)}}, down=[1])


CASES = {
    "a rule that never ends": lambda: sm.Model.from_rule(0, lambda k: {k + 1: sm.Exponential(1.5), 0: sm.Fixed(k + 1)}),
    "an endless rule, 50 clocks a state": lambda: sm.Model.from_rule(
        0, lambda k: {k + j: sm.Exponential(j) for j in range(1, 51)}
    ),
    "an endless rule, growing labels": lambda: sm.Model.from_rule((), lambda k: {(*k, 1): sm.Exponential(1)}),
    "a state with endless clocks": lambda: sm.Model.from_rule(0, lambda k: iter(lambda: (sm.Exponential(1), 0), None)),
    "dense symbolic 40: mttf": lambda: dense_symbolic().mttf(),
    "dense symbolic 40: laplace": lambda: dense_symbolic().reliability.laplace(),
    "dense symbolic 40: formula": lambda: dense_symbolic().reliability.formula(),
    "dense symbolic 40: steady_state": lambda: dense_symbolic().steady_state(),
    "dense symbolic 40: derive": lambda: sm.derive(dense_symbolic(), "mttf"),
    "dense symbolic 40: lambdify": lambda: compiled(dense_symbolic()),
    "symbolic chain 1,000: mttf": lambda: symbolic_chain().mttf(),
    "symbolic chain 1,000: steady_state": lambda: symbolic_chain().steady_state(),
    "symbolic chain 1,000: laplace": lambda: symbolic_chain().reliability.laplace(),
    "symbolic chain 1,000: lambdify": lambda: compiled(symbolic_chain()),
    "exact chain 10,000: mttf": lambda: chain(10_000, lambda k: 1, lambda k: 1).mttf(),
    "exact chain 50,000: steady_state": lambda: whole_numbers(band(50_000, 1)).steady_state(),
    "exact dense 400: mttf": lambda: whole_numbers(band(400, 399)).mttf(),
    "exact dense 2,000": lambda: whole_numbers(band(2000, 1999)).mttf(),
    "a formula of degree 1,000": lambda: chain(1000, lambda k: k + 1, lambda k: 2).reliability.formula(),
    "a formula with 10**6 stages": lambda: sm.Erlang(10**6, rate=1).survival.formula(),
    "a random graph of 100,000 states": lambda: random_graph(100_000).mttf(),
    "its curve, very late": lambda: random_graph(100_000).reliability(1e9),
    "3 million states": lambda: sm.Model.from_generator(generator(ladder(*np.ones((2, 3 * 10**6))))),
    "the kernel of 10,000 states": lambda: random_graph(10_000).kernel(),
    "a history of 10**10 stays": lambda: sm.simulate(repairable(), 1e10, seed=0),
}


def attempt(name):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS, SECONDS))
    try:
        CASES[name]()
        outcome = "answered"
    except sm.TooLargeError as error:
        outcome = f"refused: {error}"
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"| {name} | {time.process_time():.1f} s | {memory:.0f} MiB | {outcome} |", flush=True)


def main(words=("",)):
    """Try the cases whose names hold one of the words, and return how many neither answered nor refused."""
    failed = 0
    print("| Input | CPU time | Peak memory | Outcome |\n|---|---|---|---|", flush=True)
    for name in (name for name in CASES if any(word in name for word in words)):
        process = multiprocessing.get_context("fork").Process(target=attempt, args=(name,))
        process.start()
        process.join()
        if process.exitcode:
            failed += 1
            print(f"| {name} | | | FAILED with exit code {process.exitcode} |", flush=True)
    return failed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or [""]))
