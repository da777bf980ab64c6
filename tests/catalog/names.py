"""The catalogue entries that hold a `Model` with formulas, and not a system or another process."""

import smpsym as sm

NUMBERS_ONLY = {"general_hot_standby", "reboot_during_repair"}
MODEL_ENTRIES = [
    name
    for name in sm.catalog.__all__
    if isinstance(getattr(sm.catalog, name)().model, sm.Model) and name not in NUMBERS_ONLY
]
