"""What a derivation calls each measure."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from smpsym.algebra.piecewise.labels import latex_text
from smpsym.curves.curve import Curve
from smpsym.laws.law import Law
from smpsym.measure import MeasureInfo, measures_of


@dataclass(frozen=True)
class Topic:
    """A measure's letters, of which the first free one is used, and its name in a sentence.

    If the measure is the solution of a system from the start, `unknown` has the letters of that system's unknowns.
    """

    letters: str
    title: str
    unknown: str = ""
    order: int = 0
    is_curve: bool = False


_ANY_CURVE = "G Y Z"
COMBINED = Topic("J C Y", "combined measure")


def combined_topic(function: Any) -> Topic:
    """Return the topic of a user's function of the model, which is called by its name if it has one."""
    name = getattr(function, "__name__", "").strip("_")
    is_a_word = name.isidentifier() and len(name) > 2
    return replace(COMBINED, title=latex_text(name.replace("_", " "))) if is_a_word else COMBINED


def topic_of(info: MeasureInfo) -> Topic:
    """Return a measure's topic. One that has no letters of its own is called by its initials."""
    if info.kind == "curve":
        return Topic(info.letters or _ANY_CURVE, info.title, is_curve=True)
    initials = "".join(word[0].upper() for word in info.name.split("_") if word)
    return Topic(info.letters or f"{initials} X Y", info.title, info.unknown)


def curve_topic(curve: Curve) -> Topic:
    """Return the topic of a curve: that of its measure, or else one made from its label."""
    info = measures_of(type(curve._owner)).get(curve._recipe.measure)
    title = curve._label[:1].lower() + curve._label[1:]
    return Topic(_ANY_CURVE, latex_text(title), is_curve=True) if info is None else topic_of(info)


def quotient_topics(curve: Curve) -> list[Topic]:
    """Return the topics of the numerator and the denominator of a curve that is a quotient."""
    if curve._recipe.measure == "hazard":
        return [topic_of(measures_of(Law)[name]) for name in ("pdf", "survival")]
    return [Topic(_ANY_CURVE, title, is_curve=True) for title in ("numerator", "denominator")]
