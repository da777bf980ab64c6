"""Symbolic and numeric semi-Markov models of reliability and maintenance.

Public are the names in `__all__` and `smpsym.catalog`; every other module may change.
"""

import lazy_loader as _lazy_loader

from smpsym.storage.old_imports import serve_old_names as _serve_old_names
from smpsym.storage.tags import _restore as _restore  # pickles name it here
from smpsym.threads import in_turn as _in_turn

# The names are listed in __init__.pyi. Each is imported on first use, so a script pays only for what it needs.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _in_turn(__getattr__)  # modules that import each other must not be loaded by two threads at once

_serve_old_names()
