"""Labels and tables for a terminal."""

import unicodedata
from collections.abc import Hashable


def shown(label: Hashable) -> str:
    """Return a label as text that cannot steer the terminal."""
    return str(label) if str(label).isprintable() else repr(label)


def aligned(table: list[list[str]]) -> list[str]:
    """Return the lines of a table whose first column is set left and the others right."""

    def width(cell: str) -> int:
        return len(cell) + sum(unicodedata.east_asian_width(character) in "WF" for character in cell)

    widths = [max(map(width, column)) for column in zip(*table, strict=True)]
    lines = []
    for row in table:
        first, *gaps = (" " * (room - width(cell)) for cell, room in zip(row, widths, strict=True))
        lines.append("  ".join([row[0] + first, *map(str.__add__, gaps, row[1:])]))
    return lines
