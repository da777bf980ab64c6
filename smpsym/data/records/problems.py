"""What stands in the way of reading a table, and one message for all of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smpsym.data.messages import counted, option
from smpsym.numerics.arrays import Indices, Mask

SKIP = option("bad_rows", "skip")
_MOST_ROWS_LISTED = 20


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows of a table, by their lines in a file or their positions in a frame. `label` gives the user's name of one."""

    numbers: Indices
    pattern: str
    plural: str
    label: Callable[[int], object] = int

    def __len__(self) -> int:
        return len(self.numbers)

    def taken(self, rows: Mask | Indices) -> Rows:
        return replace(self, numbers=self.numbers[rows])

    def place(self, row: int) -> str:
        before, _, after = self.pattern.rpartition("{}")
        return f"{before}{self.label(int(self.numbers[row]))}{after}"

    def listed(self) -> str:
        shown = ", ".join(str(self.label(number)) for number in np.sort(self.numbers)[:_MOST_ROWS_LISTED].tolist())
        return f"{self.plural[: -1 if len(self) == 1 else None]} {shown}{' and more' * (len(self) > _MOST_ROWS_LISTED)}"

    def counted(self) -> str:
        return counted(len(self), "row")


class Problem(Exception):
    """A reason why a table cannot be read as it is. Users never see one; they get a `DataError` with all of them.

    `remedy` is the option that settles it, if there is one. The search for further problems goes on with the options
    in `trial`, or else without the `rows`. With neither, it ends.
    """

    def __init__(
        self, message: str, rows: Rows | None = None, remedy: str | None = None, trial: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(message)
        self.rows, self.remedy, self.trial = rows, remedy, trial or {}

    def __str__(self) -> str:
        if self.rows is None or len(self.rows) == 1:
            return str(self.args[0])
        return f"{self.args[0]} In all, {self.rows.counted()} are like this: {self.rows.listed()}."


def report(name: str, problems: Sequence[Problem], doubts: Sequence[str]) -> str:
    """Return the message for a table that is refused."""
    if len(problems) == 1:
        is_skippable = problems[0].remedy == SKIP and not problems[0].trial
        lines = [str(problems[0]) + f" To leave such rows out, give {SKIP}." * is_skippable]
    else:
        lines = [f"{name} has {len(problems)} problems.", *(f"- {problem}" for problem in problems)]
        offered = dict.fromkeys(problem.remedy for problem in problems if problem.remedy)
        # A choice between options is settled where another problem needs one of them.
        if remedies := [one for one in offered if " or " not in one or offered.keys().isdisjoint(one.split(" or "))]:
            is_enough = all(problem.remedy for problem in problems)
            lines.append(f"These options {'would read it' if is_enough else 'settle some'}: {'; '.join(remedies)}.")
    return "\n".join([*lines, *(f"Also check this. {doubt}" for doubt in doubts)])


def skipped(name: str, problems: Sequence[Problem]) -> str:
    """Return the message for the rows that were left out."""
    count = sum(len(problem.rows or ()) for problem in problems)
    heading = f"{name}: skipped {counted(count, 'bad row')}, and read the rest as if it were the whole table."
    return "\n".join([heading, *(f"- {problem}" for problem in problems)])
