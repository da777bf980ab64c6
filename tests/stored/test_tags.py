"""New pickles name only `smpsym._restore`, and their tags and fields are frozen."""

import copy
import importlib
import math
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context

import cloudpickle
import numpy as np
import pytest
import sympy as sp

import smpsym as sm
from smpsym.algebra.piecewise.source import Source
from smpsym.declarations.declaration import Declaration
from smpsym.storage import tags
from smpsym.storage.tags import stored
from tests.stored import every_kind, rare_kinds
from tests.stored.answers import answers, approximately
from tests.stored.contents import ROOT, Reader, private_names
from tests.stored.every_kind import unit
from tests.stored.frozen import HOMES, all_kinds, declared_fields, frozen_fields, public_homes
from tests.stored.make import STAYS, T, lam

GROUPS = [*every_kind.GROUPS, *rare_kinds.GROUPS]
FROZEN = frozen_fields()
TO_ADD = "Run python -m tests.stored.frozen to add it."
# These exist only while something is computed, so no result holds them.
PASSING = {"_Indicator", "KernelEntry", "_Probe", "_Recorder", "_WatchedNumber", "_NumberWatcher", "Tabulated"}
COPIERS = [copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::smpsym.AccuracyWarning")  # a smoothed estimate warns
@pytest.mark.parametrize("group", GROUPS, ids=lambda group: group.__name__)
def test_every_kind_is_written_by_tags_and_answers_as_before(group):
    for name, thing in group():
        new = pickle.dumps(thing)
        assert private_names(thing) == [], name
        given = answers(thing)
        assert private_names(thing) == [], name
        opened, used = Reader(new), Reader(pickle.dumps(thing))
        for tag, version, fields in opened.calls + used.calls:
            assert fields == FROZEN[tag, version], f"The fields of {tag!r} have changed. Give it an upgrade."
        assert {call[0] for call in used.calls} == {call[0] for call in opened.calls}, f"Use left a cache in {name}."
        # A fault of pickling or of copying shows in what has been through both.
        made = copy.deepcopy(opened.thing)
        assert type(made) is type(opened.thing) is type(thing), name
        assert answers(made) == approximately(given), name


def test_no_tag_is_lost_and_each_is_listed():
    kinds = all_kinds()
    assert sorted({tag for tag, _ in FROZEN} - set(kinds)) == []
    assert [tag for tag, version in FROZEN if version > kinds[tag].version] == []
    assert [tag for tag, kind in kinds.items() if (tag, kind.version) not in FROZEN] == [], TO_ADD


def test_the_fields_of_a_version_stay_as_they_are():
    declared = {(tag, kind.version): declared_fields(kind.bearer) for tag, kind in all_kinds().items()}
    assert [key for key, fields in declared.items() if fields not in (None, FROZEN.get(key, fields))] == []


def test_a_tag_starts_with_a_public_name_and_a_public_class_has_its_own():
    kinds = all_kinds()
    assert {tag.partition("/")[0] for tag in kinds} - set(sm.__all__) == {"public name", "state"}
    classes = {name: getattr(sm, name) for name in sm.__all__ if isinstance(getattr(sm, name), type)}
    assert classes == {tag: kind.bearer for tag, kind in kinds.items() if tag in sm.__all__}


def descendants(cls):
    for child in cls.__subclasses__():
        yield child
        yield from descendants(child)


def test_every_law_declaration_source_and_sympy_class_has_a_tag():
    tagged = {kind.bearer: kind for kind in all_kinds().values() if isinstance(kind.bearer, type)}
    covered = {child for cls, kind in tagged.items() if kind.rebuild for child in descendants(cls)}
    found = {child for cls in [*tagged, Declaration, Source, sp.Basic] for child in descendants(cls)}
    ours = {cls for cls in found if str(cls.__module__).startswith("smpsym.")}
    leaves = {cls for cls in ours if ours.isdisjoint(cls.__subclasses__())}
    assert {cls.__name__ for cls in leaves - set(tagged) - covered} == PASSING


def test_a_bare_public_class_function_or_method_stays_where_pickles_name_it():
    """If one has moved, serve its old name as those of release 0.1 are served."""
    homes = HOMES.read_text().split()
    assert sorted(set(public_homes()) - set(homes)) == [], TO_ADD
    for module, _, name in (home.rpartition(".") for home in homes):
        found = getattr(importlib.import_module(module), name)
        assert found is getattr(sm.catalog if module.startswith("smpsym.catalog") else sm, name, found)


@pytest.mark.parametrize("measure", [sm.Model.mttf, sm.Model.steady_availability, sm.Exponential, sm.simulate])
def test_a_field_holds_a_public_class_function_or_method_by_its_public_name(measure):
    action = sm.Action(measure)
    assert private_names(action) == []
    assert [copier(action).clocks for copier in COPIERS] == [measure] * 3


def in_a_new_interpreter(script, thing):
    script = f"import pickle, sys; thing = pickle.loads(sys.stdin.buffer.read()); {script}"
    command = [sys.executable, "-c", script]
    return subprocess.run(command, cwd=ROOT, input=pickle.dumps(thing), capture_output=True, check=True).stdout.decode()


@pytest.mark.parametrize(
    ("thing", "unneeded"),
    [
        (lambda: sm.ModelError("A message."), "sympy"),
        (lambda: sm.Weibull(2, scale=T) + sm.Exponential(1) + 1, "smpsym.model"),
        (lambda: unit().time_to_failure().pdf, "smpsym.analysis"),
    ],
)
def test_a_new_interpreter_imports_only_what_a_pickle_needs(thing, unneeded):
    script = f"print(repr(thing), sorted({{'scipy', 'matplotlib', {unneeded!r}}} & set(sys.modules)))"
    assert in_a_new_interpreter(script, thing()).strip() == f"{thing()!r} []"


def test_a_new_interpreter_finds_a_tag_outside_the_folder_of_its_public_name():
    formula = every_kind.standby(sm.Weibull(2, scale=T)).steady_availability()
    assert in_a_new_interpreter("print(thing)", formula).strip() == str(formula)


@pytest.mark.parametrize("tag", ["Hologram", "Model/hologram"])
def test_an_unknown_tag_is_refused(tag):
    with pytest.raises(pickle.UnpicklingError, match=f"'{tag}', which this release does not know.*upgrade"):
        sm._restore(tag, 1, {})


def test_a_newer_version_is_refused():
    pickled = pickle.dumps(STAYS[0], protocol=2)
    assert pickled.count(b"K\x01}") == 1  # the number 1, and then the fields
    with pytest.raises(pickle.UnpicklingError, match=r"version 7 of 'Stay'.* up to version 1.*upgrade"):
        pickle.loads(pickled.replace(b"K\x01}", b"K\x07}"))


def test_a_tag_cannot_be_taken_twice():
    with pytest.raises(TypeError, match="has the tag 'Model'"):
        stored("Model")(type("Other", (), {}))


class Gauge:
    """Version 1 held `years`, version 2 `months`, and version 3 holds `days`."""


class OwnGauge(Gauge):
    pass


def test_an_older_version_passes_through_each_later_upgrade(monkeypatch):
    monkeypatch.setattr(tags, "KINDS", dict(tags.KINDS))
    monkeypatch.setattr(tags, "_BY_CLASS", dict(tags._BY_CLASS))
    upgrades = [lambda old: {"months": 12 * old["years"]}, lambda old: {"days": 30 * old["months"]}]
    written = []
    for version, field in enumerate(["years", "months", "days"]):
        stored("Law/gauge", upgrades=upgrades[:version])(Gauge)
        for gauge in (Gauge(), OwnGauge()):
            setattr(gauge, field, 1)
            written.append(pickle.dumps(gauge))
    opened = [(type(gauge), vars(gauge)) for gauge in map(pickle.loads, written)]
    assert opened == [(cls, {"days": days}) for days in (360, 30, 1) for cls in (Gauge, OwnGauge)]


class Pump(sm.Model):
    def outages(self, years):
        return years * self.failure_frequency()


class LabelledLaw(sm.Exponential):
    def __init__(self, rate, label):
        super().__init__(rate)
        self._label = label

    def __getstate__(self):
        return {**super().__getstate__(), "_label": self._label}


class Logbook(sm.History):
    __slots__ = ("site",)


class Alarm(sm.ModelError):
    pass


@dataclass(frozen=True)
class Estimate(sm.Interval):
    unit: str = "h"


class Wear(sm.Weibull):
    def __reduce__(self):
        return sm.Fixed, (3,)


@pytest.mark.parametrize("copier", COPIERS)
def test_the_subclasses_of_a_user_keep_their_class_their_attributes_and_their_hooks(copier):
    pump = Pump.from_generator([[-1, 1], [3, -3]], down=[1])
    logbook, alarm = Logbook(STAYS), Alarm("Too hot.")
    logbook.site, logbook.itself, alarm.degrees = "north", logbook, 90
    estimate = Estimate(2, 1, 3, 0.9, 0.5, "days")
    things = [pump, LabelledLaw(4, "seal"), logbook, alarm, estimate]
    assert [private_names(thing) for thing in things] == [[]] * 5
    made = list(map(copier, things))
    assert list(map(type, made)) == list(map(type, things))
    assert made[0].outages(8) == 6
    assert (made[1].mean(), made[1]._label) == (sp.Rational(1, 4), "seal")
    assert (list(made[2]), made[2].site) == (STAYS, "north")
    assert made[2].itself is (logbook if copier is copy.copy else made[2])
    assert (made[3].args, made[3].degrees) == (("Too hot.",), 90)
    assert made[4] == estimate
    assert copier(Wear(2, scale=1)) == sm.Fixed(3)


@pytest.mark.parametrize("copier", COPIERS[1:])
def test_what_was_shared_stays_shared(copier):
    model = unit()
    again, curve, law = copier([model, model.reliability, model.time_to_failure()])
    assert again is not model
    assert curve._owner is again
    assert law._model is again


def test_a_shallow_copy_shares_its_parts():
    curve = unit().reliability
    assert copy.copy(curve) is not curve
    assert copy.copy(curve)._owner is curve._owner


class Queue:
    """It holds a model whose rule is its own method."""

    def __init__(self):
        self.rate = 2
        self.model = sm.CountableModel(0, self.exits, down=[3])

    def exits(self, count):
        return {count + 1: sm.Exponential(self.rate)}


@pytest.mark.parametrize("copier", COPIERS[1:])
def test_a_circle_through_a_user_s_object_is_followed(copier):
    assert float(copier(Queue()).model.mttf()) == pytest.approx(3 / 2)
    assert float(copier(Queue().model).mttf()) == pytest.approx(3 / 2)


def test_a_passage_is_given_by_the_engine_of_the_release_that_opens_it(monkeypatch):
    pickled = pickle.dumps(dict(rare_kinds.array_models())["array model.time_to_failure"])
    with_arrays = pickle.loads(pickled)
    monkeypatch.setattr("smpsym.engines.floats.engine.FloatEngine.passage", lambda engine, targets: sorted(targets))
    assert type(with_arrays).__name__ == "ChainPassage"
    assert pickle.loads(pickled) == [3]


def test_a_model_without_a_kernel_is_simulated_after_it_is_opened():
    model = pickle.loads(pickle.dumps(dict(every_kind.kinds_since_0_1())["model without a kernel"]))
    history = sm.simulate(model.subs({lam: 2, T: 1}), 50, paths=4000, seed=1)
    # The first of two equal Weibull clocks has the scale 1/sqrt(2), and the standard deviation 0.33.
    first = sum(stay.duration for stay in history if stay.source in ("dry", "wet")) / 4000
    assert first == pytest.approx(math.sqrt(math.pi / 8), abs=4 * 0.33 / math.sqrt(4000))


def test_a_countable_model_forgets_which_laws_it_has_substituted():
    """They are known by their addresses, which other laws have in another process."""
    model = dict(rare_kinds.others())["countable with a law"]
    assert model._substitutions[0]._done
    assert pickle.loads(pickle.dumps(model))._substitutions[0]._done == {}


def test_a_figure_with_a_curve_and_a_diagram_is_drawn_again():
    from matplotlib.figure import Figure

    left, right = Figure().subplots(1, 2)
    sm.Exponential(1).survival.plot(ax=left)
    sm.draw(unit(), ax=right)
    assert private_names(left.figure) == []
    figure = pickle.loads(pickle.dumps(left.figure))
    figure.draw_without_rendering()
    line = figure.axes[0].lines[0]
    assert line.axes is figure.axes[0]
    np.testing.assert_allclose(line.get_ydata(), np.exp(-np.asarray(line.get_xdata())), atol=1e-9)


def test_cloudpickle_writes_tags_too():
    reader = Reader(cloudpickle.dumps(sm.CountableModel(0, lambda n: {n + 1: sm.Exponential(lam)}, down=[2])))
    assert [tag for tag, *_ in reader.calls][-1] == "CountableModel"
    assert float(reader.thing.subs({lam: 4}).mttf()) == pytest.approx(1 / 2)


@pytest.mark.slow
def test_objects_and_errors_travel_to_a_new_process_and_back():
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        assert pool.submit(unit().time_to_failure).result().mean() == 1 / lam
        with pytest.raises(sm.ModelError, match="needs values for 'lam'"):
            pool.submit(unit().reliability, 1).result()
