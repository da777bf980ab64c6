"""Semi-Markov models whose kernel depends on the calendar time of entry (Grabski, 2015, section 2.8)."""

from smpsym.processes.nonhomogeneous.model import NonhomogeneousModel

__all__ = ["NonhomogeneousModel"]
