from functools import cache

import pytest
import sympy as sp

import smpsym as sm
from tests.catalog.names import MODEL_ENTRIES
from tests.export.derivation.helpers import assert_fits, needs_tex, result


def measure_for(model):
    """The MTTF where the model can fail, and else the share of time in its first state."""
    return (lambda m: m.mttf()) if model.down else (lambda m: m.steady_state()[m.states[0]])


@cache
def derived(name):
    entry = getattr(sm.catalog, name)()
    return entry, sm.derive(entry.model, measure_for(entry.model))


@needs_tex
def test_every_catalogue_model_compiles_with_no_overfull_box(tmp_path):
    assert_fits([derived(name)[1].latex() for name in MODEL_ENTRIES], tmp_path)


@pytest.mark.parametrize("name", MODEL_ENTRIES)
def test_the_steps_give_the_value_at_the_published_parameters(name):
    entry, derivation = derived(name)
    laws = {key: value for key, value in entry.values.items() if isinstance(key, sm.Law)}
    numbers = {key: sp.Float(value, 30) for key, value in entry.values.items() if key not in laws}
    model = entry.model.subs(laws) if laws else entry.model
    if laws:
        derivation = sm.derive(model, measure_for(model))
    expected = measure_for(model)(entry.model.subs(entry.values))
    assert float(result(derivation, numbers)) == pytest.approx(float(expected), rel=1e-10)
