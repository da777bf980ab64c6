"""The peers. Each route solves a `Problem`, whose transforms it gets for free, and fills in a `Trial`."""

import importlib.util
import os
import re
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from tests.benchmarks.formulas.problems import operators, value_at
from tests.benchmarks.formulas.trials import OUT_OF_TIME, PEER_SECONDS


def record(trial, formula, problem):
    trial.operators, trial.value = operators(formula), Fraction(str(value_at(formula, problem.point)))


def lu_solve(trial, problem, simplifier=None):
    with trial.timed():
        matrix = problem.dense(problem.matrix)
        x = matrix.LUsolve(sp.Matrix(problem.forcing))
        if problem.second:
            x = matrix.LUsolve(sp.Matrix(problem.second) + problem.dense(problem.coupling) * x)
        formula = simplifier(x[0]) if simplifier else x[0]
    record(trial, formula, problem)


def domain_matrix(trial, problem, fraction_free):
    n = len(problem.forcing)

    def square(entries):
        rows = {}
        for (i, j), entry in entries.items():
            if entry != 0:
                rows.setdefault(i, {})[j] = field.from_sympy(entry)
        return DomainMatrix(rows, (n, n), field)

    def column(entries):
        return square({(i, 0): entry for i, entry in enumerate(entries)})[:, :1]

    def solve(right, wanted):
        if not fraction_free:
            return matrix.lu_solve(right)
        _, cleared = matrix.hstack(right).clear_denoms_rowwise(convert=True)
        numerators, denominator = cleared[:, :n].solve_den(cleared[:, n:])
        return numerators[:wanted, :].convert_to(field) * (1 / field.convert(denominator, cleared.domain))

    with trial.timed():
        field = sp.ZZ.frac_field(*_symbols(problem))
        matrix = square(problem.matrix)
        x = solve(column(problem.forcing), n if problem.second else 1)
        if problem.second:
            x = solve(column(problem.second) + square(problem.coupling) * x, 1)
        formula = x[0, 0].to_sympy()
    record(trial, formula, problem)


def _symbols(problem):
    entries = sp.Tuple(*problem.matrix.values(), *problem.forcing, *problem.second, *problem.coupling.values())
    return sorted(entries.free_symbols, key=str)


def maxima(trial, problem):
    """Time `linsolve` by Maxima's own clock, which leaves out its start and ticks every 10 ms."""
    # Prefixed, since beta and gamma are Maxima's own names.
    names = {symbol: sp.Symbol(f"v_{symbol}") for symbol in problem.point}
    x, y = (sp.Matrix(sp.symbols(f"{letter}_:{len(problem.forcing)}")) for letter in "xy")

    def linsolve(unknowns, right):
        rows = list(right)
        for (i, j), entry in problem.matrix.items():
            rows[i] -= entry * unknowns[j]
        return f"solution: linsolve({[row.xreplace(names) for row in rows]}, {list(unknowns)})$"

    code = f"display2d: false$ start: elapsed_run_time()$ {linsolve(x, problem.forcing)}"
    if problem.second:
        code += "".join(f"{unknown}: rhs(solution[{i + 1}])$" for i, unknown in enumerate(x))
        code += linsolve(y, sp.Matrix(problem.second) + sp.SparseMatrix(len(x), len(x), problem.coupling) * x)
    point = ", ".join(f"{names[symbol]} = {value}" for symbol, value in problem.point.items())
    code += (
        'answer: rhs(solution[1])$ ?princ(sconcat("@", elapsed_run_time() - start, "@"))$ ?finish\\-output()$'
        f'?princ(sconcat(subst([{point}], answer), "@", string(answer), "@"))$'
    )
    output = _run_maxima(code, PEER_SECONDS + 1)
    if output.stdout.count("@") == 2:
        # It has solved the system in time, and needs longer only to evaluate and print the answer.
        output = _run_maxima(code, 10 * PEER_SECONDS)
    fields = output.stdout.split("@")
    if len(fields) == 5:
        trial.seconds, trial.value, trial.operators = float(fields[1]), Fraction(fields[2]), operators(fields[3])
    else:
        trial.failure = OUT_OF_TIME if -output.returncode in (signal.SIGXCPU, signal.SIGKILL) else "crashed"


