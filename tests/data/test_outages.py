"""A list of outages, as work orders give it, holds the running times only as gaps."""

import io

import pytest

import smpsym as sm

ORDERS = """Equipment,Failure Date,Repair Completed,Type
P1,2024-01-03 00:00,2024-01-03 06:00,PM
P2,2024-01-01 12:00,2024-01-01 13:00,Breakdown
P1,2024-01-01 00:00,2024-01-01 10:00,Breakdown
P2,2024-01-03 20:00,,Breakdown"""


def stays(history):
    return [(stay.subject, stay.source, stay.target, stay.duration) for stay in history]


def outages(start, stop, **options):
    return stays(sm.History.from_frame({"start": start, "stop": stop}, layout="outages", **options))


def test_the_gaps_between_outages_are_stays_in_up():
    history = sm.History.read_csv(io.StringIO(ORDERS), layout="outages", until="2024-01-04", unit="hours")
    assert stays(history) == [
        ("P1", "Breakdown", "up", 10),
        ("P1", "up", "PM", 38),
        ("P1", "PM", "up", 6),
        ("P1", "up", None, 18),
        ("P2", "Breakdown", "up", 1),
        ("P2", "up", "Breakdown", 55),
        ("P2", "Breakdown", None, 4),
    ]


def test_outages_that_touch_are_one_and_watching_ends_with_the_last():
    expected = [(None, "failed", "up", 3), (None, "up", "failed", 7), (None, "failed", "up", 1)]
    assert outages([0, 2, 10], [2, 3, 11]) == expected


@pytest.mark.parametrize(
    ("start", "stop", "options", "reason"),
    [
        ([0, 2], [3, 4], {}, "overlap"),
        ([0, 5], [1, 4], {}, "before the start"),
        ([0, 5], [1, 7], {"until": 6}, "later than until"),
        ([0, 5], [1, float("nan")], {}, "had not ended"),
        ([0, 5], [float("nan"), 6], {"until": 9}, "next outage"),
    ],
)
def test_impossible_outages_are_refused(start, stop, options, reason):
    with pytest.raises(sm.DataError, match=reason):
        outages(start, stop, **options)


def test_outages_are_not_taken_for_lifetimes():
    text = "Asset,Start,End\nP1,2024-01-05 08:00,2024-01-05 14:00\nP1,2024-03-01 10:00,2024-03-02 10:00"
    with pytest.raises(sm.DataError, match="outages and not lifetimes"):
        sm.History.read_csv(io.StringIO(text))
    assert [stay.duration for stay in sm.History.read_csv(io.StringIO(text), layout="stays")] == [0.25, 1]
