"""Processes with infinitely many states, solved on growing finite parts."""

from smpsym.processes.countable.exploration import Jump
from smpsym.processes.countable.model import CountableModel

__all__ = ["CountableModel", "Jump"]
