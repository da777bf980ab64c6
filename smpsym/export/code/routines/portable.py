"""The helper routines of the other languages, in the small part of Python that is translated to them.

Every value is a double, but for a function `f` and its list `params`. A language's own function of the same name
takes the place of one here. The NumPy routines state the same contracts more fully, and the package's docstring
gives their methods.

`expm1` and `log1p` use Kahan's trick, in which the rounding of u cancels between two factors. The incomplete gamma
functions use the power series below x = a + 1, and above it Legendre's continued fraction. That converges most
slowly at x = a + 1, so it has a fixed length for small a and grows with sqrt(a).
"""

from math import erfc, exp, floor, gamma, isfinite, isnan, lgamma, log, nan, sqrt
from typing import Any


def expm1(x: float) -> float:
    """exp(x) - 1, without cancellation."""
    u = exp(x)
    if u == 1:
        return x
    if abs(x) > 1:
        return u - 1
    return (u - 1) * x / log(u)


def log1p(x: float) -> float:
    """log(1 + x), without cancellation."""
    u = 1 + x
    if u == 1:
        return x
    return log(u) * (x / (u - 1))


def exprel(x: float) -> float:
    """(exp(x) - 1)/x, which is 1 at 0."""
    if x == 0:
        return 1
    return expm1(x) / x


def accurate(amount: float, terms: float, most: float) -> float:
    """A sum, or NaN where its terms are infinite or over `most` times as large."""
    if terms - most * abs(amount) <= 0:
        return amount
    return nan


def gamma_series(a: float, x: float) -> float:
    """The sum over n of x**n / (a*(a + 1)*...*(a + n))."""
    term = 1 / a
    total = term
    n = 1.0
    while term > 1e-17 * total:
        term = term * x / (a + n)
        total = total + term
        n = n + 1
    return total


def gamma_q(a: float, x: float) -> float:
    """The regularised upper incomplete gamma function."""
    if x > 1e300:
        return 0
    factor = exp(a * log(x) - x - lgamma(a))
    if x < a + 1:
        return 1 - factor * gamma_series(a, x)
    rest = 0.0
    n = 120.0 + 10 * floor(sqrt(a))
    while n > 0:
        rest = n * (a - n) / (x - a + 2 * n + 1 + rest)
        n = n - 1
    return factor / (x - a + 1 + rest)


def gamma_p(a: float, x: float) -> float:
    """The regularised lower incomplete gamma function."""
    if x < a + 1:
        return exp(a * log(x) - x - lgamma(a)) * gamma_series(a, x)
    return 1 - gamma_q(a, x)


def power_integral(a: float, z: float, span: float) -> float:
    """The integral of x**a * exp(-z*x) from 0 to span."""
    x = z * span
    if x > a + 2:
        return gamma(a + 1) * (1 - gamma_q(a + 1, x)) / z ** (a + 1)
    if x >= 0:
        return span ** (a + 1) * exp(-x) * gamma_series(a + 1, x)
    term = 1.0
    total = 1 / (a + 1)
    n = 1.0
    while term > 1e-17 * total:
        term = -term * x / n
        total = total + term / (a + 1 + n)
        n = n + 1
    return span ** (a + 1) * total


def gamma_tail(k: float, z: float, a: float, rate: float) -> float:
    """The integral of x**k * exp(-z*x) times the survival function of a gamma law of shape a."""
    q = z / (rate + z)
    log_p = -a * log1p(z / rate)
    total = 0.0
    term = a
    j = 1.0
    while j <= k:
        total = total + term * q**j
        term = term * (a + j) / (j + 1)
        j = j + 1
    if abs(q) >= 0.9 or abs(q) * a >= k + 1:
        return gamma(k + 1) * (-expm1(log_p) - exp(log_p) * total) / z ** (k + 1)
    total = term
    while abs(term) > 1e-18 * abs(total):
        term = term * q * (a + j) / (j + 1)
        total = total + term
        j = j + 1
    return gamma(k + 1) * exp(log_p) * total / (rate + z) ** (k + 1)


def gauss_integral(k: float, z: float, b: float) -> float:
    """The integral of x**k * exp(-z*x - b*x**2) over x > 0: a recurrence, or its continued fraction."""
    x = z / (2 * sqrt(b))
    if x <= 1:
        moment = 0.886226925452758 * exp(x * x) * erfc(x)
        lower = 1.0
        j = 1.0
        while j <= k:
            higher = lower / 2 - x * moment
            lower = j * moment
            moment = higher
            j = j + 1
        return moment / sqrt(b) ** (k + 1)
    moment = 1.0
    ratio = 0.0
    j = 1.0 + floor((15 / x + sqrt(k + 9)) ** 2)
    while j > 0:
        ratio = j / (2 * (x + ratio))
        if j <= k:
            moment = moment * ratio
        j = j - 1
    return moment / (2 * (x + ratio)) / sqrt(b) ** (k + 1)


def on_log_scale(f: Any, span: float, params: Any, u: float) -> float:
    """The integrand after a change of variable that maps the real line to the range from 0 to span."""
    growth = exp(u)
    if not isfinite(span):
        return f(growth, params) * growth
    x = span / (1 + 1 / growth)
    return f(x, params) * (x / (1 + growth))


def integrate(f: Any, span: float, params: Any) -> float:
    """The integral of f from 0 to span, on any time scale; NaN if the trapezoidal rule does not settle."""
    if span <= 0:
        return 0
    low = -688.0
    high = 688.0
    step = 4.0
    previous = nan
    while high - low < 4e5 * step:
        total = 0.0
        mass = 0.0
        peak = -1.0
        last = high
        u = low
        while u <= high:
            y = on_log_scale(f, span, params, u)
            if isfinite(y):
                total = total + step * y
                mass = mass + step * abs(y)
                if abs(y) > 1e-19 * peak:
                    last = u
                if abs(y) > peak:
                    peak = abs(y)
            u = u + step
        if peak < 0:
            return nan
        if peak > 0:
            if last >= 688:
                return nan
            if step < 0.5 and abs(total - previous) <= 1e-11 * mass + 1e-305:
                return total
            while not abs(on_log_scale(f, span, params, low)) > 1e-19 * peak:
                low = low + step
            if low <= -688:
                return nan
            low = low - step
            high = last + step
        previous = total
        step = step / 2
    if previous == 0:
        return 0
    return nan


def find_root(f: Any, span: float, params: Any) -> float:
    """The x between 0 and span at which f changes sign, by bisection of log(x); NaN if it does not."""
    first = f(0.0, params)
    if first == 0:
        return 0
    low = 1e-300
    high = 1e300
    if span < high:
        high = span
    found = nan
    j = 0.0
    while j < 66:
        middle = sqrt(low) * sqrt(high)
        side = first / abs(first) * f(middle, params)
        if side > 0:
            low = middle
        else:
            high = middle
            found = middle
            if isnan(side):
                found = nan
        j = j + 1
    return found
