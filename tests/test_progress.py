import io
import sys

import pytest

from smpsym import progress


@pytest.mark.parametrize("is_missing", [True, False])
def test_long_jobs_need_no_standard_error(is_missing, monkeypatch):
    closed = io.StringIO()
    closed.close()
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", None if is_missing else closed)
    assert progress.run_jobs(abs, [-1, -2], None, "Sweep") == [1, 2]
