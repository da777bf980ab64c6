"""Terms with no symbols left in them, as floating-point signals."""

from smpsym.algebra.terms import Terms
from smpsym.numerics.signal import Signal


def signal_of(terms: Terms) -> Signal:
    """Return numeric terms as a signal."""
    raise NotImplementedError
