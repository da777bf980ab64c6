"""Values of a renewal equation whose solution has jumps and kinks. Users know this as `method="renewal"`.

The problem
-----------
Solve the Markov renewal equation x = b + K * x, where * is a convolution in time, to about ten digits. The kernel K
and the forcing b may have point masses (atoms), densities that jump, and singularities like t**-0.5. A time at which
a function is not smooth is called a break. The solution has a break at every sum of the breaks of K and b, and these
sums need not lie on any lattice. Time stepping then loses its order, a Fourier series converges slowly (the Gibbs
phenomenon), and Talbot's contour fails, since exp(-s*delay) grows in the left half-plane.

The idea
--------
Let F be a low-pass filter that leaves smooth functions as they are, and that looks no further than one `width` to
either side. F x is band-limited, so an FFT finds it to near rounding, and F x = x except within a width of a break.
Now write x(t) as the sum of terms g_d(t - d), one for each break d, where g_d is zero before 0 and smooth after it.
That sum is of no use by itself, since the terms are many, grow, and cancel. But g_d - F g_d vanishes beyond one
width of d, so that

    x(t) = (F x)(t) + the sum, over the breaks d within a width of t, of (g_d - F g_d)(t - d).

Each term is needed on a short stretch only, where it is small and easy to invert. Most can be left out altogether,
since each convolution with a density makes a break smoother.

The steps
---------
1. Sample each entry of K and b up to a horizon, as piecewise polynomials (`profiles`). The equation becomes a graph
   with a node for each unknown and an arc for each entry (`network`).
2. Settle what needs no grid: a kernel of atoms alone (`discrete`), the times at which x is exactly zero (`support`),
   and the time at which it begins (`first_values`).
3. Choose a tilt: an exponential damping under which x is about level, so that an absolute error in the damped
   function is a relative error in a far tail (`network`).
4. Find F x. Transform the entries on a Bromwich line (`nonuniform_fft`), solve the linear system at each frequency,
   apply the filter, and sum the Fourier series at the times wanted (`smoothing`).
5. Split each entry into one smooth onset for each of its breaks (`onsets`). Products of onsets along the paths of the
   graph give the transforms of the g_d (`delay_expansion`, with `ticks` for the sums of delays). Keep those that the
   filter changes noticeably (`term_selection`, and `repetition` for cycles that come round thousands of times).
6. Invert each kept term near its break with and without the filter, and add the difference (`jump_correction`).
7. Where the error is too large, go back to step 4 with a finer grid, or to step 1 with a shorter horizon
   (`refinement`). A grid is not used at times at which it could miss a fast oscillation (`oscillations`).

The error estimate
------------------
It has two parts. The *coarseness* is what a finer grid would lessen. Two band-pass filters at the cut-off of F, the
probes, are applied to x and to each term. What they show of x, less what they show of the terms, is roughness that
no term accounts for. The sizes of the omitted terms are added to it. The *noise* is what a finer grid would not
lessen: rounding, aliasing, and the error of the sampled entries. Aliasing is read off before time 0, where the true
function is zero. This is an estimate and not a bound. `tests/benchmarks/renewal_accuracy.py` holds it against exact
values on random models; "the benchmark" in the comments of this package is its first 45 models, with 540 values.

Published methods, and ours
---------------------------
The parts are standard: Laplace inversion by a damped Fourier series (Dubner and Abate), the nonuniform FFT with a
Gaussian (Dutt and Rokhlin; Greengard and Lee), adaptive Gauss-Legendre panels, elimination without subtraction
(Grassmann, Taksar and Heyman: GTH), and exponential tilting to a saddle point. The expansion in delays is the
transform's counterpart of the method of steps for delay equations. Their combination is ours, and has no paper to
refer to: the local correction of a filtered solution, the choice of its terms, and the error estimate.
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
