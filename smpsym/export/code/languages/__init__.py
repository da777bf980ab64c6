"""One module for each output language. A new one is entered here."""

from smpsym.export.code.languages.c import C
from smpsym.export.code.languages.fortran import Fortran
from smpsym.export.code.languages.language import Language
from smpsym.export.code.languages.octave import Octave
from smpsym.export.code.languages.python import Python
from smpsym.export.code.languages.r import R

LANGUAGES: dict[str, Language] = {"python": Python(), "c": C(), "fortran": Fortran(), "octave": Octave(), "r": R()}
