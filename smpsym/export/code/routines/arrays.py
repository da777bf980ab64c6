"""The helper routines of generated Python. They broadcast, and use NumPy and SciPy alone.

The package's docstring gives the methods, but for `invert`. That is the Fourier-series method of Laplace inversion,
with a period of 8*t and an erfc taper that falls from 1 to 1e-17. The damping exp(-4.5) or exp(-5) at t leaves an
aliasing error of at most exp(-36), and magnifies rounding about 100 times. It aims at ten digits, warns below nine,
and stops at 2**17 terms. At t = 0 it uses the initial value theorem, at two large values of s whose difference is
the error. A value that falls a thousandfold between them is taken to tend to 0. The first sum has 1024 terms, a
compromise between wasted terms and further doublings.
"""

import warnings
from typing import Any

import numpy as np
from scipy import special


def accurate(value: Any, size: Any, most: Any) -> Any:
    """Return a sum, or NaN where its terms (of this total size) are infinite or over `most` times as large."""
    return np.where(size - most * np.abs(value) <= 0, value, np.nan)


def power_integral(a: Any, z: Any, length: Any) -> Any:
    """Return the integral of x**a * exp(-z*x) from 0 to length."""
    x = z * length
    near = length ** (a + 1) / (a + 1) * special.hyp1f1(a + 1, a + 2, -np.minimum(x, a + 1))
    far = special.gamma(a + 1) * special.gammainc(a + 1, x) / z ** (a + 1)
    return np.where(x > a + 1, far, near)


def gamma_tail(k: Any, z: Any, shape: Any, rate: Any) -> Any:
    """Return the integral of x**k * exp(-z*x) times the survival function of a gamma law."""
    q, log_p = z / (rate + z), -shape * special.log1p(z / rate)
    head, weight = 0.0, shape
    for j in range(1, int(k) + 1):
        head, weight = head + weight * q**j, weight * (shape + j) / (j + 1)
    direct = (-special.expm1(log_p) - np.exp(log_p) * head) / z ** (k + 1)
    # Where that difference would cancel, the rest of its series is summed instead.
    cancels = (np.abs(q) < 0.9) & (np.abs(q) * shape < k + 1)
    q, rest, j = np.where(cancels, q, 0.0), weight, k + 1
    while np.any(np.abs(weight) > 1e-18 * np.abs(rest)):
        weight = weight * q * (shape + j) / (j + 1)
        rest, j = rest + weight, j + 1
    return special.gamma(k + 1) * np.where(cancels, np.exp(log_p) * rest / (rate + z) ** (k + 1), direct)


def gauss_integral(k: Any, z: Any, c: Any) -> Any:
    """Return the integral of x**k * exp(-z*x - c*x**2) over x > 0."""
    x = z / (2 * np.sqrt(c))
    first = np.sqrt(np.pi) / 2 * special.erfcx(x)
    upward, lower, downward, ratio = first, 1.0, first, 0.0
    for j in range(1, int(k) + 1):
        upward, lower = lower / 2 - x * upward, j * upward
    # The recurrence cancels at large x, where its continued fraction converges.
    for j in range(int((15 + np.sqrt(k)) ** 2) if k else 0, 0, -1):
        ratio = j / (2 * (x + ratio))
        downward = downward * ratio if j <= k else downward
    is_large = (np.real(x) > 1) | ((np.real(x) > 0) & (np.abs(x) > 7))
    return np.where(is_large, downward, upward) / np.sqrt(c) ** (k + 1)


def integrate(f: Any, length: Any, p: Any) -> Any:
    """Return the integral of f(x, p) from 0 to length, or NaN where it does not settle.

    The trapezoidal rule in log(x) is refined on the range where f matters, so any time scale will do.
    """

    def at_point(length: Any, *p: Any) -> Any:
        low, high, step, previous = -688.0, 688.0, 4.0, np.nan
        while length > 0 and high - low < 4e5 * step:
            u = np.arange(low, high + step / 2, step)
            growth = np.exp(u)
            x, slope = growth, growth
            if np.isfinite(length):
                x = length / (1 + 1 / growth)
                slope = x / (1 + growth)
            values = f(x, p) * slope
            if not np.isfinite(values).any():
                return np.nan
            values[~np.isfinite(values)] = 0.0  # far from the mass, factors overflow
            size, total = np.abs(values), step * values.sum()
            matters = u[size > 1e-19 * size.max()]
            if matters.size:
                if max(-matters[0], matters[-1]) >= 688:
                    return np.nan
                if step < 0.5 and abs(total - previous) <= 1e-11 * step * size.sum() + 1e-305:
                    return total
                low, high = matters[0] - step, matters[-1] + step
            previous, step = total, step / 2
        return 0.0 if length <= 0 or previous == 0 else np.nan

    return np.vectorize(at_point, otypes=[float])(length, *p)


