"""From a table to stays, or to one message with all that stands in the way.

Each check stops at the first kind of problem that it meets. The table is then read again, without the bad rows or
with a trial value for the option that is lacking, until nothing more turns up. So a sound table is read once, and no
check has to cope with what an earlier one refused.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from smpsym.data.messages import option
from smpsym.data.records.layouts.naming import is_ticket
from smpsym.data.records.layouts.outages import stays_of_faults
from smpsym.data.records.layouts.sequences import stays_of_log
from smpsym.data.records.layouts.stays import stays_of_rows
from smpsym.data.records.options import Options
from smpsym.data.records.problems import SKIP, Problem, report, skipped
from smpsym.data.records.table import Table
from smpsym.data.records.timing import Timing
from smpsym.data.stays import Stays
from smpsym.errors import DataError, warn_of_inaccuracy

# More than there are kinds of problem. Only a table in which each row left out makes the next one bad gets so far.
_MAX_READINGS = 40


@dataclass(frozen=True)
class Reading:
    """The stays of a table, and how it was understood."""

    stays: Stays
    layout: str
    headers: dict[str, Hashable]
    unused: list[Hashable]
    unit: str | None


def read(load: Callable[[Options], Table], options: Options) -> Reading:
    """Read the table that `load` gives."""
    problems: list[Problem] = []
    table, reading, tried = None, None, options
    for _ in range(_MAX_READINGS):
        try:
            if table is None:
                table = load(tried)
                # Other columns make other rows bad.
                problems = [*(problem for problem in problems if problem.trial), *table.left_out]
                table = _without(table, table.left_out)
            if len(table):
                table = replace(table, doubts=[])
                reading = _reading(table, tried)
            break
        except Problem as problem:
            problems.append(problem.with_traceback(None))
            if problem.trial:
                tried = replace(tried, **problem.trial)
                table = None if problem.trial.keys() & {"columns", "layout"} else table
            elif table is not None and problem.rows is not None and problem.remedy is not None:
                table = _without(table, [problem])
            else:
                break
    name = "The table" if table is None else table.name
    doubts = [] if table is None else list(dict.fromkeys(table.doubts))
    if reading is None or any(options.bad_rows is None or problem.remedy != SKIP for problem in problems):
        if table is not None and not len(table) and all(problem.remedy == SKIP for problem in problems):
            for each in problems:
                each.remedy = None  # it would leave no row
        elif options.bad_rows:
            problems = [problem for problem in problems if problem.remedy != SKIP] or problems
        raise DataError(report(name, problems, doubts if tried is options else []))
    for message in [*([skipped(name, problems)] if problems else []), *doubts]:
        warn_of_inaccuracy(message)
    return reading


def _without(table: Table, problems: Sequence[Problem]) -> Table:
    bad = [problem.rows.numbers for problem in problems if problem.rows is not None]
    return table.taken(~np.isin(table.rows.numbers, np.concatenate(bad))) if bad else table


def _reading(table: Table, options: Options) -> Reading:
    unit = Timing(table, options).unit
    _require_fitting_options(table, options, unit)
    if options.lists_faults:
        stays, layout = stays_of_faults(table, options), str(options.layout)
    else:
        stays, layout = (
            (stays_of_log(table, options), "log") if "time" in table.columns else stays_of_rows(table, options)
        )
    headers = {role: column.header for role, column in table.columns.items()}
    needs_subjects = layout not in ("stays", "at-risk") or ("source" in headers and "target" not in headers)
    if needs_subjects and is_ticket(table):
        headers["subject"], headers["tag"] = headers["tag"], headers["subject"]
    unused = table.unused + [headers.pop(role) for role in ("tag", "began") if role in headers]
    return Reading(stays.in_order_of_appearance(), layout, headers, unused, unit)


def _require_fitting_options(table: Table, options: Options, unit: str | None) -> None:
    roles, name = table.columns.keys(), table.name

    def refuse(given: str, message: str) -> None:
        raise Problem(message, remedy=f"no {given}=", trial={given: None})

    if options.unit and not unit:
        refuse("unit", f"{name} has plain numbers, which keep their own unit. Leave out unit= (--unit).")
    if options.lists_faults:
        return
    if options.limit("until") is not None and "time" not in roles and "duration" in roles:
        refuse("until", f"{name} gives durations. until= (--until) is for a log, or for stays with no stop yet.")
    if options.limit("since") is not None and not roles & {"time", "start"}:
        refuse("since", f"{name} has no starts, so since= (--since) cannot be placed. A column 'entry' can give ages.")
    if options.fleet is not None:
        layout = "events" if "time" in roles else "outages"
        message = f"fleet= (--fleet) is for a list of faults. If this is one, give {option('layout', layout)}."
        raise Problem(message, remedy=option("layout", layout), trial={"layout": layout} if "start" in roles else None)
    if options.overlaps and "start" not in roles:
        refuse("overlaps", f"{name} has no starts, so no rows can overlap. Leave out overlaps= (--overlaps).")
