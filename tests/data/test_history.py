"""Histories from stays and from signals, and out to files and frames."""

import csv
import math
import pickle
import sys

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import smpsym as sm
from smpsym import Stay

AWKWARD = [
    "=1+1",
    "+a",
    "-",
    "@b",
    "a;=b",
    "1",
    "1.0",
    "NA",
    "",
    " a",
    "a",
    "A",
    "'a'",
    "(1, 2)",
    "#REF!",
    "a\nb",
    "Total",
]
atoms = st.one_of(
    st.sampled_from(AWKWARD),
    st.text("aA1 ,;.'\"\\=(é\t\r\0", max_size=4),
    st.integers(-3, 3),
    st.sampled_from([0.5, -2.5]),
)
labels = st.one_of(atoms, st.tuples(atoms, atoms))
times = st.floats(0, 1e300)
stays = st.builds(
    lambda source, target, ages, subject: Stay(source, target, max(ages), min(ages), subject),
    *(labels, st.none() | labels, st.tuples(times, times), st.none() | labels),
)


@given(st.lists(stays, min_size=1, max_size=6))
@example([Stay(label, label, 1.234, subject=label) for label in AWKWARD])
def test_a_file_reads_back_exactly_and_no_spreadsheet_runs_it(tmp_path, given):
    path = tmp_path / "stays.csv"
    sm.History(given).to_csv(path)
    assert list(sm.History.read_csv(path)) == given
    for separator in ",;":
        cells = [cell for row in csv.reader(path.read_text("utf-8").split("\n"), delimiter=separator) for cell in row]
        assert all(cell[1].isdigit() for cell in cells if cell.startswith(("=", "+", "-", "@")))


def test_a_label_that_cannot_be_written_leaves_the_file_as_it_was(tmp_path):
    path = tmp_path / "stays.csv"
    path.write_text("old")
    with pytest.raises(sm.DataError, match="cannot be written"):
        sm.History([Stay(frozenset([1]), None, 1)]).to_csv(path)
    assert path.read_text() == "old"


def test_a_frame_reads_back_and_is_a_copy():
    pytest.importorskip("pandas")
    history = sm.History([Stay((1, 0), "1", 2.5, 1, "a"), Stay("1", 1, 0.1), Stay(1, None, 3)])
    frame = history.to_frame()
    assert sm.History.from_frame(frame) == history
    frame.loc[0, "duration"] = 9
    assert history[0].duration == 2.5


def test_without_pandas_only_to_frame_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    history = sm.History.from_frame({"time": [1], "event": [True]})
    with pytest.raises(ImportError, match="needs pandas"):
        history.to_frame()


def test_a_history_is_sliced_joined_and_compared_like_its_list():
    given = [Stay("a", "b", 1, subject=1), Stay("b", "c", 2, subject=2), Stay("c", None, 3, 1)]
    history = sm.History(given)
    assert list(history[2:] + history[:2]) == given[2:] + given[:2]
    assert history[:1] + history[1:] == pickle.loads(pickle.dumps(history)) != history[::-1]
    assert history[2:].states == ["c"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([Stay("a", "b", 1), Stay("a", "b", -1)], "position 1: the duration is -1"),
        ([Stay("a", "b", math.inf)], "censored at the time it had lasted"),
        ([Stay("a", "b", 1, entry=2)], "entry 2 is later"),
        ([Stay("a", "b", "1")], "plain numbers"),
        ([Stay(["a"], "b", 1)], "hashable"),
        ([Stay("a", math.nan, 1)], "lacks a state"),
        ([("a", "b", 1)], "list of sm.Stay"),
        ("stays.csv", "read_csv"),
    ],
)
def test_a_bad_stay_is_refused(given, message):
    with pytest.raises(sm.DataError, match=message):
        sm.History(given)


def test_a_sine_spends_the_known_times_between_levels():
    times = np.linspace(0, 2 * np.pi, 20_001)
    history = sm.History.from_signal(times, np.sin(times), [-0.5, 0.5])
    assert [(stay.source, stay.target) for stay in history] == [(1, 2), (2, 1), (1, 0), (0, 1), (1, None)]
    assert [stay.duration / np.pi * 6 for stay in history] == pytest.approx([1, 4, 2, 4, 1], abs=1e-6)


@pytest.mark.parametrize(
    ("interpolate", "expected"),
    [(True, [(0, 1), (1, 2), (2, 3), (1, 4), (0, 2)]), (False, [(0, 4), (2, 8), (0, 0)])],
)
def test_a_step_over_several_levels_passes_through_them_unless_values_are_held(interpolate, expected):
    history = sm.History.from_signal([0, 4, 12], [0, 4, 0], [1, 3], interpolate=interpolate)
    assert [(stay.source, stay.duration) for stay in history] == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1, 1], [0, 1, 2], 1), "times must rise"),
        (([0, 1], [0, 1], [2, 1]), "levels must rise"),
        (([0, 1], [0, math.nan], 1), "nan at position 1"),
        (([0, 1], [0], 1), "a value for each"),
        ((np.array([0, 1], "datetime64[s]"), [0, 1], 1), "plain numbers"),
    ],
)
def test_a_bad_signal_is_refused(arguments, message):
    with pytest.raises(sm.DataError, match=message):
        sm.History.from_signal(*arguments)


def test_a_masked_value_of_a_signal_is_not_read():
    with pytest.raises(sm.DataError, match="masked at position 1"):
        sm.History.from_signal([0, 4, 8], np.ma.array([0, 100, 50], mask=[0, 1, 0]), [75])
