"""A list of outages, as work orders give it, holds the running times only as gaps."""

import io
import itertools
import warnings

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import smpsym as sm
from smpsym import Stay
from tests.data.tables import FOLDER, needs_outside_data, read, stays

ORDERS = """Equipment,Failure Date,Repair Completed,Type
P1,2024-01-03 00:00,2024-01-03 06:00,PM
P2,2024-01-01 12:00,2024-01-01 13:00,Breakdown
P1,2024-01-01 00:00,2024-01-01 10:00,Breakdown
P2,2024-01-03 20:00,,Breakdown"""


def outages(start, stop, **options):
    return stays(sm.History.from_frame({"start": start, "stop": stop}, layout="outages", **options))


def test_the_gaps_between_outages_are_stays_in_up():
    history = read(ORDERS, layout="outages", since="first-row", until="2024-01-04", unit="hours")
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


def test_an_estimate_starts_in_an_up_state():
    history = read("asset,start,end / A,100,110 / A,300,305 / A,600,615", layout="outages")
    assert sm.estimate(history, down=["failed"]).mttf() == pytest.approx((190 + 295) / 2)
    assert sm.estimate(history, down=lambda state: state != "up").availability(0) == 1
    assert sm.estimate(history, down=["failed"], start="failed").availability(0) == 0


def test_paths_that_begin_with_an_outage_have_no_time_to_failure():
    text = "asset,start,end / A,100,110 / A,300,305"
    with pytest.warns(sm.AccuracyWarning, match="1 of the 1 paths.*since="):
        assert read(text, layout="outages").reliability(50, down="failed").value == 0
    with pytest.warns(sm.AccuracyWarning, match="since="):
        assert read(text + " / B,5,6", layout="outages", since="first-row", until=400).mttf(down="failed").value == 0
    assert read(text, layout="outages", since=0).reliability(50, down="failed").value == 1


LATE = "asset,start,end / A,900,910 / A,950,960 / B,980,990"


def time_in(history, state):
    return sum(stay.duration - stay.entry for stay in history if stay.source == state)


@pytest.mark.parametrize(
    ("options", "up"),
    [
        ({"since": 0}, 1970),
        ({"since": "first-row"}, 90),
        ({"since": {"A": 100, "b": 500}}, 1370),
        ({"since": 0, "fleet": 5}, 4970),
        ({"since": 0, "fleet": iter("ABC")}, 2970),
        ({"since": {"A": 0, "B": 0, "C": 900}, "fleet": 3}, 2070),
    ],
)
def test_the_time_up_before_the_first_outages_counts(options, up):
    history = read(LATE, layout="outages", until=1000, **options)
    assert (time_in(history, "up"), time_in(history, "failed")) == (up, 30)


@pytest.mark.parametrize(
    ("options", "named"),
    [({"until": 1000}, 'before each.*since="first-row"'), ({"since": 0}, 'after each.*"last-row"')],
)
def test_a_fleet_whose_watch_is_not_given_gets_a_warning(options, named):
    with pytest.warns(sm.AccuracyWarning, match=named):
        read(LATE, layout="outages", **options)
    assert time_in(read(LATE, layout="outages", since="first-row", until="last-row"), "up") == 40


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"since": {"A": 0}}, "no time for 'B'"),
        ({"since": {"A": 0, "B": 0, "C": 0}}, "'C', which has no row.*fleet="),
        ({"since": 1001}, "since.*later than until"),
        ({"since": "soon"}, "since=.*'soon' is not a finite number"),
        ({"since": {}}, "empty dict"),
        ({"since": 0, "fleet": 1}, "is 1, but 2 subjects"),
        ({"since": 0, "fleet": ["A", "C"]}, "rows of 'B'"),
        ({"since": 0, "fleet": "AB"}, "number of all subjects or a list"),
        ({"fleet": 3}, "Give both"),
        ({"states": {"ok": "up"}}, "--column source=HEADER"),
        ({"states": ["up"]}, "is a dict"),
    ],
)
def test_a_watch_that_does_not_fit_the_table_is_refused(options, message):
    with pytest.raises(sm.DataError, match=message):
        read(LATE, layout="outages", until=1000, **options)


def test_the_subjects_with_no_row_read_back(tmp_path):
    history = read(LATE, layout="outages", since=0, until=1000, fleet=4)
    history.to_csv(tmp_path / "fleet.csv")
    assert sm.History.read_csv(tmp_path / "fleet.csv") == history
    assert history.time_share("up").value == pytest.approx(3970 / 4000)


def test_overlaps_are_joined_in_the_first_ones_state_and_counted():
    text = "asset,start,end,type / A,3,8,motor / A,20,21,motor / A,1,5,jam"
    with pytest.raises(sm.DataError, match=r'line 4.*overlaps="join"'):
        read(text, layout="outages")
    with pytest.warns(sm.AccuracyWarning, match="joined 2 rows that overlap into 1 outage: lines 2, 4"):
        history = read(text, layout="outages", overlaps="join")
    assert stays(history) == [("A", "jam", "up", 7), ("A", "up", "motor", 12), ("A", "motor", "up", 1)]


