"""The errors and the warnings that the package raises."""

import difflib
import inspect
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from types import FrameType
from typing import Any, TypeVar, cast

from smpsym.storage.tags import stored

Constructor = TypeVar("Constructor", bound=Callable[..., None])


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


@stored("ModelError/only a transform")
class OnlyTransformError(ModelError):
    """A kernel gives a curve's transform, but not its values. Users catch it as a `ModelError`."""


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
    smpsym.errors.TooLargeError: Moments go up to order 200, not 1000. For more, differentiate lst().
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


@stored("ModelWarning")
class ModelWarning(UserWarning):
    """A declaration that is valid, but probably not what was meant. Results are those of the declaration as it is.

    Examples
    --------
    >>> import smpsym as sm
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=sm.ModelWarning):
    ...     sm.Model.from_clocks({"up": {"down": sm.Fixed(9)}, "down": {"Up": sm.Fixed(1)}})  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    smpsym.errors.ModelWarning: The target 'Up' is a new state with no way out, and counts as up. Did you mean 'up'?...
    """


def is_ours(frame: FrameType) -> bool:
    """Say whether a frame runs the package's code, or one of the standard decorators around it."""
    module = str(frame.f_globals.get("__name__"))
    return module.startswith("smpsym.") or module in ("functools", "contextlib")


def warn_of_slip(message: str) -> None:
    _warn(message, ModelWarning)


def warn_of_inaccuracy(message: str) -> None:
    _warn(message, AccuracyWarning)


def _warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep in the package, or in SymPy's evaluation, the cause was seen."""
    frame, level = sys._getframe(), 1
    while frame.f_back and (is_ours(frame) or str(frame.f_globals.get("__name__")).startswith("sympy.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def showing_the_call(
    advice: Callable[[Any, tuple[Any, ...], Mapping[str, Any]], str],
) -> Callable[[Constructor], Constructor]:
    """Return a decorator for an `__init__`. Arguments that do not fit it get `advice(class, arguments, keywords)`."""

    def decorate(constructor: Constructor) -> Constructor:
        @wraps(constructor)
        def construct(self: Any, /, *arguments: Any, **keywords: Any) -> None:
            try:
                constructor(self, *arguments, **keywords)
            except TypeError:
                try:
                    inspect.signature(constructor).bind(self, *arguments, **keywords)
                except TypeError:
                    raise TypeError(advice(type(self), arguments, keywords)) from None
                raise

        return cast("Constructor", construct)

    return decorate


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
