"""`Evaluation`: the values of a curve or of a scalar measure, with their errors."""

from dataclasses import dataclass

from smpsym.numerics.arrays import Floats
from smpsym.storage.tags import stored


@stored("Evaluation")
@dataclass(frozen=True, eq=False)
class Evaluation:
    """The values of a curve at some times, or that of a scalar measure, with estimates of their errors.

    Attributes
    ----------
    values
        A float for one time or a scalar, else an array in the shape of the times.
    errors
        The absolute errors, in the same shape. An infinite one, or 1 for a probability, says that the value is
        unknown.
    method
        "formula", "transform", "renewal", "projection" or "simulation". If several were needed, they are joined by "+".

    Examples
    --------
    >>> import smpsym as sm
    >>> found = (sm.Weibull(2, scale=1) + sm.Exponential(1)).survival.evaluate([1, 2])
    >>> found.values.round(8), bool(found.errors.max() < 1e-10), found.method
    (array([0.80366688, 0.36427714]), True, 'transform')
    """

    values: Floats | float
    errors: Floats | float
    method: str
