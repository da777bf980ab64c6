"""The subjects and the states of a table's rows."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np

from smpsym.data.messages import column_option
from smpsym.data.records.labels import MISSING, finder, labels_of, renamed
from smpsym.data.records.options import Options
from smpsym.data.records.table import Table
from smpsym.errors import listing
from smpsym.numerics.arrays import Indices

# The states of a table of lifetimes or outages, which names none.
UP, FAILED = "up", "failed"
NO_STATE = "names no state. Fill it in. If a state has this very name, put single quotes around it."

Labelled = tuple[tuple[Hashable, ...], Indices]


def subjects_of(table: Table, options: Options, needed: bool) -> Labelled:
    """Return the subjects' labels, of which the last is None, and their codes.

    They are `needed` where a row's meaning depends on the next.
    """
    if "subject" not in table.columns:
        if needed:
            doubt_unused(table, options, "subject", "all rows are taken to follow one unit")
        return (None,), np.zeros(len(table), np.intp)
    role = "subject"
    labels, (codes,) = labels_of([table.columns[role]], options.labels == "exact", table.doubts)
    if needed and len(labels) == len(table) and is_ticket(table):
        labels, (codes,) = labels_of([table.columns[role := "tag"]], options.labels == "exact", table.doubts)
    if needed:
        table.columns[role].refuse_any(codes == MISSING, "names no subject. Every row needs its own.")
    return (*labels, None), np.where(codes == MISSING, len(labels), codes)


def is_ticket(table: Table) -> bool:
    """Say whether the subject's column only numbers the rows, while another names units that recur."""
    if "tag" not in table.columns:
        return False
    ids, tags = (len(table.columns[role].distinct()[0]) for role in ("subject", "tag"))
    return tags < ids == len(table)


def doubt_unused(table: Table, options: Options, role: str, consequence: str) -> None:
    if table.unused and role not in options.columns:
        table.doubts.append(
            f"{table.name} has no column known to hold the {role}, so {consequence}. If it is among "
            f"{listing(table.unused)}, give {column_option(role)}; if not, {column_option(role, None)}."
        )


def states_of(table: Table, options: Options) -> tuple[tuple[Hashable, ...], dict[str, Indices]]:
    """Return the states, as `states=` renames them, and their codes for each column that holds any."""
    roles, exact = [role for role in ("source", "target", "state") if role in table.columns], options.labels == "exact"
    labels, codes = labels_of([table.columns[role] for role in roles], exact, table.doubts)
    if roles and options.states is not None:
        if isinstance(options.states, Mapping) and options.states and options.layout != "events":
            find = finder([*labels, None], exact)
            if all(find(code) is None for code in options.states):
                table.doubts.append(
                    f"{table.name} has none of the codes in states= (--state). Its own are {listing(labels)}."
                )
        labels, new = renamed(labels, options.states, exact)
        codes = [new[old] for old in codes]
    return tuple(labels), dict(zip(roles, codes, strict=True))
