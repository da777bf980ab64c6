"""SymPy's numeric evaluation takes turns with the package.

Results are plain SymPy expressions, so a user's `result.n(30)` or `result > 5` runs none of our code. SymPy then sets
mpmath's precision for the whole process and later puts back what it found, which spoils the digits of any other
thread. The methods in which it does so are wrapped here. They compute what they did before.
"""

from collections.abc import Iterator

import sympy as sp
from sympy.core.evalf import EvalfMixin

from smpsym.threads import Function, in_turn


def make_sympy_take_turns() -> None:
    EvalfMixin.evalf = EvalfMixin.n = _once_in_turn(EvalfMixin.evalf)
    # Comparisons and questions about signs call `_eval_evalf` without `evalf`.
    for kind in {*_with_subclasses(sp.Function), sp.CRootOf}:
        # A user's `Function("f")` has no module.
        if str(kind.__module__).startswith("sympy.") and "_eval_evalf" in vars(kind):
            kind._eval_evalf = _once_in_turn(kind._eval_evalf)


def _once_in_turn(method: Function) -> Function:
    """Replace the wrapper of an earlier import, which may have a lock of its own. Two locks could deadlock."""
    is_wrapped = getattr(method, "__globals__", {}).get("__name__") == in_turn.__module__
    return in_turn(vars(method)["__wrapped__"] if is_wrapped else method)


def _with_subclasses(kind: type[sp.Basic]) -> Iterator[type[sp.Basic]]:
    yield kind
    for subclass in kind.__subclasses__():
        yield from _with_subclasses(subclass)
