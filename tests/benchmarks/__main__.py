"""`python -m tests.benchmarks` times the formulas. Each longer study in this folder is its own command."""

from tests.benchmarks import formulas

formulas.main()
