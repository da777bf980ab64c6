"""Users' text as identifiers and comments that no language acts on."""

import re
import unicodedata
from collections.abc import Collection

# With room for a suffix, this stays within the 63 characters of Fortran and MATLAB.
_LONGEST_NAME = 48


class Names:
    """Hands out identifiers that differ from each other in more than case, and from the reserved words."""

    def __init__(self, reserved: Collection[str]) -> None:
        self._taken = {word.lower() for word in reserved}
        self._counts: dict[str, int] = {}

    def like(self, text: str) -> str:
        """Return a new identifier that reads like the text."""
        stem = _identifier(text)
        for name in (stem, f"{stem}_"):
            if self._take(name):
                return name
        return self.numbered(f"{stem}_")

    def numbered(self, stem: str) -> str:
        """Return a new identifier such as v1 or v2."""
        while True:
            self._counts[stem] = self._counts.get(stem, 0) + 1
            if self._take(name := f"{stem}{self._counts[stem]}"):
                return name

    def _take(self, name: str) -> bool:
        is_free = name.lower() not in self._taken
        self._taken.add(name.lower())
        return is_free


def _identifier(text: str) -> str:
    spelled = "".join(map(_spelled, unicodedata.normalize("NFKD", text)))
    name = "_".join(re.findall("[A-Za-z0-9]+", spelled))[:_LONGEST_NAME]
    return name if name[:1].isalpha() else f"x{name}"


def _spelled(character: str) -> str:
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if greek is None:
        return "" if unicodedata.combining(character) else character
    letter = greek[2].lower().replace("lamda", "lambda")
    return letter if greek[1] == "SMALL" else letter.title()


def comment_text(text: str) -> str:
    """Return text that cannot end a comment, or join the next line to it."""
    printable = "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)
    # C reads ??/ as a backslash.
    return re.sub(r"(?<=\?)(?=\?)|(?<=\*)(?=/)|(?<=/)(?=\*)", " ", printable)
