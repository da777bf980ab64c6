"""The recomputed worked examples in `data/`, and the comparison of results with their rows."""

import functools
import tomllib
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import smpsym as sm

CURVE_RTOL = 1e-9  # what a curve promises by default
CURVE_ATOL = 1e-10


class Case:
    """One worked example. Rows are found by their `quantity`, or by a start of it that is unique."""

    def __init__(self, table):
        self.id, self.table = table["id"], table
        self.rows_compared = 0

    def __repr__(self):
        return self.id

    @property
    def parameters(self):
        """The parameters by name, as exact numbers (or lists of them)."""
        return {name: _exact(value) for name, value in self.table.get("parameters", {}).items()}

    def quantities(self, kind="expect"):
        return [row["quantity"] for row in self.table.get(kind, [])]

    def row(self, quantity, kind="expect"):
        rows = [row for row in self.table.get(kind, []) if row["quantity"].startswith(quantity)]
        (row,) = [row for row in rows if row["quantity"] == quantity] or rows
        return row

    def times(self, quantity):
        """Return the times that a row lists after "t = "."""
        listed = self.row(quantity)["quantity"].split("t = ")[-1].split(" (")[0]
        return [float(time) for time in listed.split(",")]

    def expect(self, quantity, found, rtol=1e-14, atol=0):
        """Compare numbers with a row, to its own digits or to the accuracy of `found` if that is less."""
        row = self.row(quantity)
        wanted = np.array([float(_exact(value)) for value in np.ravel(row["value"])])
        values = np.array([float(value) for value in np.ravel(np.array(found, dtype=object))])
        assert values.shape == wanted.shape, f"{self.id}: {quantity}"
        allowed = np.maximum(max(rtol, 10.0 ** (1 - row.get("digits", 18))) * abs(wanted), atol)
        with np.errstate(invalid="ignore"):
            close = (values == wanted) | (np.isfinite(wanted) & (abs(values - wanted) <= allowed))
        assert close.all(), f"{self.id}: {quantity}: {values} is not {wanted}"
        self.rows_compared += 1

    def expect_curve(self, quantity, curve, atol=CURVE_ATOL):
        """Compare a curve with a row that lists its times."""
        self.expect(quantity, curve(self.times(quantity)), rtol=CURVE_RTOL, atol=atol)

    def expect_refusal(self, make, message):
        """Check that the case, which is no valid model, cannot be built."""
        with pytest.raises(sm.ModelError, match=message):
            make()
        self.rows_compared += 1

    def formula(self, quantity, names):
        """Return a row's formula. `names` binds every name in it that is not SymPy's own."""
        self.rows_compared += 1
        return sp.parse_expr(self.row(quantity, "formula")["sympy"], dict(names))

    def expect_formula(self, quantity, found, names=(), at=()):
        """Compare an expression with a row's formula, by value, at two points near the case's own.

        Symbols of `found` bind the names that they have. `at` fixes some names, such as t.
        """
        wanted = self.formula(quantity, {symbol.name: symbol for symbol in found.free_symbols} | dict(names))
        symbols = sorted(found.free_symbols | wanted.free_symbols, key=str)
        for step in (1, 2):
            point = {}
            for position, symbol in enumerate(symbols):
                near = self.parameters.get(symbol.name, sp.Rational(3, 4))
                moved = near * (1 - sp.Rational(step * (position + 1), 211))
                point[symbol] = dict(at).get(symbol.name, moved)
            mine, theirs = (sp.N(formula.subs(point), 30) for formula in (found, wanted))
            assert abs(mine - theirs) <= 1e-14 * abs(theirs), f"{self.id}: {quantity}: {mine} is not {theirs}"


def _exact(value):
    if isinstance(value, list):
        return [_exact(item) for item in value]
    try:
        return sp.Rational(str(value))
    except (TypeError, ValueError):
        return sp.parse_expr(str(value), {"inf": sp.oo})


TABLES = {
    table["id"]: table
    for path in sorted(Path(__file__).with_name("data").glob("*.toml"))
    for table in tomllib.loads(path.read_text(encoding="utf-8"))["case"]
}
CLAIMED = set()


def for_cases(*ids):
    """Run a test once for each of these cases, as its argument `case`. It must compare a row."""
    CLAIMED.update(ids)

    def decorate(test):
        @pytest.mark.parametrize("case", [Case(TABLES[name]) for name in ids], ids=ids)
        @functools.wraps(test)
        def checked(case, **others):
            test(case, **others)
            assert case.rows_compared or not (case.quantities() or case.quantities("formula"))

        return checked

    return decorate
