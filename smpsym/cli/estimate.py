"""`smpsym estimate`: the jump matrix and the sojourn times that a file of records gives."""

from __future__ import annotations

import argparse
import math
import sys
import textwrap
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from smpsym.cli.summary import WIDTH
from smpsym.cli.text import aligned, shown
from smpsym.data.empirical.rows import EstimatedRow
from smpsym.data.estimate import estimable, estimated_rows
from smpsym.data.records.layouts.stays import Reading, read
from smpsym.data.records.options import CHOICES, ROLES, Options
from smpsym.data.records.sources.delimited import table_of_file
from smpsym.engines.paths.paths import CENSORED
from smpsym.kernels.states import StateIndex, States

_LAYOUTS = {
    "outages": "a row per outage",
    "stays": "a row per stay",
    "log": "a log of time-stamped states",
    "at-risk": "a row per move at risk",
}
_HELP = {
    "layout": "a row per stay, per time-stamped state, per outage or per move at risk (default: as the file shows)",
    "same_state": "what a target equal to its source means",
    "unit": "the unit for times between dates (default: days)",
    "dates": "the order in dates like 01/02/2024",
    "decimal": "the decimal mark, a point or a comma",
    "labels": "keep labels apart that differ only in letter case",
}


def declare(commands: Any) -> None:
    summary = "print the jump matrix and the sojourn times estimated from a CSV file of records"
    parser = commands.add_parser("estimate", help=summary, description=summary)
    parser.add_argument("file", metavar="FILE", help="a text file with a header, or - for standard input")
    parser.add_argument(
        "--column",
        action="append",
        default=[],
        type=_role_and_header,
        metavar="ROLE=HEADER",
        help=f"say which column has a role, or with ROLE= that none has; the roles are {', '.join(ROLES)}",
    )
    for name, choices in CHOICES.items():
        placeholder = "MARK" if name == "decimal" else None
        parser.add_argument(f"--{name.replace('_', '-')}", choices=choices, metavar=placeholder, help=_HELP[name])
    parser.add_argument("--until", metavar="TIME", help="when watching ended, for a log or for stays with no stop")
    parser.add_argument("--encoding", metavar="NAME", help="the code page of a file that is not Unicode")
    parser.add_argument(
        "--absorbing", action="append", default=[], metavar="STATE", help="a state that cannot be left; may be repeated"
    )
    parser.set_defaults(run=run)


def _role_and_header(text: str) -> tuple[str, str | None]:
    role, equals, header = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write ROLE=HEADER, such as duration=hours, not {text!r}")
    return role.strip(), header or None


def run(given: argparse.Namespace) -> str:
    options = Options(dict(given.column), until=given.until, **{name: getattr(given, name) for name in CHOICES})
    file = sys.stdin.buffer if given.file == "-" else given.file
    reading = read(table_of_file(file, given.encoding, options), options)
    stays = estimable(reading.stays)
    absorbing = StateIndex(States(map(str, stays.states))).several(given.absorbing, "--absorbing")
    rows = estimated_rows(stays, absorbing)
    for row in rows.values():
        row.warn_of_doubts()
    blocks = [_facts(reading), _jump_matrix(stays.states, rows), _sojourns(stays.states, rows, reading.unit)]
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"


def _facts(reading: Reading) -> list[str]:
    stays = reading.stays
    used = ", ".join(f"{role}={shown(header)}" for role, header in reading.headers.items())
    facts = [
        f"Layout:  {_LAYOUTS[reading.layout]}",
        f"Columns: {used}",
        *[f"Unused:  {', '.join(map(shown, reading.unused))}"] * bool(reading.unused),
        f"Stays:   {len(stays):,}, of which {np.count_nonzero(stays.targets == CENSORED):,} censored",
    ]
    return [line for fact in facts for line in textwrap.wrap(fact, WIDTH, subsequent_indent=" " * 9)]


def _jump_matrix(states: Sequence[Hashable], rows: dict[int, EstimatedRow]) -> list[str]:
    table = [["from \\ to", *map(shown, states)]]
    for i, row in rows.items():
        probabilities = row.probabilities()
        table.append([shown(states[i]), *(f"{probabilities.get(j, 0):.6g}" for j in range(len(states)))])
    absorbing = ", ".join(shown(state) for i, state in enumerate(states) if i not in rows)
    return ["Jump matrix", *aligned(table), *[f"Never left, so absorbing: {absorbing}"] * bool(absorbing)]


def _sojourns(states: Sequence[Hashable], rows: dict[int, EstimatedRow], unit: str | None) -> list[str]:
    table = [["state", "stays", "censored", "mean", "std", "median", "longest"]]
    for i, row in rows.items():
        sample, count = row.sample(None), len(row.table.durations)
        # The slack keeps weights that sum to just a half from falling short by rounding.
        median = sample.times[np.searchsorted(np.cumsum(sample.weights), 0.5 - 1e-12)]
        cut = row.table.survival[-1]  # the share of stays that outlast the data
        mean, deviation = (f"{'>' * bool(cut)}{value:.6g}" for value in (sample.mean, math.sqrt(sample.variance)))
        times = [mean, deviation, f"{'>' * bool(cut > 0.5 + 1e-12)}{median:.6g}", f"{row.table.longest:.6g}"]
        table.append([shown(states[i]), f"{count:,}", f"{count - sample.count:,}", *times])
    return ["Sojourn times" + f", in {unit}" * bool(unit), *aligned(table)]
