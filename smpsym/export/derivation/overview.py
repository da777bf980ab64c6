"""The opening of a derivation: the states, the kernel and its transform."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import groupby
from operator import itemgetter
from typing import TYPE_CHECKING

import sympy as sp

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.expressions.variables import TIME, S
from smpsym.algebra.linear.equation import MarkovRow
from smpsym.algebra.piecewise.labels import latex_label, latex_text
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.errors import SmpsymError
from smpsym.export.derivation.blocks import Legend, Line
from smpsym.export.derivation.entries import Entries
from smpsym.export.derivation.notation import Family, subscript_latex
from smpsym.export.derivation.sheet import Sheet
from smpsym.export.derivation.simplification import polished, recurring
from smpsym.export.derivation.widths import width
from smpsym.kernels.regenerative.inner_formulas import renewal_function
from smpsym.kernels.regenerative.product import multiplied_out
from smpsym.laws.general import GeneralSource
from smpsym.model.kernel_matrices import kernel_entry
from smpsym.numerics.graphs import closure

if TYPE_CHECKING:
    from smpsym.engines.refinement.search import Refinement
    from smpsym.kernels.kernel import Kernel
    from smpsym.model.model import Model

# Compromises between a complete account of the kernel and one that fits a page. A larger matrix becomes a list, and a
# longer entry is only named. The number of terms is tested first, since it spares working out a long formula.
_MAX_MATRIX_SIDE = 8
_MAX_LINES_OF_AN_ENTRY = 6
_MAX_TERMS_OF_AN_ENTRY = 30
_MAX_STATES_NAMED = 8
# In ems. A name for a shorter sum would save too little to be worth its definition.
_MIN_WIDTH_OF_A_NAMED_SUM = 5.5

Place = tuple[int, int]
Table = Mapping[Place, sp.Expr]


def write_overview(
    model: Model, entries: Entries, in_rates: bool, sheet: Sheet, refinement: Refinement[Model] | None
) -> None:
    """Describe the model on the sheet, and if it is a refinement, how it comes from the user's."""
    sheet.heading("Model")
    if refinement is not None:
        _write_refinement(refinement, sheet)
    _write_states(
        model, "Markov" if in_rates else "Markov regenerative" if entries.notation.has_periods else "semi-Markov", sheet
    )
    if in_rates:
        _write_rates(entries, sheet)
    else:
        _write_general_laws(model, sheet)
        if entries.notation.has_periods:
            _write_clocks(entries.kernel, model._start, sheet)
        _write_kernel(model, entries, sheet)
        _write_transform(entries, sheet)
        if entries.notation.has_periods:
            _write_local_kernel(entries, sheet)


def _write_refinement(refinement: Refinement[Model], sheet: Sheet) -> None:
    cut, states = refinement.cut, refinement.original.states

    def named(numbers: Iterable[int]) -> str:
        labels = [latex_text(str(states[i])) for i in sorted(numbers)]
        if len(labels) > _MAX_STATES_NAMED:
            labels[_MAX_STATES_NAMED:] = [f"{len(labels) - _MAX_STATES_NAMED} more"]
        return f"the state{'s' * (len(labels) > 1)} {_enumeration(labels)}"

    sheet.say("As it is declared the model has no kernel, so another that has the same measures is solved.")
    if cut.entry is not None:
        sheet.say(
            "The process is sure to end up in one closed class, and its long run is the same from any start there."
        )
    if ends := [i for i in cut.ends if refinement.original._declaration.transitions(i)]:
        sheet.say(f"Nothing matters after an entry into {named(ends)}, so the clocks there are dropped.")
    if dropped := set(range(len(states))) - {place.state for place in refinement.expansion.places}:
        sheet.say(f"The measures do not need {named(dropped)} of the declared model.")
    for name, law in refinement.expanded.items():
        what = f"The clock {latex_text(name)}" if name != repr(law) else f"The time {latex_text(name)}"
        sheet.say(f"{what} is expanded into its exponential stages.")
    if refinement.expanded:
        sheet.say(
            "A label has in brackets the stage of each copy that runs or is paused. "
            "A change of stage is no jump of the declared model, and restarts no other clock."
        )
    if any(place.is_marked for place in refinement.expansion.places):
        sheet.say("A label with a prime is that of a state which only jumps of the declared model enter.")


