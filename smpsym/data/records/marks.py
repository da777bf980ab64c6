"""The marks that say whether a stay ended, and whether an event starts or ends a fault."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from smpsym.data.messages import column_option, option, states_option
from smpsym.data.records.labels import Renaming, translator
from smpsym.data.records.numerals import in_ascii
from smpsym.data.records.problems import Problem
from smpsym.data.records.table import Table
from smpsym.numerics.arrays import Mask

_YES_OR_NO = {
    **dict.fromkeys(["1", "true", "t", "yes", "y", "wahr", "ja", "vrai", "oui"], True),
    **dict.fromkeys(["0", "false", "no", "n", "falsch", "nein", "faux", "non"], False),
}
FAILURES = frozenset({"f", "failed", "failure", "fail", "event", "observed", "uncensored", "dead", "died"})
# No way of failing has one of these names.
NO_FAILURES = frozenset(
    {"censored", "right censored", "suspended", "suspension", "survived", "alive", "running", "still running"}
    | {"working", "operating", "in service", "none", "no failure", "not failed", "unfailed"}
)
SURVIVALS = NO_FAILURES | {"c", "s"}
# "Stop" is in neither: it may be said of the fault or of the machine.
_STARTS = "start started begin began open opened on onset raise raised set active come down failed failure 1 true"
_ENDS = (
    "end ended finish finished close closed off clear cleared reset resolved inactive gone up restored repaired 0 false"
)


def word_of(cell: Any) -> str:
    return re.sub(r"[.,]0*$", "", " ".join(in_ascii(str(cell)).replace("_", " ").split()).casefold())


def are_endings(cells: Iterable[Any]) -> bool:
    """Say whether some cells are all words for failures and for survivals, with both among them."""
    words = set(map(word_of, cells))
    return words <= FAILURES | SURVIVALS and bool(words & FAILURES and words & SURVIVALS)


def endings(table: Table, role: str, renaming: Renaming | None) -> Mask:
    """Return for each row whether its stay was seen to end, from the column "event" or "censored"."""
    column, yes_means_ended = table.columns[role], role == "event"
    cells, codes = column.distinct()
    if renaming is not None:
        cells = ["censored" if cell is None else cell for cell in map(translator(renaming), cells)]
    words = list(map(word_of, cells))
    meanings = {word: yes == yes_means_ended for word, yes in _YES_OR_NO.items()}
    meanings |= dict.fromkeys(FAILURES, True) | dict.fromkeys(SURVIVALS - {"none"}, False)
    meanings["f"] = meanings["false"] if "t" in words else True  # beside S or C, F stands for a failure
    if set(words) == {"f"} and yes_means_ended:
        cause = "may mean failed or false, and no other row tells. Write 1 for an end and 0 for none."
        raise Problem(column.about(0, cause))
    if {word for word in words if word.isdecimal()} == {"1", "2"} and yes_means_ended:
        meanings |= {"1": False, "2": True}
        table.doubts.append(
            f"{table.name}, column {column.header!r}: 1 is read as censored and 2 as failed, as R's survival package "
            f"does. Confirm that with {states_option({1: None, 2: 'failed'})}, or give the reverse. "
            f"If they are two ways of failing, give {column_option('target', table.header(role))}."
        )
    column.refuse_any(
        np.array([word not in meanings for word in words])[codes],
        f"does not say whether the stay ended. Write {int(yes_means_ended)} if it did and "
        f"{int(not yes_means_ended)} if it is censored. "
        f"If the column holds the states of a log, give {option('layout', 'log')}.",
    )
    return np.array([meanings[word] for word in words])[codes]


def fault_starts(table: Table, renaming: Renaming | None) -> Mask:
    """Return for each event whether it starts a fault. The others end one."""
    column = table.columns["event"]
    cells, codes = column.distinct()
    steps = np.array([_step(cell) for cell in (cells if renaming is None else map(translator(renaming), cells))])[codes]
    column.refuse_any(
        steps == 0,
        "does not say whether a fault starts or ends. "
        f"Say what the marks mean, as in {states_option({'STOP': 'start', 'RUN': 'end'})}.",
    )
    return steps > 0


def _step(cell: Any) -> int:
    """Return 1 for a mark with a word for a start, as in "fault_start", -1 for an end, and 0 for both or neither."""
    words = set(re.findall(r"[^\W_]+", word_of(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(cell)))))
    if len(words) > 1:
        words -= {"down", "failed", "failure"}  # here they name the fault, as in "failure end"
        if words & {"up", "not", "no", "run", "repair"} or any(map(str.isdecimal, words)):  # "start up", "repair start"
            return 0
    return bool(words & {*_STARTS.split()}) - bool(words & {*_ENDS.split()})
