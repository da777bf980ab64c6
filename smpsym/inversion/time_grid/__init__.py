"""Values of a renewal equation in time, for kernels with delays, jumps and singular densities.

The equation is solved on a grid under a low-pass filter (`smoothing`), which is exact away from the solution's
breaks, wherever they fall. Near a break, what the filter took is put back (`sharpening`), from the terms of an
`expansion` in the delays, which `selection` chooses. A kernel of atoms alone is summed exactly (`discrete`).
`search` picks the horizons and the steps.
"""

from __future__ import annotations

import numpy as np

from smpsym.algebra.linear.equation import Equation
from smpsym.inversion.estimate import Estimate, Tolerance
from smpsym.inversion.time_grid.refinement import Refinement
from smpsym.numerics.arrays import Floats


def renewal_values(equation: Equation, times: Floats, tolerance: Tolerance) -> Estimate:
    """Return the equation's function at finite times from 0 on. The error is infinite where it is out of reach."""
    distinct, places = np.unique(np.asarray(times, float), return_inverse=True)
    equation = equation.trimmed()
    if not equation.start or not len(distinct):
        return Estimate(np.zeros(np.shape(times)), np.zeros(np.shape(times)))
    # Whatever overflows ends as a value or an error that is not finite, and is reported as unknown.
    with np.errstate(all="ignore"):
        values, errors = Refinement(equation, distinct, tolerance).run()
    return Estimate(values[places].reshape(np.shape(times)), errors[places].reshape(np.shape(times)))
