"""The catalogue's processes, and a time at which each is worth looking at."""

import numpy as np

import smpsym as sm
from smpsym.laws.general import MomentLaw


def published(name):
    """Return an entry's process with its published values; for a decision process, under its best policy."""
    entry = getattr(sm.catalog, name)()
    process = entry.model.subs(entry.values) if entry.values else entry.model
    return process.model(process.best_policy().actions) if isinstance(process, sm.DecisionProcess) else process


def has_only_moments(process):
    return isinstance(process, sm.Model) and any(isinstance(law, MomentLaw) for law in process._declaration.laws())


def typical_stay(process):
    for horizon in 30.0 ** np.arange(-1, 6):
        stays = sm.simulate(process, horizon, paths=8, seed=1)._stays
        if len(stays) > 12:
            return stays.durations[stays.targets >= 0].mean()
    return 1.0
