"""The derivation of a model's measures, as SymPy equations and as text for a paper."""

from smpsym.export.derivation.derivation import Derivation, derive

__all__ = ["Derivation", "derive"]
