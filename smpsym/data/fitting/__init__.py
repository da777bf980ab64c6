"""Maximum likelihood for the symbols of a semi-Markov model.

- `likelihood` and `densities` give the log-likelihood, with right censoring and left truncation.
- `parameter_space` and `starting_values` give coordinates without bounds, whose origin is a first guess.
- `multistart` and `newton` search, and `maximum` deals with boundaries and with parameters that are not identifiable.
- `uncertainty` and `band` give standard errors and confidence limits.
"""

from smpsym.data.fitting.band import Band
from smpsym.data.fitting.result import Fit, fit

__all__ = ["Band", "Fit", "fit"]
