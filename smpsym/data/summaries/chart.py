"""Charts of a history's paths."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from smpsym.algebra.printing.captions import Caption
from smpsym.curves.axes import axes_for
from smpsym.data.summaries.watched import ObservedPaths
from smpsym.engines.paths.paths import Codes
from smpsym.errors import DataError, TooLargeError, listing
from smpsym.numerics.arrays import Floats

# A chart is at most 8 by 7 inches, so at 100 dots to the inch more paths or stays could not be told apart.
MAX_DRAWN_PATHS = 100
MAX_DRAWN_STAYS = 400

# So many rows can each have a label.
_DEFAULT_PATHS = 20
_MOST_TICKS = 20
# Cool colours for the up states, and warm ones for the down states.
_UP = ("#9ecae1", "#2171b5", "#74c476", "#bcbddc", "#006d2c", "#6a51a3", "#bdbdbd", "#17becf")
_DOWN = ("#cb181d", "#fd8d3c", "#67000d", "#e377c2")


class _Path(NamedTuple):
    """States, and the times between which they are held."""

    subject: Hashable
    states: Codes
    edges: Floats


def plot_paths(
    watched: ObservedPaths, labels: Sequence[Hashable], subjects: Any, down: frozenset[int], ax: Axes | None
) -> Axes:
    """Draw some of the paths, up to the time at which the busiest has had `MAX_DRAWN_STAYS` stays."""
    paths, end = _cut(watched, labels, _picked(watched.subjects, labels, subjects))
    visited = np.unique(np.concatenate([path.states for path in paths])).tolist()
    states = watched.paths.states
    # Sizes are in inches. They, and the margins, line widths and opacities of this module, are set by eye.
    if len(paths) > 1 and len(visited) <= len(_UP) + len(_DOWN):
        ax = axes_for(ax, (7.0, min(1.6 + 0.2 * len(paths), 8)))
        _bars(ax, paths, {i: _text(states[i]) for i in visited}, down)
    else:
        ax = axes_for(ax, (7.0, 3.4))
        _steps(ax, paths, {i: states[i] for i in visited}, down)
    notes = [f"{len(paths)} of {len(watched.ends):,} paths"] if 1 < len(paths) < len(watched.ends) else []
    notes += ["cut short"] if end < np.inf else []
    ax.set_xlabel("Time" + (f" ({', '.join(notes)})" if notes else ""))
    ax.set_xlim(0, max(path.edges[-1] for path in paths) * 1.01 or 1)
    return ax


def _picked(owners: Codes, labels: Sequence[Hashable], subjects: Any) -> list[int]:
    """Return the numbers of the paths of the subjects that the user named."""
    if subjects is None:
        return list(range(min(len(owners), _DEFAULT_PATHS)))
    is_several = isinstance(subjects, Iterable) and not isinstance(subjects, str | tuple)
    picked = []
    for subject in subjects if is_several else [subjects]:
        own = np.flatnonzero(owners == labels.index(subject)).tolist() if subject in labels else []
        if not own:
            known = listing(labels[i] for i in dict.fromkeys(owners[:12].tolist()))
            raise DataError(f"The history has no subject {subject!r}. Its first subjects are {known}.")
        picked += own
        if len(picked) > MAX_DRAWN_PATHS:
            raise TooLargeError(f"A chart shows up to {MAX_DRAWN_PATHS} paths. Name fewer subjects.")
    if not picked:
        raise DataError("The list of subjects is empty. Name at least one.")
    return picked


def _cut(watched: ObservedPaths, labels: Sequence[Hashable], picked: list[int]) -> tuple[list[_Path], float]:
    """Return the picked paths, and the time at which they are cut short, or infinity."""
    every = watched.paths
    spans = [slice(first, last + 1) for first, last in zip(every.firsts[picked], every.lasts[picked], strict=True)]
    end = min(every.starts[span][MAX_DRAWN_STAYS:][:1].min(initial=np.inf) for span in spans)
    paths = []
    for number, span in zip(picked, spans, strict=True):
        starts = every.starts[span]
        starts = starts[: starts.searchsorted(end, "right")]
        edges = np.append(starts, min(starts[-1] + every.durations[span][len(starts) - 1], end))
        paths.append(_Path(labels[watched.subjects[number]], every.sources[span][: len(starts)], edges))
    return paths, end


def _bars(ax: Axes, paths: list[_Path], names: dict[int, str], down: frozenset[int]) -> None:
    """Draw each path as a bar that is coloured by state."""
    failed = [i for i in names if i in down]
    working = [i for i in names if i not in down]
    colours = dict(zip(names, _UP + _DOWN, strict=False))
    if len(failed) <= len(_DOWN) and len(working) <= len(_UP):
        colours = dict(zip(working, _UP, strict=False)) | dict(zip(failed, _DOWN, strict=False))
    for row, (_, states, edges) in enumerate(paths):
        lengths, shades = np.diff(edges), np.array([colours[i] for i in states.tolist()])
        ax.broken_barh(list(zip(edges, lengths, strict=False)), (row - 0.36, 0.72), facecolors=shades, linewidth=0)
        # A short repair matters most, and would be narrower than a pixel.
        brief = lengths < edges[-1] / 400
        ax.vlines(edges[:-1][brief], row - 0.36, row + 0.36, colors=shades[brief].tolist(), linewidth=1.2)
    _ticks(ax, [row + 1 if path.subject is None else path.subject for row, path in enumerate(paths)])
    ax.set(ylim=(len(paths) - 0.4, -0.6), ylabel="Subject")
    ax.grid(False, axis="y")
    patches = [Patch(color=colours[i]) for i in names]
    ax.legend(patches, list(names.values()), loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _steps(ax: Axes, paths: list[_Path], labels: dict[int, Any], down: frozenset[int]) -> None:
    """Draw each path as a step line through its states."""
    are_numbers = all(isinstance(label, int | float) for label in labels.values())
    order = sorted(labels, key=labels.__getitem__) if are_numbers else list(labels)[::-1]
    heights = {i: height for height, i in enumerate(order)}
    for _, states, edges in paths:
        levels = [heights[i] for i in states.tolist()]
        ax.step(edges, [*levels, levels[-1]], where="post", linewidth=1.2, alpha=1 if len(paths) == 1 else 0.7)
    for i in down & heights.keys():
        ax.axhspan(heights[i] - 0.5, heights[i] + 0.5, color=_DOWN[0], alpha=0.1, linewidth=0)
    _ticks(ax, [labels[i] for i in order])
    ax.set(ylim=(-0.5, len(order) - 0.5), ylabel="State")


def _ticks(ax: Axes, labels: list[Hashable]) -> None:
    places = range(0, len(labels), -(-len(labels) // _MOST_TICKS))
    ax.set_yticks(places, [_text(labels[place]) for place in places])


def _text(label: Hashable) -> str:
    return (Caption() + str(label)).for_chart()