def _write_states(model: Model, kind: str, sheet: Sheet) -> None:
    notation = sheet.notation
    subscripts = [subscript_latex(text) for text in notation.subscripts]

    def listed(states: Iterable[int]) -> str:
        return _enumeration([f"${subscripts[i]}$" for i in sorted(states)])

    def being(states: list[int], what: str) -> str:
        return f"States {listed(states)} are {what}." if len(states) > 1 else f"State {listed(states)} is {what}."

    labels = [str(state) for state in model.states]
    opening = f"The system is a {kind} process with the state{'s' * (len(labels) > 1)}"
    if labels == notation.subscripts:
        sheet.say(f"{opening} {listed(range(len(labels)))}.")
    else:
        sheet.say(opening)
        sheet.blocks.append(Legend(list(zip(subscripts, labels, strict=True))))
    if model._down:
        sheet.say(being(sorted(model._down), "down"))
    if absorbing := [i for i, row in enumerate(model._kernel.rows) if not row.targets]:
        sheet.say(being(absorbing, "never left"))
    if len(model._start) == 1:
        sheet.say(f"The process starts in state {listed(model._start)}.")
    else:
        sheet.say("The process starts at random, with the probabilities")
        starts = sorted(model._start.items())
        sheet.show([Line(rf"P(X_0 = {subscripts[i]})", (sheet.side(notation.finished(p)),)) for i, p in starts])


