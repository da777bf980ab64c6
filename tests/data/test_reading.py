"""The layouts, and what is refused in each."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smpsym as sm
from smpsym import Stay


def read(text, **options):
    return list(sm.History.read_csv(io.StringIO(text.replace(" / ", "\n")), **options))


TWO = [Stay("up", "down", 5), Stay("down", None, 2)]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("from,to,duration / up,down,5 / down,,2", {}),
        ("from,to,duration / up,down,5 / down,NA,2", {}),
        ("Source,Next state,Duration (h),Event / up,down,5,yes / down,up,2,no", {}),
        ("from,to,time,censored / up,down,5,FALSE / down,up,2,TRUE", {}),
        ("from,to,hours,status / up,down,5,F / down,up,2,S", {}),
        ("state.h,state.j,time / up,down,5 / down,down,2", {"same_state": "censored"}),
        ("von,nach,Dauer / up,down,5 / down,,2", {"columns": {"source": "von", "target": "Nach", "duration": "Dauer"}}),
        ("from,to,start,end / up,down,2024-01-01,2024-01-06 / down,,2024-01-06,2024-01-08", {}),
        ("status,from,to / up,2024-01-01,2024-01-06 / down,2024-01-06,", {"until": "2024-01-08"}),
        ("from,to,start,end / up,down,0,5 / down,up,5,NA", {"until": 7}),
        ("from,to,duration / up,down,120:00:00 / down,,48:00:00", {}),
        ("time,event / 2024-01-01,up / 2024-01-06,down / 2024-01-08,down", {}),
        ("state,duration / up,3 / up,2 / down,2", {}),
        ("state,from,to / down,5,7 / up,0,5", {}),
        ("time,state / 0,up / 3,up / 5,down / 7,down", {}),
        ("time,state / 0,up / 5,down / 7,", {}),
        ("time,state / 5,down / 0,up", {"until": 7}),
        ("timestamp,from,to / 0,down,up / 5,up,down", {"until": "7"}),
        ("date,time,status / 2024-01-01,23:00,up / 2024-01-02,4:00,down / 2024-01-02,6:00,down", {"unit": "hours"}),
        ("day,what / 20240228,up / 20240304,down / 20240306,down", {"columns": {"time": "day", "state": "what"}}),
    ],
)
def test_every_way_of_writing_the_same_two_stays(text, options):
    assert read(text, **options) == TWO


def test_a_table_of_lifetimes_gets_states_entries_and_counts():
    found = read("time,event,entry,count / 34,1,33,1 / 40,0,0,2")
    assert found == [Stay("up", "failed", 34, 33), Stay("up", None, 40), Stay("up", None, 40)]


def test_the_rows_of_a_log_are_followed_unit_by_unit():
    found = read("time,unit,state / 0,a,1 / 1,b,1 / 4,a,2 / 3,b,2 / 9,a,1 / 2,b,1", until=10)
    assert [(stay.subject, stay.source, stay.target, stay.duration) for stay in found] == [
        *[("a", 1, 2, 4), ("a", 2, 1, 5), ("a", 1, None, 1)],
        *[("b", 1, 2, 2), ("b", 2, None, 7)],
    ]


def test_a_log_with_the_newest_row_first_has_its_ties_reversed_too():
    assert read("time,state / 5,c / 5,b / 0,a") == [Stay("a", "b", 5), Stay("b", "c", 0)]


def test_differences_of_decimal_times_tie():
    assert [stay.duration for stay in read("time,state / 0.1,a / 0.3,b / 0.5,a / 1000.7,b / 1000.9,a")][::3] == [
        0.2
    ] * 2


@given(st.lists(st.tuples(st.sampled_from(["b", "c", None]), st.integers(1, 3)), min_size=1), st.randoms())
def test_rows_at_risk_give_back_their_stays_with_ties_and_in_any_order(stays, random):
    rows = [f"a,{to},{duration},{int(to == target)}" for target, duration in stays for to in "bc"]
    random.shuffle(rows)
    found = read("\n".join(["from,to,time,status", *rows]))
    assert sorted(((stay.target, stay.duration) for stay in found), key=str) == sorted(stays, key=str)


def test_censored_rows_that_name_a_target_are_not_taken_for_moves_at_risk():
    assert len(read("from,to,time,status / a,b,5,1 / a,c,5,0 / a,b,7,1 / a,c,8,1 / a,b,9,0")) == 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("title /  / from,to,time / a,b,1 /  / a,b,soon", "line 6, column 'time': 'soon' is not a finite number"),
        ('from,to,time,note / a,b,1,"two / lines" / a,b,-1,', "line 4: the duration is -1"),
        ("from,to,time / a,b,1 / a,b,1,5", "line 3 .* 3 cells, but 4"),
        ("time,from,to / 1,a,b / 2,a", "line 3 .* 3 cells, but 2"),
        ('from,to,time / a,"b,1 / a,b,2', "line 2: a double quote is not closed"),
        ("from,to,time / ,b,1", "line 2, column 'from': an empty cell names no state"),
        ("from,to,time / a,#REF!,1", "line 2, column 'to'.*spreadsheet's error"),
        ("from,to,time,event / a,,1,1", "line 2, column 'to'.*says that the stay ended"),
        ("from,to,time / a,b,1 / Total,,1", "line 3 is a row of totals"),
        ("time,event / 1,1 / 2,3", "line 3, column 'event': '3' does not say"),
        ("time,event,censored / 1,1,0 / 2,1,1", "line 3, column 'censored'.*contradicts"),
        ("time,event,entry / 1,1,3", "line 2: the entry 3 is later"),
        ("time,event,count / 1,1,0.5", "line 2, column 'count'"),
        ("start,stop,event / 30,34,1", "may be calendar times, or the ages"),
        ("from,to,start,stop / a,b,4,3", "line 2, column 'stop'.*before the start"),
        ("from,to,hours,days / a,b,24,1", "any of the columns 'hours' and 'days'"),
        ("a,b,c / 1,2,3", "none of the columns 'a', 'b' and 'c'.*--column duration=HEADER"),
        ("state,start,end / a,0,5 / b,6,7", "line 3, column 'start'.*Close the gap"),
        ("time,state / 0,a / 1, / 2,b", "line 3, column 'state'"),
        ("time,state / 0,a / 5,b / 1,a / 7,b", "line 4.*goes back in time"),
        ("id,time,state / 1,0,a / 1,5,b / 1,1,a / 1,5,c", "line 5.*in no order"),
        ("id,time,state / 1,0,a / 2,5,b", "holds no stay"),
        ("date,from,to / 0,a,b / 5,c,a", "line 3, column 'from'.*row missing"),
        (
            "id,from,to,start,stop,status / 1,a,b,0,2,1 / 1,a,c,0,2,1 / 2,a,b,0,1,0 / 2,a,c,0,1,0",
            "line 2.*at most one event",
        ),
        ("id,from,to,start,stop,status / 1,a,b,0,2,1 / 1,a,c,0,2,0 / 2,a,b,0,3,0", "line 4.*each of 'b' and 'c'"),
        ("Dauer,Zustand / 5,failed", "none of the columns 'Dauer' and 'Zustand'"),
        ("time,state / 5,F / 7,S / 9,F", "may be the states of a log, or say how lifetimes ended"),
        ("start,end / 2024-01-01,2024-02-01 / 2024-01-04,", "line 3, column 'end'.*--until"),
        ("state,duration,entry / a,5,2 / b,4,1", "line 3, column 'entry'"),
        ("time,event / 1_0,1", "not a finite number"),
        (
            "id,from,to,time,status / 1,a,b,3,1 / 1,a,c,3,0 / 2,a,b,3,1 / 2,a,c,4,0 / 3,a,c,1,1",
            "line 4: with a row per",
        ),
        ("from,to,time", "no rows"),
        ("", "is empty"),
    ],
)
def test_a_bad_table_is_refused_with_its_line_and_the_cause(text, message):
    with pytest.raises(sm.DataError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"duration": "tme"}}, "no columns called 'tme'.*Did you mean 'time'"),
        ({"columns": {"duraton": "time"}}, "Did you mean 'duration'"),
        ({"layout": "logs"}, "Did you mean 'log'"),
        ({"until": 9}, "is for a log"),
        ({"unit": "hours"}, "plain numbers"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(options, message):
    with pytest.raises(sm.DataError, match=message):
        read("from,to,time / a,b,1", **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,time / a,b,1 / b,b,2", 'line 3.*same_state="censored"'),
        ("time,Ausfall / 1,0", "every row is taken to end in a failure.*'Ausfall'"),
        ("pump,time,state / 1,0,a / 2,1,b", "all rows are taken to follow one unit.*'pump'"),
        ("unit,time,state / p1,0,a / p1,1,b / pl,2,a", "line 4 gives no stay"),
    ],
)
def test_a_reading_that_may_not_be_meant_gives_a_warning_at_the_callers_line(text, message):
    with pytest.warns(sm.AccuracyWarning, match=message) as caught:
        read(text)
    assert caught[0].filename == __file__


def test_too_many_stays_are_refused_before_they_are_made():
    with pytest.raises(sm.TooLargeError, match="at most 50,000,000 stays"):
        read("time,event,count / 1,1,1e12")


def test_a_frame_may_have_dates_in_a_zone_as_its_index():
    pd = pytest.importorskip("pandas")
    # The clocks go forward in the first night, which is an hour short.
    index = pd.DatetimeIndex(
        ["2024-03-31 00:00", "2024-03-31 06:00", "2024-03-31 08:00"], tz="Europe/Paris", name="time"
    )
    frame = pd.DataFrame({"state": pd.Categorical(["up", "down", "down"])}, index)
    assert list(sm.History.from_frame(frame, unit="hours")) == TWO
    with pytest.raises(sm.DataError, match="time zone"):
        sm.History.from_frame(frame, until="2024-04-01")


def test_a_frame_may_have_lifetimes_that_have_not_ended():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"start": pd.to_datetime(["2024-01-01"] * 2), "end": pd.to_datetime(["2024-01-03", None])})
    assert list(sm.History.from_frame(frame, until="2024-01-09")) == [Stay("up", "failed", 2), Stay("up", None, 8)]


def test_a_frame_may_have_durations_and_gaps_among_whole_numbers():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"from": [1, 2], "to": [2, None], "duration": pd.to_timedelta(["36h", "6h"])})
    history = sm.History.from_frame(frame)
    assert list(history) == [Stay(1, 2, 1.5), Stay(2, None, 0.25)]
    assert repr(history.states) == "[1, 2]"
    frame.loc[1, "duration"] = pd.NaT
    with pytest.raises(sm.DataError, match="Row 1 of the frame, column 'duration'"):
        sm.History.from_frame(frame)


def test_a_dict_of_columns_serves_as_a_frame():
    columns = {"source": np.array(["up", "down"]), "target": ["down", np.nan], "duration": [5, 2.0]}
    assert list(sm.History.from_frame(columns)) == TWO
    with pytest.raises(sm.DataError, match="differ in length"):
        sm.History.from_frame(columns | {"duration": [5]})


@pytest.mark.parametrize("note", ["x" * 140_000, "a, b " * 28_000, "word; 1.5\n" * 14_000], ids=range(3))
def test_a_cell_may_be_longer_than_the_csv_module_allows_which_keeps_its_limit(note):
    assert read(f'from,to,duration,note / up,down,5,"{note}" / down,,2,"{note}"') == TWO
    assert csv.field_size_limit() == 131_072
    with pytest.raises(sm.DataError, match="line 2: a double quote is not closed"):
        read(f'from,to,duration,note / up,down,5,"{note} / down,,2,')


@pytest.mark.parametrize("convert", [lambda column: column, list])
@pytest.mark.parametrize("kind", ["f8", "i8", "m8[h]", "U1", "O"])
def test_a_masked_duration_is_missing(kind, convert):
    hours = np.ma.array(np.array([5, 2]).astype(kind), mask=[False, True])
    with pytest.raises(sm.DataError, match="Row 1 of the frame, column 'duration'"):
        sm.History.from_frame({"from": ["up", "down"], "to": ["down", None], "duration": convert(hours)})


def test_a_masked_date_is_missing():
    days = np.ma.array(np.array(["2024-01-01", "2024-01-02", "2024-01-05"], "M8[ns]"), mask=[False, True, False])
    with pytest.raises(sm.DataError, match="Row 1 of the frame, column 'time'"):
        sm.History.from_frame({"time": days, "state": ["up", "down", "up"]})


def test_a_masked_target_is_a_censored_stay_and_an_empty_mask_changes_nothing():
    frame = {"from": [1, 2], "to": np.ma.array([2, 1], mask=[False, True]), "duration": np.ma.array([5.0, 2.0])}
    assert list(sm.History.from_frame(frame)) == [Stay(1, 2, 5), Stay(2, None, 2)]
