"""The errors and the warning that the package raises."""

import difflib
from collections.abc import Iterable


class SmpsymError(Exception):
    """The base of every error that smpsym raises."""


class ModelError(SmpsymError, ValueError):
    """A bad declaration, or a measure that the model does not define."""


class UnboundError(ModelError):
    """A number was needed, but some symbols or general laws have no values. Users catch it as a `ModelError`."""


class NoClosedFormError(SmpsymError, ArithmeticError):
    """A formula was asked for where only numbers can be had."""


class TooLargeError(SmpsymError, OverflowError):
    """The work or its result would pass one of the stated limits."""


class DataError(SmpsymError, ValueError):
    """Observations that cannot be read, or that do not support the estimate."""


class AccuracyWarning(UserWarning):
    """A number missed its tolerance."""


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
