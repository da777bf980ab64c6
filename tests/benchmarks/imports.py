"""The time to import the package, against that of SymPy and NumPy, each in a fresh process."""

import subprocess
import sys

BASELINE = "import sympy, numpy"
STATEMENTS = ("import smpsym", "from smpsym import Model, Exponential", "from smpsym import *")
ROUNDS = 7


def seconds(statement):
    script = f"import time; start = time.process_time(); {statement}; print(time.process_time() - start)"
    return float(subprocess.check_output([sys.executable, "-c", script], text=True))


def main():
    # In turns, so that a busy machine slows all alike.
    rounds = [[seconds(statement) for statement in (BASELINE, *STATEMENTS)] for _ in range(ROUNDS)]
    baseline, *ours = map(min, zip(*rounds, strict=True))
    print(f"| Statement | Times `{BASELINE}` ({baseline:.2f} s) |\n|---|---|")
    for statement, time in zip(STATEMENTS, ours, strict=True):
        print(f"| `{statement}` | {time / baseline:.2f} |")


if __name__ == "__main__":
    main()
