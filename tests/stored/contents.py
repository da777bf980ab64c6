"""What a pickle holds: the names that it imports, and the tags that it restores."""

import io
import pickle
from pathlib import Path

import smpsym as sm

ROOT = Path(__file__).parents[2]


class Reader(pickle.Unpickler):
    """Opens a pickle, and notes each name in smpsym and each call of `_restore`."""

    def __init__(self, pickled):
        super().__init__(io.BytesIO(pickled))
        self.names, self.calls = set(), []
        self.thing = self.load()

    def find_class(self, module, name):
        if (module, name) == ("smpsym", "_restore"):
            return self._restore
        if module.partition(".")[0] == "smpsym":
            self.names.add(f"{module}.{name}")
        return super().find_class(module, name)

    def _restore(self, tag, version, fields):
        self.calls.append((tag, version, sorted(fields)))
        return sm._restore(tag, version, fields)


def private_names(thing):
    """Return what a pickle of an object names in smpsym besides `_restore`."""
    if getattr(thing, "__name__", None) in [*sm.__all__, *sm.catalog.__all__]:
        return []  # pickle has no hook for a bare class or function; `test_tags` keeps their modules importable
    return sorted(Reader(pickle.dumps(thing)).names)
