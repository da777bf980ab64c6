"""What a release wrote must open in every later one, and give the same answers."""

import importlib
import itertools
import json
import math
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import sympy as sp

import smpsym as sm
from smpsym.storage.release_0_1 import NAMES
from smpsym.storage.tags import KINDS
from tests.stored.answers import TIMES, answers, approximately
from tests.stored.contents import ROOT, private_names
from tests.stored.make import STAYS, T, lam, models

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/objects.pickle"))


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
ONCE_REFUSED = {"system with repair": [0.9 * 1], "level with repair": [0.9 * (2 + 49 / 13) + 0.1 * 1]}
# These have Erlang clocks that run at once. The values are from the Kronecker sums of their stages' generators.
ONCE_REFUSED["catalogue multistate_renewable"] = [73.20532707585988]
ONCE_REFUSED["repaired level: interval_reliability"] = [0.8523169610248731, 0.8269141234637359]


def stored_kinds():
    python = "Python {}.{}:".format(*sys.version_info)
    for path in sorted(HERE.glob("*/*.zip")):
        given = json.loads(path.with_suffix(".json").read_text())
        for name in ONCE_REFUSED.keys() & given.keys():
            given[name] = [
                x for value in given[name] for x in (ONCE_REFUSED[name] if value == "ModelError" else [value])
            ]
        if "model without a kernel" in given:
            # Either of two Weibull clocks with the scale 3/2 ends all, and one of them in a down state.
            given["model without a kernel"] = [math.inf, *((1 + math.exp(-2 * (t / 1.5) ** 2)) / 2 for t in TIMES)]
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                if member.startswith(python) or not member.startswith("Python"):
                    name = member.rpartition("/")[0]
                    yield pytest.param(name, archive.read(member), given[name], id=f"{path.parent.name}: {member}")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::smpsym.AccuracyWarning")  # a smoothed estimate warned in its release too
@pytest.mark.parametrize(("name", "pickled", "given"), list(stored_kinds()))
def test_every_kind_of_object_answers_as_it_did_in_its_release(name, pickled, given):
    thing = pickle.loads(pickled)
    assert answers(thing) == approximately(given)
    if not name.startswith("Python"):  # a lambda needs cloudpickle
        assert private_names(thing) == []


def written_by_0_1(member, sample="every-kind"):
    with zipfile.ZipFile(HERE / "release-0.1" / f"{sample}.zip") as archive:
        return archive.read(member)


def test_the_rules_of_stored_catalogue_entries_still_run():
    names = ["poisson_process", "furry_yule_process", "positive_recurrent_chain"]
    poisson, yule, halving = (pickle.loads(written_by_0_1(f"catalogue {name}/new")) for name in names)
    for entry, one_step in [(poisson, 0.5 * math.exp(-0.5)), (yule, math.exp(-0.5) * (1 - math.exp(-0.5)))]:
        assert entry.model.subs({"lam": 0.5}).probability(1)(1) == pytest.approx(one_step)
        assert float(entry.transition(0, 1).subs({sm.t: 1, **dict.fromkeys(entry.values, 0.5)})) == pytest.approx(
            one_step
        )
    assert halving.model.probability(3)(1.5) == pytest.approx(1 / 8)
    harmonic = pickle.loads(written_by_0_1("catalogue rule/new", "rare-kinds"))
    assert [jump.probability for jump in itertools.islice(harmonic.model._rule(1), 3)] == [
        sp.Rational(1, k * (k + 1)) for k in (1, 2, 3)
    ]


def test_a_stored_derivation_keeps_its_text():
    pickled = written_by_0_1("derivation/new")
    derivation = pickle.loads(pickled)
    texts = [text for block in derivation._blocks for text in getattr(block, "rows", [getattr(block, "text", "")])]
    assert all(text.encode() in pickled and text in derivation.latex() for text in texts)
    assert sum(map(len, texts)) > len(derivation.latex()) / 2


@pytest.mark.parametrize("old", [old for old, target in NAMES.items() if isinstance(target, str)])
def test_each_name_of_release_0_1_leads_to_its_tag_or_its_public_name(old):
    module, _, name = old.rpartition(".")
    found, target = getattr(importlib.import_module(f"smpsym.{module}"), name), NAMES[old]
    if "/" in target:
        assert found is KINDS[target].bearer
    else:
        public = getattr(sm.catalog, target.removeprefix("catalog.")) if "." in target else getattr(sm, target)
        assert found is public or found in public.__mro__  # a base is named for the sake of its methods


def test_a_module_that_never_existed_and_a_name_that_never_did_are_still_missing():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("smpsym.model.clock")
    assert not hasattr(importlib.import_module("smpsym.model.racers"), "Race")
    assert not hasattr(importlib.import_module("smpsym.laws.signed"), "function_of")


@pytest.mark.parametrize("member", ["standby.reliability/new", "level.importance/new", "reward.until.cdf/new"])
def test_an_interpreter_that_has_not_imported_smpsym_opens_a_pickle_of_release_0_1(member):
    pickled = written_by_0_1(member)
    script = "import pickle, sys; print(repr(pickle.loads(sys.stdin.buffer.read())))"
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, input=pickled, capture_output=True, check=True)
    assert run.stdout.decode().strip() == repr(pickle.loads(pickled))