def _run_maxima(code, seconds):
    return subprocess.run(
        ["sh", "-c", f"ulimit -t {seconds}; exec maxima --very-quiet"],
        input=code.replace("**", "^"),
        capture_output=True,
        text=True,
        # With a smaller share of the capped memory, its Lisp spends most of the time collecting garbage.
        env={**os.environ, "GCL_MEM_MULTIPLE": "0.8"},
    )


def _prism(formula):
    if formula.is_Pow:
        product = "*".join([_prism(formula.base)] * abs(int(formula.exp)))
        return f"({product})" if formula.exp > 0 else f"(1/({product}))"
    if formula.is_Add or formula.is_Mul:
        return "(" + ("+" if formula.is_Add else "*").join(map(_prism, formula.args)) + ")"
    return f"({formula})" if formula.is_Number else f"v_{formula}"


def _reward_chain(problem):
    """Write the problem as the expected reward of a chain. For a second moment, a copy for y leads into that for x."""
    n = len(problem.forcing)
    rewards = problem.forcing + problem.second
    moves = [{} for _ in rewards]
    for (i, j), entry in problem.matrix.items():
        for offset in range(0, len(rewards), n) if i != j else ():
            moves[offset + i][offset + j] = -entry
    for (i, j), entry in problem.coupling.items():
        moves[n + i][j] = entry
    end = len(rewards)
    lines = ["dtmc", *(f"const double v_{symbol};" for symbol in _symbols(problem))]
    lines += ["module chain", f"x: [0..{end}] init {end - n};", f"[] x={end} -> 1:(x'={end});"]
    diagonals = [problem.matrix[i % n, i % n] for i in range(end)]
    for i, (row, diagonal) in enumerate(zip(moves, diagonals, strict=True)):
        row[end] = diagonal - sum(row.values())
        branches = (f"{_prism(weight / diagonal)}:(x'={j})" for j, weight in row.items() if weight != 0)
        lines.append(f"[] x={i} -> {' + '.join(branches)};")
    earnings = (f"x={i}: {_prism(reward / diagonals[i])};" for i, reward in enumerate(rewards) if reward != 0)
    return "\n".join([*lines, "endmodule", 'rewards "time"', *earnings, "endrewards"]), f"R=? [F x={end}]"


def storm(trial, problem, elimination):
    import stormpy

    text, question = _reward_chain(problem)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "chain.prism")
        path.write_text(text)
        program = stormpy.parse_prism_program(path)
    with trial.timed():
        properties = stormpy.parse_properties(question, program)
        chain = stormpy.build_model[stormpy.RationalFunction](program, properties)
        settings = stormpy.environments.default(chain)
        if elimination:
            settings.solver().set_linear_equation_solver_type(stormpy.environments.EquationSolverType.ELIMINATION)
        result = stormpy.model_checking(chain, properties[0], only_initial_states=True, environment=settings)
        function = result.get_value(chain.initial_states[0])
    values = {f"v_{symbol}": stormpy.RationalFunctionCoefficient(str(value)) for symbol, value in problem.point.items()}
    trial.value = Fraction(str(function.evaluate({x: values[x.name] for x in function.gather_variables()})))
    # Storm prints a coefficient -2 as "+(-2)", which others would write with one sign.
    trial.operators = operators(re.sub(r"\+\(-", "-(", str(function)))


@dataclass(frozen=True)
class Peer:
    """A tool, with the settings of which the fastest counts."""

    name: str
    settings: tuple[Callable, ...]
    is_present: bool = True


PEERS = (
    Peer("LUsolve", (lu_solve,)),
    Peer("LUsolve, factor", (partial(lu_solve, simplifier=sp.factor),)),
    Peer("DomainMatrix", tuple(partial(domain_matrix, fraction_free=choice) for choice in (True, False))),
    Peer("Maxima", (maxima,), shutil.which("maxima") is not None),
    Peer(
        "Storm",
        tuple(partial(storm, elimination=choice) for choice in (False, True)),
        importlib.util.find_spec("stormpy") is not None,
    ),
)
