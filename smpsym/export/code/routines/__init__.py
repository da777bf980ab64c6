"""Helper routines whose own source text goes into generated code.

`arrays` and `portable` share these methods and constants. They are explained here, since a comment inside a routine
would be copied into every generated file.

- Series stop at a term below 1e-17 or 1e-18 of the sum, which no longer changes a double.
- `gamma_tail` is a negative binomial tail. It is 1 less the head where that is large, and else is summed itself. For
  a ratio q above 0.9 that sum would be too slow.
- `gauss_integral` uses the three-term recurrence of the repeated integrals of erfc. That is unstable upwards for x
  above 1, so there the ratios come from its continued fraction, run backwards. Its error after n terms falls like
  exp(-2*x*sqrt(2*n)), so (15/x)**2 terms reach rounding. The recurrence starts from sqrt(pi)/2 = 0.886...
- `integrate` is the trapezoidal rule after the substitution x = exp(u), or a logistic one on a finite range. It
  converges geometrically for a smooth integrand. The range of u is 688 to each side, since exp(688) is near the
  largest double, and shrinks to where the integrand is above 1e-19 of its peak. Steps are halved until two sums agree
  to 1e-11; steps from 0.5 up are too coarse to trust. It gives up at 400,000 nodes. An absolute 1e-305 lets
  sums near underflow agree.
- `find_root` bisects log(x) between 1e-300 and 1e300. 66 bisections of that range reach the last bit.
- `markov_chain` is uniformisation with scaling and squaring. The matrix is scaled to a norm below 1/2. A path through
  n states first shows in the term of order n, and 20 more terms bring it to rounding. An extra column gives the
  integral, as in Van Loan's method.
"""

import ast
import inspect
from collections.abc import Iterable, Mapping
from functools import cache
from types import ModuleType


@cache
def sources(module: ModuleType) -> dict[str, str]:
    """Return the text of each function that a module defines, by name."""
    text = inspect.getsource(module)
    found = (node for node in ast.parse(text).body if isinstance(node, ast.FunctionDef))
    return {node.name: ast.get_source_segment(text, node) or "" for node in found}


@cache
def names_in(source: str) -> frozenset[str]:
    """Return the names that a piece of Python uses."""
    return frozenset(node.id for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name))


def required(calls: Iterable[str], available: Mapping[str, str]) -> list[str]:
    """Return the available routines that the calls need, each after those that it calls itself."""
    found: dict[str, None] = {}
    for name in sorted(available.keys() & set(calls)):
        found |= dict.fromkeys([*required(names_in(available[name]) - {name}, available), name])
    return list(found)
