"""The catalogue entries that hold a `Model`, and not a system or another process."""

import smpsym as sm

MODEL_ENTRIES = [name for name in sm.catalog.__all__ if isinstance(getattr(sm.catalog, name)().model, sm.Model)]