def find_root(f: Any, length: Any, p: Any) -> Any:
    """Return the x between 0 and length at which f(x, p) changes sign, or NaN if it does not."""
    first = f(np.float64(0), p)
    low, high, crossed = np.array(1e-300), np.minimum(length, 1e300), np.array(False)
    for _ in range(66):
        middle = np.sqrt(low) * np.sqrt(high)
        side = np.sign(first) * f(middle, p)
        crossed = np.where(side > 0, crossed, side <= 0)
        low, high = np.where(side > 0, middle, low), np.where(side > 0, high, middle)
    return np.where(first == 0, 0.0, np.where(crossed, high, np.nan))


def markov_chain(t: Any, integrated: Any, start: Any, weights: Any, moves: Any) -> Any:
    """Return the mean weight of a Markov chain's state at t, or its integral up to t.

    `moves` lists source, target and rate in turn, with states counted from 1. The exponential is
    found by squaring, with no subtraction and with rows kept at sum 1, so small values keep their digits.
    """
    n, shape = len(start), np.broadcast_shapes(*map(np.shape, [t, *start, *weights, *moves]))
    a = np.zeros((*shape, n + 1, n + 1))
    for source, target, rate in zip(moves[::3], moves[1::3], moves[2::3], strict=True):
        a[..., int(source) - 1, int(target) - 1] = rate * t
    leaving = a.sum(axis=-1)
    fastest = leaving.max(axis=-1, keepdims=True)
    a[..., range(n + 1), range(n + 1)] = fastest - leaving
    for i in range(n):
        a[..., i, n] = weights[i] * t
    squarings = max(0, int(np.frexp(fastest)[1].max(initial=0)) + 1)
    a = np.ldexp(a, -squarings)
    term = power = np.broadcast_to(np.eye(n + 1), a.shape)
    for k in range(1, n + 21):
        term = term @ a / k
        power = power + term
    for k in range(squarings + 1):
        power = power @ power if k else power
        power[..., :n, :] /= power[..., :n, :n].sum(axis=-1, keepdims=True)
        power[..., n, n] = 1.0
    if integrated:
        return sum(start[i] * power[..., i, n] for i in range(n))
    return sum(start[i] * power[..., i, j] * weights[j] for i in range(n) if np.any(start[i]) for j in range(n))


def invert(f: Any, t: Any, p: Any) -> Any:
    """Return the function of t whose Laplace transform is f(s, p), with a warning where it is in doubt.

    A tapered Fourier series on a Bromwich line is doubled in length until its sum settles. The line
    moves between doublings, so that the change also shows what leaks in from later times.
    """

    def at_point(t: Any, *p: Any) -> Any:
        if t == 0:
            near, value = (np.real(s * f(np.complex128(s), p)) for s in (1e15, 1e30))
            value, error = (0.0, 0.0) if abs(value) < 1e-3 * abs(near) else (value, abs(value - near))
        else:
            value, error, count, line = np.nan, np.inf, 1024, 4.5
            while count <= 2**17 and not error <= 1e-10 * abs(value):
                k = np.arange(count)
                terms = f((line + 0.25j * np.pi * k) / t, p) * np.exp(line + 0.25j * np.pi * (k % 8)) / (4 * t)
                terms[0] /= 2
                total = terms.real @ special.erfc(12 * k / count - 6) / 2
                rounding = 1e-16 * np.linalg.norm(terms)
                value, error, count, line = total, abs(total - value) + rounding, 2 * count, 9.5 - line
                if error < 10 * rounding:
                    break
        if not error <= 1e-9 * abs(value):
            warnings.warn(f"The value at t = {t} may be off by {error:.1e}.", RuntimeWarning, stacklevel=2)
        return value

    return np.vectorize(at_point, otypes=[float])(t, *p)
