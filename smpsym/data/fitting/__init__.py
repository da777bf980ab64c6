"""Maximum likelihood for the symbols of a semi-Markov model."""

from smpsym.data.fitting.band import Band
from smpsym.data.fitting.result import Fit, fit

__all__ = ["Band", "Fit", "fit"]
