"""Misspelt targets. Any label is a valid state, so a misspelt one is a new state that is never left."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Sequence

from smpsym.errors import warn_of_slip

# Labels are compared in pairs. More states than this are written by a program, and would make that slow.
_MAX_STATES_COMPARED = 500

# A word, which a capital may begin; a number with its sign; or a sign. Spaces, underscores and hyphens only separate.
_PART = re.compile(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+(?![a-z])|(?:(?<!\w)-)?\d+|[^\w\s-]")

Spelling = tuple[str, ...]


def warn_of_misspelt_targets(
    states: Sequence[Hashable], bare: Collection[Hashable], down: Collection[Hashable], exits: str
) -> None:
    """Warn of each `bare` state, one that is only a target, whose label is nearly that of another state.

    Failure modes often have like names, so a bare state that is `down` must differ in no letter. `exits`
    names what a state is given, such as "clocks".
    """
    if not bare or len(states) > _MAX_STATES_COMPARED:
        return
    spellings = {state: parts for state in states if (parts := _spelling(state))}
    known = {state: parts for state, parts in spellings.items() if state not in bare or state in down}
    for state, parts in spellings.items():
        if state not in bare:
            continue
        others = [other for other in known if other not in bare or state not in down]
        meant = [other for other in others if _folded(known[other]) == _folded(parts)]
        if not meant and state not in down:
            near = (other for other in others if _is_mistyped(parts, known[other]))
            meant = [other for other in near if not _is_in_a_series(known[other], known.values())]
        if meant:
            warn_of_slip(
                f"The target {state!r} is a new state with no way out{'' if state in down else ', and counts as up'}. "
                f"Did you mean {meant[0]!r}? If it is a state of its own, give it {{}} as its {exits}."
            )


def _spelling(label: Hashable) -> Spelling | None:
    """Return the words, numbers and signs of a label that is typed as text, a small number or a tuple of them."""
    # No one types a longer number, and Python refuses to print a huge one.
    if isinstance(label, str) or (isinstance(label, int) and label.bit_length() < 64):
        return tuple(_PART.findall(str(label)))
    if isinstance(label, tuple) and all(items := [_spelling(item) for item in label]):
        return tuple(part for item in items for part in (*(item or ()), ","))
    return None


def _folded(parts: Spelling) -> str:
    # The mark keeps "1 12" apart from "11 2".
    return "".join(part + "|" if part[-1].isdigit() else part.casefold() for part in parts)


def _is_mistyped(one: Spelling, other: Spelling) -> bool:
    """Say whether labels differ by one keystroke in a word, and not in a number or in a code such as B or UUD."""
    differing = [(a, b) for a, b in zip(one, other, strict=False) if a.casefold() != b.casefold()]
    if len(one) != len(other) or len(differing) != 1:
        return False
    short, long = sorted(differing[0], key=len)
    are_words = (short + long).isalpha() and not (long.isupper() and len(long) < 5)
    # Short words that differ in one letter, such as "hot" and "not", are mostly both meant.
    is_long_enough = len(short) >= (4 if len(short) == len(long) else 2)
    return are_words and is_long_enough and _is_one_keystroke(short.casefold(), long.casefold())


def _is_in_a_series(parts: Spelling, known: Collection[Spelling]) -> bool:
    """Say whether declared labels already differ from this one by one letter, as "a", "ab" and "abc" do."""
    return any(other != parts and _is_one_keystroke(_letters(parts), _letters(other)) for other in known)


def _letters(parts: Spelling) -> str:
    return "".join(part.casefold() for part in parts if part.isalpha() and (len(part) > 1 or len(parts) == 1))


def _is_one_keystroke(a: str, b: str) -> bool:
    """Say whether one letter is added, dropped or changed, or two neighbours are swapped."""
    same = next((i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b)))
    a, b = a[same:], b[same:]
    return a != b and (a[1:] in (b, b[1:]) or a == b[1:] or (a[:2] == b[1::-1] and a[2:] == b[2:]))