def _enumeration(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _write_general_laws(model: Model, sheet: Sheet) -> None:
    notation = sheet.notation
    for general in sorted(model._generals, key=lambda law: law.name):
        source = GeneralSource(general.name)
        known = [1 - source.value(TIME, before=False), source.increment_integral(0, S)]
        known.append(source.increment_integral(1, sp.S.Zero))
        cdf, transform, mean = (notation.latex(notation.public(item)) for item in known)
        sheet.say(
            f"The law ${latex_label(general.name)}$ is arbitrary, with the distribution function ${cdf}$, "
            f"the Laplace--Stieltjes transform ${transform}$ and the mean ${mean}$."
        )
        if _counts_renewals(model._kernel, renewals := renewal_function(general.name)):
            sheet.say(f"Its renewal function is ${notation.latex(notation.public(renewals))}$.")


def _counts_renewals(kernel: Kernel, renewals: sp.Expr) -> bool:
    """Say whether the mean number of some move under a timer is written in a renewal function."""
    for measure in (each for cycle in kernel.cycles.values() if not cycle.has_one_age for each in cycle.moves.values()):
        with suppress(SmpsymError):  # a move that has no formula
            if laplace(measure, sp.S.Zero).has(renewals.func):
                return True
    return False


def _write_rates(entries: Entries, sheet: Sheet) -> None:
    notation, rows = sheet.notation, entries.kernel.rows
    rates = {(i, j): rate for i, row in enumerate(rows) if isinstance(row, MarkovRow) for j, rate in row.rates.items()}
    if not rates:
        return
    family = notation.family("r g k", indices=2)
    sheet.say(f"Its rates ${family.latex('i', 'j')}$ from state $i$ to state $j$")
    _write_entries(rates, family, sp.S.Zero, sheet)
    rate, total, t, s = (
        family.latex("i", "j"),
        family.latex("i"),
        *map(notation.latex, (notation.time, notation.transform)),
    )
    sheet.say(rf"With ${total} = \sum_j {rate}$, the kernel and its Laplace--Stieltjes transform are")
    in_time = rf"= \frac{{{rate}}}{{{total}}} \left(1 - e^{{-{total} {t}}}\right)"
    transformed = rf"= \frac{{{rate}}}{{{s} + {total}}}"
    sheet.show(
        [
            Line(entries.in_time.latex("i", "j", at=TIME), (in_time,)),
            Line(entries.family("q").latex("i", "j", at=S), (transformed,)),
        ]
    )
    sheet.say("Each state's equation below is multiplied through by its denominator, which leaves the rates.")


def _write_kernel(model: Model, entries: Entries, sheet: Sheet) -> None:
    notation = sheet.notation
    entry, t = entries.in_time.latex("i", "j", at=TIME), notation.latex(notation.time)
    kind, stay = (
        ("global kernel", "period between regenerations that begins")
        if entries.notation.has_periods
        else ("kernel", "stay")
    )
    sheet.say(
        f"The {kind} ${entry}$ is the probability that a {stay} in state $i$ ends within the time ${t}$ "
        "with a jump to state $j$."
    )
    table = _table(_exits(entries), lambda measure, place: kernel_entry(model._declaration, *place), sheet)
    if notation.is_generic and table:
        listed = _enumeration([f"${notation.latex(notation.public(entry))}$" for entry in table.values()])
        sheet.say(f"Its entries are zero except for {listed}, which are arbitrary.")
    elif table:
        _name_long_sums(table, entries, sheet)
        sheet.say("The entries of the kernel")
        _write_table({place: entries.short(value) for place, value in table.items()}, entries, TIME, sheet)


def _write_clocks(kernel: Kernel, start: Iterable[int], sheet: Sheet) -> None:
    """Say across which moves each clock keeps running, and where the process regenerates."""
    subscripts = [subscript_latex(text) for text in sheet.notation.subscripts]
    cycles = kernel.cycles.values()
    carried = {pair for cycle in cycles for pair in cycle.carried}
    has_one_age = all(cycle.has_one_age for cycle in cycles)
    keeping = "keeps running when an exponential clock causes" if has_one_age else "keeps its age across"
    for name in dict.fromkeys([*kernel.carried.values(), *sorted(name for _, name in carried)]):
        moves = [rf"${subscripts[a]} \to {subscripts[b]}$" for a, b in kernel.carried if ((a, b), name) in carried]
        sheet.say(f"The clock ${latex_label(name)}$ {keeping} the move{'s' * (len(moves) > 1)} {_enumeration(moves)}.")
    sheet.say("Every other jump is a regeneration: what follows it depends only on the state that it leads to.")
    regenerating = closure(start, lambda i: kernel.rows[i].targets)
    if passed := sorted(closure(start, kernel.successors) - regenerating):
        listed = _enumeration([f"${subscripts[i]}$" for i in passed])
        sheet.say(f"The process never regenerates in {listed}; a period begins there only if the process starts there.")


def _write_local_kernel(entries: Entries, sheet: Sheet) -> None:
    notation, kernel, family = sheet.notation, entries.kernel, entries.notation.family("L K", indices=2)
    sheet.say(
        f"The local kernel ${family.latex('i', 'j', at=TIME)}$ is the probability that such a period lasts beyond "
        f"${notation.latex(notation.time)}$, with the process then in state $j$."
    )
    functions = {(i, j): function for i in range(len(kernel.rows)) for j, function in kernel.local(i).items()}
    table = _table(functions, lambda function, place: multiplied_out(function).expression(), sheet)
    if table:
        sheet.say("Its entries")
        shown = {place: entries.short(value) for place, value in table.items()}
        _write_entries(shown, family, TIME, sheet, is_whole=len(table) == len(functions))


def _name_long_sums(table: Table, entries: Entries, sheet: Sheet) -> None:
    """Name the sum of parameters, such as a total rate, that runs through each row of the kernel, if any is long."""
    notation = sheet.notation

    def is_sum(part: sp.Expr) -> bool:
        return bool(part.is_Add and not part.has(TIME, sp.Function, sp.Float) and len(part.free_symbols) > 1)

    sums: dict[sp.Expr, int] = {}
    for i, places in groupby(table, key=itemgetter(0)):
        for total in recurring((polished(table[place]) for place in places), is_sum, times=3)[:1]:
            sums.setdefault(total, i)
    if any(width(notation.latex(total)) > _MIN_WIDTH_OF_A_NAMED_SUM for total in sums):
        family = notation.family("Lambda Sigma K")
        entries.sums = {total: family.symbol(notation.subscripts[i]) for total, i in sums.items()}
        sheet.say("For short, let")
        sheet.define((symbol, total) for total, symbol in entries.sums.items())


def _write_transform(entries: Entries, sheet: Sheet) -> None:
    named: dict[Place, sp.Expr] = {}

    def transform(measure: Terms, place: Place) -> sp.Expr | None:
        name = named[place] = entries.exit(laplace(measure, S), *place, S)
        value = entries.known[name].value if name in entries.known else name
        return None if value.has(Computed) else entries.short(value)

    table = _table(_exits(entries), transform, sheet)
    if not table:
        return
    notation, family = sheet.notation, entries.family("q")
    t, s = notation.latex(notation.time), notation.latex(notation.transform)
    definition = rf"\int_0^\infty e^{{-{s} {t}}}\,d{entries.in_time.latex('i', 'j', at=TIME)}"
    sheet.say(f"The Laplace--Stieltjes transforms ${family.latex('i', 'j', at=S)} = {definition}$")
    if notation.is_generic:
        p, m = entries.family("p").latex("i", "j"), entries.family("m").latex("i")
        sheet.say(f"are arbitrary too, as are the jump probabilities ${p}$ and the mean sojourn times ${m}$.")
    else:
        _write_table(table, entries, S, sheet)
        entries.displayed.update(named[place] for place in table)


def _table(kernel: Mapping[Place, Terms], formula: Callable[[Terms, Place], sp.Expr | None], sheet: Sheet) -> Table:
    """Return the formulas of those entries of the kernel that have one which can be read."""
    table = {}
    for place, measure in kernel.items():
        if len(measure.parts) + len(measure.masses) <= _MAX_TERMS_OF_AN_ENTRY:
            with suppress(SmpsymError):  # a law that is known only by its transform or its moments
                value = formula(measure, place)
                if value is not None and sheet.is_short(value, _MAX_LINES_OF_AN_ENTRY):
                    table[place] = value
    return table


def _exits(entries: Entries) -> dict[Place, Terms]:
    return {(i, j): row.exits[j] for i, row in enumerate(entries.kernel.rows) for j in sorted(row.targets)}


def _write_table(table: Table, entries: Entries, at: sp.Expr, sheet: Sheet) -> None:
    """End a sentence with the kernel or its transform, and name the entries that the table lacks."""
    family, subscripts = entries.in_time if at == TIME else entries.family("q"), sheet.notation.subscripts
    lacking = [(subscripts[i], subscripts[j]) for i, j in _exits(entries) if (i, j) not in table]
    _write_entries(table, family, at, sheet, is_whole=not lacking)
    if lacking:
        listed = _enumeration([f"${family.latex(*pair, at=at)}$" for pair in lacking])
        sheet.say(f"No short formula is known for {listed}, and the other entries are zero.")


def _write_entries(table: Table, family: Family, at: sp.Expr, sheet: Sheet, is_whole: bool = True) -> None:
    """End a sentence with a matrix if that fits, or else with a list of the entries."""
    notation = sheet.notation
    finished = {place: notation.finished(table[place]) for place in sorted(table)}
    sides = {place: sheet.side(value) for place, value in finished.items()}
    states = range(len(notation.subscripts))
    are_plain = not any("cases" in side or side[0] != "=" for side in sides.values())
    if is_whole and are_plain and len(states) <= _MAX_MATRIX_SIDE:
        rows = (" & ".join(r"\displaystyle" + sides.get((i, j), "= 0")[1:] for j in states) for i in states)
        matrix = r"= \begin{pmatrix} " + r" \\ ".join(rows) + r" \end{pmatrix}"
        left = rf"\bigl({family.latex('i', 'j', at=at)}\bigr)"
        if width(left + matrix) <= sheet.page - 1:
            if r"\frac" in matrix or r"\int" in matrix:
                matrix = matrix.replace(r" \\ ", r" \\[2.2ex] ")
            else:
                matrix = matrix.replace(r"\displaystyle ", "")
            sheet.say("form the matrix")
            sheet.show([Line(left, (matrix,))])
            return
    sheet.say("are zero except for" if is_whole else "include")
    subscripts = notation.subscripts
    sheet.display((family.latex(subscripts[i], subscripts[j], at=at), value) for (i, j), value in finished.items())
