"""The errors and the warning that the package raises."""

import difflib
from collections.abc import Iterable

from smpsym.storage.tags import stored


@stored("SmpsymError")
class SmpsymError(Exception):
    """The base of every error that smpsym raises.

    Examples
    --------
    >>> import smpsym as sm
    >>> issubclass(sm.ModelError, sm.SmpsymError), issubclass(sm.ModelError, ValueError)
    (True, True)
    """


@stored("ModelError")
class ModelError(SmpsymError, ValueError):
    """A bad declaration, or a measure that the model does not define.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.Weibull(0, scale=1)
    Traceback (most recent call last):
    smpsym.errors.ModelError: The shape of Weibull is zero. It must be positive.
    """


@stored("ModelError/unbound")
class UnboundError(ModelError):
    """A number was needed, but some symbols or general laws have no values. Users catch it as a `ModelError`."""


@stored("ModelError/unknown parameter")
class UnknownParameterError(ModelError):
    """`subs` was given a key that is no parameter. Users catch it as a `ModelError`."""


@stored("NoClosedFormError")
class NoClosedFormError(SmpsymError, ArithmeticError):
    """A formula was asked for where only numbers can be had.

    Examples
    --------
    >>> import smpsym as sm
    >>> (sm.Weibull(3, scale=1) + sm.Lognormal(mu=0, sigma=1)).cdf.formula()  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    smpsym.errors.NoClosedFormError: ...
    """


@stored("TooLargeError")
class TooLargeError(SmpsymError, OverflowError):
    """The work or its result would pass one of the stated limits.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.Exponential(1).moment(1000)
    Traceback (most recent call last):
    smpsym.errors.TooLargeError: Moments are given up to order 200, not 1000.
    """


@stored("DataError")
class DataError(SmpsymError, ValueError):
    """Observations that cannot be read, or that do not support the estimate.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.History([sm.Stay("up", "down", -3)])  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    smpsym.errors.DataError: ...
    """


@stored("AccuracyWarning")
class AccuracyWarning(UserWarning):
    """A number missed its tolerance.

    Examples
    --------
    >>> import smpsym as sm
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sm.AccuracyWarning)  # stop rather than go on with a doubtful number
    ...     sm.Uniform(0, 4).survival(1)
    0.75
    """


def listing(items: Iterable[object], most: int = 12) -> str:
    """Return "'a', 'b' and 'c'" for a message, cut short after `most` items."""
    names = [repr(item) for item in items]
    if len(names) > most:
        names = [*names[:most], f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]])) or "none"


def suggestion(wrong: object, known: Iterable[object]) -> str:
    """Return " Did you mean ...?" if one of `known` is spelled nearly like `wrong`, else ""."""
    by_text = {str(item): item for item in known}
    close = difflib.get_close_matches(str(wrong), list(by_text)[:2000], n=1)
    return f" Did you mean {by_text[close[0]]!r}?" if close else ""