@pytest.mark.parametrize("states", [{"OK": "up", 7: "jam", "8": "jam"}, lambda code: "jam" if code in (7, 8) else "up"])
def test_codes_become_states_and_an_outage_that_is_up_is_dropped(states):
    text = "asset,start,end,type / A,1,5,7 / A,2,never,ok / A,5,6,8 / B,3,4,ok"
    history = read(text, layout="outages", states=states, since=0, until=10)
    assert stays(history) == [("A", "up", "jam", 1), ("A", "jam", "up", 5), ("A", "up", None, 4), ("B", "up", None, 10)]


def test_an_open_outage_that_swallows_later_ones_is_pointed_out():
    with pytest.warns(sm.AccuracyWarning, match="joined|Row 0.*is no end") as caught:
        assert outages([0, 5], [None, 6], until=9, overlaps="join") == [(None, "failed", None, 9)]
    assert len(caught) == 2


def test_an_outage_that_outlasts_the_watch_is_censored_on_request():
    with pytest.warns(sm.AccuracyWarning, match="cut short 1 row"):
        assert outages([0, 5], [1, 7], until=6, bad_rows="skip")[-1] == (None, "failed", None, 1)


JAMS = "A,2024-01-15 08:00,2.5,jam / A,2024-02-20 09:00,4,motor / A,2024-04-02 10:00,1,jam"


@pytest.mark.parametrize(
    ("header", "options", "hours"),
    [
        ("Machine,Start,Duration (h),Cause", {}, 1),
        ("Machine,Start,Duration (h),Cause", {"unit": "minutes"}, 1 / 60),
        ("Machine,Date,Hours,Cause", {}, 1),
        ("Machine,Start,Duration（h）,Cause", {}, 1),
        ("Machine,Start,Duration,Cause", {"unit": "hours"}, 1),
        ("Machine,Start,Duration,Cause / ,yyyy-mm-dd hh:mm,h,", {}, 1),
    ],
)
def test_outages_may_have_durations_and_then_look_like_lifetimes(header, options, hours):
    history = read(f"{header} / {JAMS}", layout="outages", **options)
    assert [stay.duration * hours for stay in history] == pytest.approx([2.5, 862.5, 4, 1005, 1])
    named = {"source": None}
    with pytest.warns(sm.AccuracyWarning, match='layout="outages".*layout="stays"'):
        lives = read(f"{header} / {JAMS}", columns=named)
    assert lives == read(f"{header} / {JAMS}", layout="stays", columns=named)
    assert [stay.duration for stay in lives] == [2.5, 4, 1]


def test_durations_need_a_unit_to_be_counted_from_dates():
    with pytest.raises(sm.DataError, match=r"has no unit.*--unit"):
        read(f"Machine,Start,Duration,Cause / {JAMS}", layout="outages")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Start Date,Start Time,End Date,End Time / 2024-01-15,22:00,2024-01-16,00:30 / 2024-01-16,08:00,,", {}),
        (
            "Start Date,Start Time,End Date,End Time / 15.01.2024,22:00,16.01.2024,00:30 / 16.01.2024,08:00,,",
            {"columns": {"start": "Start Date", "stop": "End Time"}},
        ),
        ("Date,Start Time,End Time / 2024-01-15,22:00,00:30 / 2024-01-16,08:00,", {}),
        ("Date,Time,Downtime (min) / 2024-01-15 00:00:00,10:00 PM,150 / 2024-01-16 00:00:00,8:00 AM,", {}),
        ("date_start,date_end / 2024-01-15 22:00,2024-01-16 00:30 / 2024-01-16 08:00,9999-12-31", {}),
        ("time_on,time_off / 2024-01-15 22:00,2024-01-16 00:30 / 2024-01-16 08:00,2099-12-31 23:59:59", {}),
        ("Down,Up / [date],[date] / 2024-01-15 22:00,2024-01-16 00:30 / 2024-01-16 08:00,open", {}),
        ("start,end / 2024-01-15 22:00,2024-01-16 00:30 / 2024-01-16 08:00,0000-00-00 00:00:00", {}),
        ("start,duration / 2024-01-15 22:00,0 days 02:30:00 / 2024-01-16 08:00,NaT", {}),
        ("ID,Tag,Start,End / 1,P,2024-01-15 22:00,2024-01-16 00:30 / 2,P,2024-01-16 08:00,", {}),
    ],
)
def test_every_way_of_writing_the_same_two_outages(text, options):
    history = read(text, layout="outages", until="2024-01-16 09:00", unit="hours", **options)
    assert [stay[1:] for stay in stays(history)] == [("failed", "up", 2.5), ("up", "failed", 7.5), ("failed", None, 1)]


