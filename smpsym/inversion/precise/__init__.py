"""Values of a curve to any number of digits, in the ball arithmetic of Arb (python-flint).

`routes` takes the first of these that serves: `support` for exact zeros and time 0, a formula, `delay_series` for
rational transforms with delays, and `line` with `quadrature` for all else. Only the last has an error that is
estimated and not proven.
"""

from smpsym.inversion.precise.routes import precise_quotient, precise_value

__all__ = ["precise_quotient", "precise_value"]
