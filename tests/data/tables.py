"""Small tables written on one line, and the folder of third-party data, which the project does not hold."""

import io
import os
from pathlib import Path

import pytest

import smpsym as sm

FOLDER = Path(os.environ.get("SMPSYM_DATA") or Path(__file__).resolve().parents[3] / "shared" / "data")
needs_outside_data = pytest.mark.skipif(
    not (FOLDER / "circuit_breaker.csv").exists(), reason="the third-party data are missing; set SMPSYM_DATA"
)


def read(text, **options):
    """Read a table whose line breaks are written as " / "."""
    return sm.History.read_csv(io.StringIO(text.replace(" / ", "\n")), **options)


def stays(history):
    return [(stay.subject, stay.source, stay.target, stay.duration) for stay in history]
