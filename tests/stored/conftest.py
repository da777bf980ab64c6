import copyreg

import pytest


@pytest.fixture(autouse=True)
def _own_pickles_of_errors(monkeypatch):
    """Importing Dask, as other tests do, makes tblib pickle every exception of the process in its own way."""
    for kind in [kind for kind in copyreg.dispatch_table if issubclass(kind, BaseException)]:
        monkeypatch.delitem(copyreg.dispatch_table, kind)
