"""What a language is given, and what it must provide."""

from __future__ import annotations

import keyword
import re
import textwrap
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

from smpsym.export.code.graph import Function
from smpsym.export.code.names import comment_text

# Columns of generated code: readable, and well within Fortran's limit of 132.
WIDTH = 100


def broken(text: str, width: int) -> list[str]:
    """Break code after operators and commas, where every language reads on."""
    first, *pieces = re.split(r"(?<=[-+*/,&|=<>])(?<!\*\*) ", text)
    lines = [first]
    for piece in pieces:
        lines[-1:] = [f"{lines[-1]} {piece}"] if len(lines[-1]) + len(piece) < width else [lines[-1], piece]
    return lines


@dataclass
class Listing:
    """A function, the functions that it hands to routines, the names that they all call, and a description."""

    main: Function
    inner: list[Function]
    calls: set[str]
    description: list[str] = field(default_factory=list)


class Language(ABC):
    """`comment` starts a line of comment, `words` cannot be names, and `failure` tells how the code fails."""

    comment: str
    words: frozenset[str]
    failure: str

    @property
    @abstractmethod
    def known(self) -> set[str]:
        """The functions that generated code can call."""

    @abstractmethod
    def source(self, listing: Listing) -> str:
        """Return a whole source file."""

    @property
    def reserved(self) -> set[str]:
        # Every language is translated from Python, so its keywords are never names.
        return {*keyword.kwlist, *self.words, *self.known, "params"}

    def refuses(self, name: str) -> bool:
        """Say whether a name cannot be that of the main function."""
        return name.lower() in {word.lower() for word in self.reserved}

    def header(self, listing: Listing) -> str:
        lines = []
        for paragraph in map(comment_text, listing.description):
            indent = " " * (len(paragraph) - len(paragraph.lstrip()) + 2) if paragraph.startswith(" ") else ""
            # Fortran counts the bytes of a line, and other alphabets take up to four for each letter.
            width = (WIDTH - 4) // (1 if paragraph.isascii() else 3 if len(paragraph.encode()) > WIDTH else 1)
            lines += textwrap.wrap(paragraph, width, subsequent_indent=indent, break_on_hyphens=False) or [""]
        return "\n".join(f"{self.comment} {line}".rstrip() for line in lines)
