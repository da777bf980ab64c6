"""State diagrams. Both kinds show one layout, which is imported late since it needs Matplotlib."""

from __future__ import annotations

from typing import TYPE_CHECKING

from smpsym.model.model import Model
from smpsym.threads import in_turn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@in_turn
def draw(model: Model, ax: Axes | None = None) -> Axes:
    """Draw a model's state diagram on `ax`, or on a new figure of the right size, and return the axes.

    Down states are shaded and have a double border, and an arrow from a dot marks the start. Arrows
    carry the rates, laws or probabilities that were declared. A `Clock` is shown by its name and its copies, with
    its law in a legend, and each arrow says which clocks it keeps, pauses, resumes or restarts. The limits are
    40 states and 120 arrows.

    Examples
    --------
    >>> import smpsym as sm
    >>> model = sm.Model.from_generator([[-2, 2], [5, -5]], states=["up", "down"], down="down")
    >>> [text.get_text() for text in sm.draw(model).texts]
    ['up', 'down', '$2$', '$5$']
    """
    from smpsym.export.diagram.layout import lay_out
    from smpsym.export.diagram.on_axes import paint

    return paint(lay_out(model), ax)


@in_turn
def tikz(model: Model) -> str:
    r"""Return the diagram of `draw` as a ``tikzpicture``, which needs only the packages tikz and amsmath.

    Its first lines define the styles ``state``, ``down``, ``jump`` and ``note``, for you to change.

    Examples
    --------
    >>> import smpsym as sm
    >>> model = sm.Model.from_generator([[-2, 2], [5, -5]], states=["up", "down"], down="down")
    >>> sm.tikz(model).count(r"\draw[jump]")
    3
    """
    from smpsym.export.diagram.in_tikz import picture
    from smpsym.export.diagram.layout import lay_out

    return picture(lay_out(model))
