"""What a release wrote must open in every later one. If a class moves, its old path needs a migration."""

import json
import math
import pickle
import zipfile
from pathlib import Path

import pytest

import smpsym as sm
from tests.stored.answers import answers
from tests.stored.make import STAYS, T, lam, models

RELEASES = sorted(Path(__file__).parent.glob("release-*"))


@pytest.fixture(params=RELEASES, ids=[folder.name for folder in RELEASES])
def folder(request):
    return request.param


def test_pickles_open_and_still_answer(folder):
    stored = pickle.loads((folder / "objects.pickle").read_bytes())
    assert [float(law.mean()) for law in stored["laws"]] == pytest.approx([2] * 18)
    assert [float(model.subs({lam: 0.25}).mttf()) for model in stored["models"]] == pytest.approx([4] * 7)
    assert stored["curve"].subs({lam: 2, T: 1})(1) == pytest.approx(math.exp(-2))
    assert stored["passage"].variance() == 1 / lam**2
    assert stored["function"](0.5, 3) == pytest.approx(2 / 5)
    assert (stored["formula"] - models()[4].steady_availability()).cancel() == 0
    assert list(stored["history"]) == STAYS


def test_a_history_is_read_back(folder):
    assert list(sm.History.read_csv(folder / "history.csv")) == STAYS


# The MTTFs of two repaired units and a part that works with probability 0.9, which release 0.1 refused. The units fail
# at the rate 1/2, and a repair ends before the other unit fails with probability (3/3.5)**2 = 36/49.
ONCE_REFUSED = {"system with repair": 0.9 * 1, "level with repair": 0.9 * (2 + 49 / 13) + 0.1 * 1}


def stored_kinds():
    for release in RELEASES:
        given = json.loads((release / "every-kind.json").read_text())
        for name, mttf in ONCE_REFUSED.items():
            given[name] = [mttf if value == "ModelError" else value for value in given[name]]
        with zipfile.ZipFile(release / "every-kind.zip") as archive:
            for member in archive.namelist():
                name = member.rpartition("/")[0]
                yield pytest.param(archive.read(member), given[name], id=f"{release.name}: {member}")


@pytest.mark.filterwarnings("ignore::smpsym.AccuracyWarning")  # a smoothed estimate warned in its release too
@pytest.mark.parametrize(("pickled", "given"), list(stored_kinds()))
def test_every_kind_of_object_answers_as_it_did_in_its_release(pickled, given):
    expected = [pytest.approx(value, rel=1e-8, abs=1e-10) if isinstance(value, float) else value for value in given]
    assert answers(pickle.loads(pickled)) == expected
