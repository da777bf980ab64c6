"""Markov chains whose rates are periodic in calendar time (Tsai and Wu, 1981)."""

from smpsym.processes.periodic.chain import PeriodicChain

__all__ = ["PeriodicChain"]
