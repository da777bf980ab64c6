"""MTTF, second moment and R~(s) of each family, beside the peers: times, sizes and memory."""

from dataclasses import dataclass
from fractions import Fraction

import smpsym as sm
from smpsym.algebra.linear.forms import MAX_FORMULA_SIZE
from tests.benchmarks.formulas.families import Member, families
from tests.benchmarks.formulas.peers import PEERS, record
from tests.benchmarks.formulas.problems import QUANTITIES, Problem, operators
from tests.benchmarks.formulas.tables import milliseconds, print_table, verdict
from tests.benchmarks.formulas.trials import OUT_OF_TIME, PEER_SECONDS, Trial, attempt

_SLOW_PEER, _LEAD, _AT_ONCE, _SIZE_AGAINST_PEER = 0.2, 10, 0.05, 1.2
_TOO_LONG, _SKIPPED = "too long", "-"
# `factor` expands first, and has never been seen to finish on a longer answer.
_MAX_OPERATORS_TO_FACTOR = 3000


@dataclass(frozen=True)
class Row:
    member: Member
    quantity: str
    ours: Trial
    peers: dict[str, Trial]

    @property
    def answers(self):
        return [trial for trial in self.peers.values() if not trial.failure]


def _ours(trial, member, quantity, problem):
    try:
        with trial.timed(30):
            formula = QUANTITIES[quantity](member.declare())
    except sm.TooLargeError:
        trial.failure = "refused"
    else:
        record(trial, formula, problem)


def _best(peer, problem, given_up):
    """Return a peer's fastest trial. A setting that fails is added to `given_up`, and is not tried again."""
    if not peer.is_present:
        return Trial(failure="absent")
    trials = {setting: attempt(setting, problem) for setting in peer.settings if setting not in given_up}
    for setting, trial in trials.items():
        if trial.operators > MAX_FORMULA_SIZE:
            trial.failure = _TOO_LONG
        if trial.failure:
            given_up.add(setting)
    return min(trials.values(), key=lambda trial: (bool(trial.failure), trial.seconds), default=Trial(failure=_SKIPPED))


def _row(member, quantity, given_up):
    problem, peers = Problem.of(member, quantity), {}
    for peer in PEERS:
        hopeless = peer.name == "LUsolve, factor" and not 0 < peers["LUsolve"].operators <= _MAX_OPERATORS_TO_FACTOR
        peers[peer.name] = Trial(failure=_SKIPPED) if hopeless else _best(peer, problem, given_up)
    ours, right = attempt(_ours, member, quantity, problem), Fraction(str(problem.value()))
    for name, trial in {"smpsym": ours, **peers}.items():
        if trial.value is not None and abs(trial.value / right - 1) > 1e-20:
            raise AssertionError(f"{name} is wrong on the {quantity} of {member.name}.")
    return Row(member, quantity, ours, peers)


def _rows():
    for family in families():
        given_up = {quantity: set() for quantity in QUANTITIES}
        for member in family:
            for quantity in QUANTITIES:
                # The MTTF comes first, and is the easiest.
                given_up[quantity] |= given_up["MTTF"]
                yield _row(member, quantity, given_up[quantity])


def _time_cells(row):
    fastest = min((trial.seconds for trial in row.answers), default=PEER_SECONDS)
    lead = fastest / row.ours.seconds if row.ours.seconds else 0
    if row.ours.failure:
        ours, ratio, outcome = f"{row.ours.failure} in {milliseconds(row.ours.seconds)}", "", "no formula"
    else:
        ours, ratio = milliseconds(row.ours.seconds), f"{'' if row.answers else 'over '}{lead:.1f}"
        outcome = verdict(lead >= _LEAD if fastest > _SLOW_PEER else row.ours.seconds < _AT_ONCE)
        if not row.answers and lead < _LEAD:
            outcome = "no peer finished"
    peers = (trial.failure or milliseconds(trial.seconds) for trial in row.peers.values())
    return [row.member.name, row.quantity, ours, *peers, ratio, f"{row.ours.mebibytes or 0:.0f}", outcome]


def _size_cells(row):
    member = row.member
    textbook = operators(member.textbook_mttf()) if member.textbook_mttf and row.quantity == "MTTF" else None
    peer = min((trial.operators for trial in row.peers.values() if trial.operators), default=None)
    cells, within = [member.name, row.quantity, row.ours.failure or f"{row.ours.operators:,}"], []
    for other, allowed in ((textbook, member.textbook_ratio), (peer, _SIZE_AGAINST_PEER)):
        compared = other and not row.ours.failure
        cells += [f"{other:,}" if other else "", f"{row.ours.operators / other:.2g}" if compared else ""]
        within += [row.ours.operators <= allowed * other] if compared else []
    return [*cells, verdict(all(within)) if within else ""]


def main():
    rows = list(_rows())
    print_table(
        "Formulas: CPU time in ms",
        f"The target is {_LEAD} times the fastest peer where that needs over {_SLOW_PEER} s, and otherwise "
        f"{milliseconds(_AT_ONCE)} ms. smpsym starts from the declaration, the peers from the finished linear system. "
        f'"{_TOO_LONG}" is an answer of over {MAX_FORMULA_SIZE:,} operators, where smpsym refuses too. After that or '
        f'"{OUT_OF_TIME}", a peer is not tried ("{_SKIPPED}") on harder problems of the family. '
        "All answers agree with an exact solve at one point. MiB is what smpsym adds to the peak memory.",
        ["Model", "Result", "smpsym", *(peer.name for peer in PEERS), "Lead", "MiB", "Target"],
        map(_time_cells, rows),
    )
    print_table(
        "Formulas: printed operators",
        f"The target is 1.5 times the textbook form (2.5 for long cycles), and {_SIZE_AGAINST_PEER} times the "
        "shortest answer of a peer.",
        ["Model", "Result", "smpsym", "Textbook", "Ratio", "Best peer", "Ratio", "Target"],
        map(_size_cells, rows),
    )
