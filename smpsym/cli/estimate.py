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
from smpsym.data.records.labels import label_of
from smpsym.data.records.options import CHOICES, ROLES, Options
from smpsym.data.records.reading import Reading, read
from smpsym.data.records.sources.files import opened
from smpsym.engines.paths.paths import CENSORED
from smpsym.errors import DataError
from smpsym.kernels.states import StateIndex, States

_LAYOUTS = {
    "outages": "a row per outage",
    "events": "a row per start or end of a fault",
    "stays": "a row per stay",
    "log": "a log of time-stamped states",
    "at-risk": "a row per move at risk",
}
_HELP = {
    "layout": "what a row stands for (default: as the file shows)",
    "same_state": "what a target equal to its source means",
    "unit": "the unit for times between dates (default: days)",
    "dates": "the order in dates like 01/02/2024",
    "decimal": "the decimal mark, a point or a comma",
    "labels": "keep labels apart that differ only in letter case",
    "overlaps": "make one outage of those that overlap",
    "bad_rows": "leave out the rows that cannot be read",
}


def declare(commands: Any) -> None:
    summary = "print the jump matrix and the sojourn times estimated from a file of records"
    parser = commands.add_parser("estimate", help=summary, description=summary)
    declare_reading(parser)
    parser.add_argument(
        "--absorbing", action="append", default=[], metavar="STATE", help="a state that cannot be left; may be repeated"
    )
    parser.set_defaults(run=run)


def declare_reading(parser: argparse.ArgumentParser) -> None:
    """Add the file and the options that `reading_of` takes."""
    parser.add_argument("file", metavar="FILE", help="a text file with a header, a workbook, or - for standard input")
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
    for name, verb in (("since", "began"), ("until", "ended")):
        meaning = f"when watching {verb}; may be repeated, as SUBJECT=TIME for each subject"
        parser.add_argument(f"--{name}", action="append", metavar="TIME", help=meaning)
    meaning = "the number of all subjects, with those that have no row, or their names with commas between them"
    parser.add_argument("--fleet", type=_fleet, metavar="SUBJECTS", help=meaning)
    meaning = "read a code as a state, or with CODE= as censored; may be repeated"
    parser.add_argument("--state", action="append", type=_code_and_state, metavar="CODE=STATE", help=meaning)
    parser.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    parser.add_argument("--encoding", metavar="NAME", help="the code page of a file that is not Unicode")


def _role_and_header(text: str) -> tuple[str, str | None]:
    role, equals, header = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write ROLE=HEADER, such as duration=hours, not {text!r}")
    return role.strip(), header or None


def _code_and_state(text: str) -> tuple[str, Hashable]:
    code, equals, state = text.rpartition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write CODE=STATE, such as ok=up, not {text!r}")
    return code, label_of(state)


def _fleet(text: str) -> int | list[str]:
    return int(text) if text.isdecimal() else [name for name in text.split(",") if name.strip()]


def _times(name: str, texts: list[str] | None) -> str | dict[str, str] | None:
    if not texts or not any("=" in text for text in texts):
        return texts[-1] if texts else None
    if not all("=" in text for text in texts):
        raise DataError(f"Give --{name} one time for all subjects, or SUBJECT=TIME for each, but not both.")
    return {subject: time for subject, _, time in (text.rpartition("=") for text in texts)}


def reading_of(given: argparse.Namespace) -> Reading:
    options = Options(
        dict(given.column),
        since=_times("since", given.since),
        until=_times("until", given.until),
        fleet=given.fleet,
        states=given.state and dict(given.state),
        **{name: getattr(given, name) for name in CHOICES},
    )
    return read(
        opened(sys.stdin.buffer if given.file == "-" else given.file, given.encoding, given.sheet, options), options
    )


def run(given: argparse.Namespace) -> str:
    reading = reading_of(given)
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
