"""Tables with a row for each move at risk, in which one stay fills as many rows as its state has exits."""

from __future__ import annotations

import numpy as np

from smpsym.data.messages import option
from smpsym.data.records.problems import Problem
from smpsym.data.records.table import Table
from smpsym.data.stays import Stays, changes
from smpsym.engines.paths.paths import CENSORED
from smpsym.errors import listing
from smpsym.numerics.arrays import Indices, Mask


def rows_of_stays(table: Table, stays: Stays, ended: Mask, demanded: bool) -> Indices | None:
    """Return one row for each stay, that of its move if it has one; or None if the table has a row per stay.

    The rows of a stay agree in all but the target. Stays that agree too share a group, which then lists
    every exit equally often.
    """
    width = len(stays.states) + 1
    moves = np.unique(stays.sources.astype(np.int64) * width + stays.targets + 1)
    exits = np.bincount(moves // width)[stays.sources]
    if not demanded and (ended.all() or exits.max() == 1 or (stays.targets == CENSORED).any()):
        return None
    keys = [stays.durations, stays.entries, stays.sources, stays.subjects]
    keys += [] if stays.starts is None else [stays.starts]
    order = np.lexsort([stays.targets, *keys])
    begins = changes(*(key[order] for key in keys))
    groups = np.cumsum(begins) - 1
    runs = np.cumsum(begins | changes(stays.targets[order])) - 1
    repeats = np.bincount(runs)[runs]
    uneven = np.bincount(groups, repeats * exits[order] != np.bincount(groups)[groups])[groups] > 0
    events = np.bincount(groups, ended[order])[groups]
    bad = uneven | (events > repeats)
    if bad.any():
        # Only a subject's own rows at one time are sure to be one stay. Other rows may tie by chance.
        shared = np.bincount(groups)[groups] > repeats
        has_subjects, even_share = "subject" in table.columns, 1 - bad[exits[order] > 1].mean()
        is_sure = has_subjects and stays.starts is not None and shared.any()
        # If this share of the rows does form whole stays, the layout is taken to be meant and the rest to be faulty.
        # Both shares are judgements; the lower is for subjects, within which rows seldom tie by chance.
        if not (demanded or is_sure or even_share > (0.1 if has_subjects else 0.5)):
            return None
        row = int(order[bad].min())
        targets = [stays.states[move % width - 1] for move in moves[moves // width == stays.sources[row]].tolist()]
        source = stays.states[stays.sources[row]]
        raise Problem(
            f"{table.rows.place(row)}: with a row per move at risk, a stay in {source!r} needs "
            f"one row for each of {listing(targets)}, with the same times and at most one event. Mend its rows, or "
            f"if each row is a stay of its own, give {option('layout', 'stays')}."
        )
    idle = ~ended[order]
    idle_before: Indices = np.cumsum(idle) - idle
    rank = idle_before - idle_before[begins][groups]
    return np.sort(order[~idle | (rank < repeats - events)])