def test_numbers_of_tickets_are_not_taken_for_units_in_silence():
    rows = " / 1,P,2024-01-01,2024-01-02 / 2,P,2024-02-01,2024-02-03"
    with pytest.warns(sm.AccuracyWarning, match="every subject has one row"):
        read("ID,Anlage,Start,End" + rows, layout="outages", since="2024-01-01", until="2024-03-01")
    with pytest.warns(sm.AccuracyWarning, match="may be outages"):
        read("ID,Tag,Start,End" + rows, columns={"event": None})


def test_a_subject_is_down_while_its_starts_outnumber_its_ends():
    text = "node_id,time,event,kind / a,1,fault_start,gpu / a,2,FaultStart,link"
    text += " / a,3,fault_end, / a,6,cleared, / a,9,on,fan"
    assert stays(read(text, layout="events", since=0, until=10)) == [
        *[("a", "up", "gpu", 1), ("a", "gpu", "up", 5), ("a", "up", "fan", 3), ("a", "fan", None, 1)]
    ]
    with pytest.raises(sm.DataError, match=r"line 6.*had not ended.*--until"):
        read(text, layout="events")


def test_events_may_have_marks_of_their_own_and_ends_with_no_start():
    text = "id,time,event / a,1,RUN / a,2,STOP / a,4,RUN / a,5,RUN / b,1,STOP / b,2,RUN"
    options = {"layout": "events", "since": 0, "until": 6}
    with pytest.raises(sm.DataError, match="does not say whether a fault starts or ends"):
        read(text, **options)
    with pytest.warns(sm.AccuracyWarning, match="(?s)skipped 2 bad rows.*no row starts.*lines 2, 5"):
        history = read(text, states={"STOP": "start", "RUN": "end"}, bad_rows="skip", **options)
    assert [stay.duration for stay in history] == [2, 2, 2, 1, 1, 4]


def by_the_hour(faults, subject, since, until):
    """Return a subject's stays, from whether it is down in each hour."""
    begun = min([since, *(start for who, start, _ in faults if who == subject)])
    down = [any(who == subject and a <= hour < a + b for who, a, b in faults) for hour in range(begun, until)]
    edges = [0, *(np.flatnonzero(np.diff(down)) + 1), len(down)]
    names = ["up", "failed"]
    return [
        Stay(names[down[a]], None if b == len(down) else names[down[b]], b - a, max(since - begun - a, 0), subject)
        for a, b in itertools.pairwise(edges)
        if begun + b > since
    ]


@settings(max_examples=40, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 20), st.integers(1, 6)), min_size=1), st.integers(0, 9))
def test_outages_and_events_agree_with_a_count_by_the_hour(faults, since):
    rows = [f"{who},{start},{start + length}" for who, start, length in faults]
    events = [f"{who},{at},{mark}" for who, a, b in faults for at, mark in ((a + b, "end"), (a, "start"))]
    options = {"since": since, "until": 30, "fleet": ["a", "b", "c"]}
    expected = [stay for subject in "abc" for stay in by_the_hour(faults, subject, since, 30)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*joined")
        listed = read(" / ".join(["id,start,end", *rows]), layout="outages", overlaps="join", **options)
    for history in (listed, read(" / ".join(["id,time,event", *events]), layout="events", **options)):
        assert sorted(history, key=lambda stay: stay.subject) == expected


@needs_outside_data
def test_the_faults_of_400_servers():
    """The references are events over time at risk, from a count outside the package."""
    history = sm.History.read_csv(FOLDER / "gpu_faults.csv", layout="events", since=0, until=349, fleet=400)
    assert sum(stay.source == "failed" for stay in history) == 582
    assert time_in(history, "failed") == pytest.approx(3231.3222, abs=1e-4)
    lam, mu = sp.symbols("lam mu", positive=True)
    fit = sm.fit(
        sm.Model.from_clocks({"up": {"failed": sm.Exponential(lam)}, "failed": {"up": sm.Exponential(mu)}}), history
    )
    assert [fit.values[lam], fit.values[mu]] == pytest.approx([0.0042678422, 0.18011203], rel=1e-6)
    assert fit.log_likelihood == pytest.approx(-5337.4191, abs=1e-3)


@needs_outside_data
def test_the_alarms_of_two_wind_turbines():
    """The reference is a direct sum, in pandas."""
    with pytest.warns(sm.AccuracyWarning, match="joined"):
        history = sm.History.read_csv(
            FOLDER / "wtphm_events.csv",
            layout="outages",
            columns={"source": "stop_cat"},
            states=lambda category: "up" if category == "ok" else "failed",
            overlaps="join",
            unit="seconds",
        )
    assert time_in(history, "failed") == 29_580_694
