"""Values of a curve to any number of digits."""

from smpsym.inversion.precise.routes import precise_quotient, precise_value

__all__ = ["precise_quotient", "precise_value"]
