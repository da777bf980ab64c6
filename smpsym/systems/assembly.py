"""Components and the diagram of their structure: what every measure of a system stands on."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import ModelError, SmpsymError
from smpsym.inversion.function import TimeFunction
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.storage.tags import stored
from smpsym.systems.component import GradedModel
from smpsym.systems.decision_diagram import DecisionDiagram, GradeRange
from smpsym.systems.formulas import expanded
from smpsym.systems.structure import StructureFunction


@stored("System/assembly")
@dataclass(frozen=True, eq=False)
class Assembly:
    """Independent copies of one model share a `GradedModel`, and so share the work."""

    names: tuple[Hashable, ...]
    components: tuple[GradedModel, ...]
    logic: StructureFunction

    @property
    def diagram(self) -> DecisionDiagram:
        return self.logic.diagram

    def relevant(self, events: Iterable[int]) -> list[int]:
        """Return the positions of the components that some events depend on."""
        return sorted({grade_range.component for grade_range in self.diagram.grade_ranges(events)})

    @contextmanager
    def naming(self, place: int) -> Iterator[None]:
        """Put a component's name into any refusal, if it has no kernel and so may answer only some questions."""
        try:
            yield
        except SmpsymError as error:
            if self.components[place].model._declaration.obstacle is None:
                raise
            raise type(error)(f"Component {self.names[place]!r}: {error}") from None

    def life(self, place: int, grade: int) -> Law:
        with self.naming(place):
            return self.components[place].life(grade)

    def curve(self, grade_range: GradeRange) -> TimeFunction:
        with self.naming(grade_range.component):
            return self.components[grade_range.component].curve(grade_range.low, grade_range.high)

    def from_grade(self, component: int, grade: int) -> TimeFunction:
        """Return the curve of a component's being at a grade or better."""
        return self.curve(GradeRange(component, grade, self.diagram.sizes[component]))

    def terms(self, event: int, budget: int) -> Terms | None:
        def of_component(place: int, grade: int) -> Terms | None:
            with self.naming(place):
                return self.components[place].terms(grade)

        return expanded(self.diagram, event, of_component, budget)

    def thresholds(self, event: int) -> list[tuple[int, int]]:
        """Return each (component, grade) such that falling below that grade can change the event."""
        return sorted(
            {
                (grade_range.component, grade_range.low)
                for grade_range in self.diagram.grade_ranges([event])
                if grade_range.low
            }
        )

    def critical_events(self, event: int) -> dict[tuple[int, int], int]:
        """Return for each of `thresholds` the event that the other components make it decisive."""
        return {(c, grade): self.diagram.critical(event, c, grade - 1, grade) for c, grade in self.thresholds(event)}

    def substituted(self, substitution: Substitution) -> Assembly:
        changed: dict[GradedModel, GradedModel] = {}
        for name, component in zip(self.names, self.components, strict=True):
            try:
                changed[component] = changed.get(component) or component.substituted(substitution)
            except ModelError as error:
                raise ModelError(f"Component {name!r}: {error}") from None
        return replace(self, components=tuple(map(changed.__getitem__, self.components)))
