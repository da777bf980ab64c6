"""A model in a notebook."""

from __future__ import annotations

from typing import TYPE_CHECKING

from smpsym.algebra.printing.captions import Caption, formula_caption, joined, table
from smpsym.declarations.captions import Exits, in_one_line, legend
from smpsym.laws.captions import law_caption

if TYPE_CHECKING:
    from smpsym.model.model import Model

# Chosen so that the table fits on about one screen. A name is measured in characters.
_MAX_STATES, _MAX_JUMPS, _MAX_PARAMETERS, _MAX_NAME = 20, 8, 24, 60


def model_markdown(model: Model) -> str:
    """Return a summary, and a table of the first states with their jumps as declared."""
    count = len(model.states)
    summary = Caption() + f" with {count:,} state{'s' * (count > 1)}, {len(model._down):,} down."
    parameters = [formula_caption(symbol) for symbol in model.parameters[: _MAX_PARAMETERS + 1]]
    parameters += map(law_caption, sorted(model._generals, key=repr)[: _MAX_PARAMETERS + 1])
    if parameters:
        summary += " Parameters: " + _shortened(", ", parameters, _MAX_PARAMETERS) + "."
    shown = range(min(count, _MAX_STATES))
    rows = [[Caption() + title for title in ("state", "", "holding time", "jumps")]]
    exits = [model._declaration.captions(i) for i in shown]
    rows += (_row(model, i, exits[i]) for i in shown)
    filled = [column for column in zip(*rows, strict=True) if any(map(str, column[1:]))]
    rest = f"\n\nThe other {count - len(shown):,} states are not shown." if count > len(shown) else ""
    laws, rule = legend(exits)
    if laws:
        clocks = "Clocks: " + _shortened("; ", laws, _MAX_PARAMETERS) + "." + (" " + rule if rule else "")
        rest += f"\n\n{clocks.markdown()}"
    return f"**Model**{summary.markdown()}\n\n{table([list(row) for row in zip(*filled, strict=True)])}{rest}"


def _row(model: Model, i: int, exits: Exits) -> list[Caption]:
    roles = [Caption() + "down"] if i in model._down else []
    if (chance := model._start.get(i)) is not None:
        roles.append(Caption() + "start" if chance == 1 else "start w.p. " + formula_caption(chance, model._inexact))
    jumps = ["→ " + _name(model, j) + ": " + in_one_line(lines, " or ") for j, lines in exits.jumps.items()]
    described = _shortened("; ", jumps, _MAX_JUMPS) if jumps else Caption() + "none"
    return [_name(model, i), joined(", ", roles), exits.holding or Caption(), described]


def _name(model: Model, i: int) -> Caption:
    name = str(model.states[i])
    return Caption() + (name if len(name) <= _MAX_NAME else name[:_MAX_NAME] + "...")


def _shortened(separator: str, captions: list[Caption], most: int) -> Caption:
    return joined(separator, captions[:most] + [Caption() + "..."] * (len(captions) > most))
