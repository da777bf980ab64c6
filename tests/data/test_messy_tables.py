"""Tables with several problems, rare spellings, or a second meaning."""

import bz2
import gzip
import io
import lzma
import pickle
import sys
import zipfile
from datetime import datetime, time, timedelta

import pytest

import smpsym as sm
from smpsym import Stay
from smpsym.data.records.sources import decoding
from tests.data.tables import read, stays

MESSY = "hours,event / NA,1 / 10,1 / -4,1 / 20,maybe / 7,1,x / 30,0 / ,0 / Total,"


def test_all_bad_rows_are_listed_at_once():
    with pytest.raises(sm.DataError) as caught:
        read(MESSY)
    message = str(pickle.loads(pickle.dumps(caught.value)))
    for part in ("5 problems", "lines 2, 8", "line 4: the duration is -4", "line 5", "line 6", "line 9"):
        assert part in message
    assert message.endswith('These options would read it: bad_rows="skip" (--bad-rows skip).')


def test_bad_rows_are_skipped_and_counted_on_request():
    with pytest.warns(sm.AccuracyWarning, match="skipped 6 bad rows") as caught:
        assert list(read(MESSY, bad_rows="skip")) == [Stay("up", "failed", 10), Stay("up", None, 30)]
    assert [warning.filename.endswith("tables.py") for warning in caught] == [True]


def test_one_error_names_every_option_that_a_file_needs():
    text = "Asset,Start,End / A,NA,NA / A,01/02/2024,03/02/2024 / A,02/02/2024,04/02/2024 / A,01/06/2024,02/06/2024"
    text += " / A,01/09/2024,"
    with pytest.raises(sm.DataError) as caught:
        read(text)
    options = str(caught.value).splitlines()[-1]
    assert all(name in options for name in ("would read it", "dates=", "layout=", "bad_rows=", "until=", "overlaps="))
    with pytest.warns(sm.AccuracyWarning, match="skipped 1 bad row|joined 2 rows"):
        history = read(text, dates="day-first", layout="outages", bad_rows="skip", until="2024-09-03", overlaps="join")
    assert [stay.duration for stay in history] == [3, 118, 1, 91, 2]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("hours,event / NA,1 / x,0", {}, "not a finite number"),
        ("time,state / 0,a / 5,b / 1,a / 7,b", {}, "goes back in time"),
        ("state,start,end / a,0,5 / b,5,x / a,7,9", {}, "Close the gap"),
        ("start,end / 0,5 / 3,6 / 8,9", {"layout": "outages"}, "overlap"),
        ("start,end / 0,5 / 8,", {"layout": "outages"}, "--until"),
    ],
)
def test_skipping_settles_only_bad_rows(text, options, message):
    with pytest.raises(sm.DataError, match=message):
        read(text, bad_rows="skip", **options)


def test_the_bad_rows_of_a_frame_are_named_by_its_index():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"time": [None, 2, None], "event": 1}, index=["x", "y", "z"])
    with pytest.warns(sm.AccuracyWarning, match="rows x, z"):
        assert list(sm.History.from_frame(frame, bad_rows="skip")) == [Stay("up", "failed", 2)]


LIVES = [Stay("up", "failed", 36), Stay("up", None, 48)]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("hours / 36 / 48+", {}),
        ("hours / 36 / > 48", {}),
        ("hours;note / 36,0;a / 48,0+;b", {}),
        ("duration / 1 days 12:00:00.000000000 / 2 days 00:00:00+", {"unit": "hours"}),
        ('duration,event / "1 day, 12:00:00",1 / 47h 60m,0', {"unit": "hours"}),
        ("duration,event / P1DT12H,1 / PT2880M,0", {"unit": "hours"}),
        ("duration,event / 1.5 d,1 / 2880 min,0", {"unit": "hours"}),
        ("duration (h),event / 36:00,1 / 48:00,0", {"unit": "hours"}),
        ("age_days,event / 1.5,1 / 2,0", {"unit": "hours"}),
        ("category,time / F,36 / C,48", {}),
        ("time,censor / 36,no / 48,yes", {}),
        ("time,status / 36,Failed / 48,Still running", {}),
        ("time,status / 36,kaputt / 48,läuft", {"states": {"kaputt": "failed", "läuft": None}}),
        ("time,failure mode / 36,failed / 48,Suspended", {}),
        ("time,cause / 36,failed / 48,none", {}),
        ("time,cause / 36,1 / 48,0", {"states": {1: "failed", 0: None}}),
        (
            "install date,failure date / 2024-01-01,2024-01-02 12:00 / 2024-01-02,",
            {"until": "2024-01-04", "unit": "hours"},
        ),
    ],
)
def test_every_way_of_writing_the_same_two_lives(text, options):
    assert list(read(text, **options)) == LIVES


@pytest.mark.parametrize("duration", ["2:30", "3 m", "1,500 h", "5 km"])
def test_a_duration_whose_unit_is_in_doubt_is_refused(duration):
    with pytest.raises(sm.DataError, match="line 2"):
        read(f"duration;event / {duration};1")


@pytest.mark.parametrize(
    ("text", "message", "kept", "confirming", "other", "meant"),
    [
        (
            "time,cause / 10,0 / 20,1",
            r"states=\{0: None\}.*states=\{0: 0\}",
            [(0, 10), (1, 20)],
            {"states": {0: 0}},
            {"states": {0: None}},
            [(None, 10), (1, 20)],
        ),
        (
            "from,to,time / a,b,10 / a,Suspended,20",
            "--state Suspended=",
            [("b", 10), ("Suspended", 20)],
            {"states": {"Suspended": "Suspended"}},
            {"states": {"Suspended": None}},
            [("b", 10), (None, 20)],
        ),
        (
            "hours,state / 100,Failed / 200,Running / 300,Failed",
            "--layout log.*--column duration=hours.*--column event=state",
            [("Running", 100), ("Failed", 100)],
            {"layout": "log"},
            {"columns": {"duration": "hours", "event": "state"}},
            [("failed", 100), (None, 200), ("failed", 300)],
        ),
        (
            "lifetime,state / 100,Failed / 200,Running",
            "--layout stays.*--column event=state",
            [("Running", 100), (None, 200)],
            {"layout": "stays"},
            {"columns": {"duration": "lifetime", "event": "state"}},
            [("failed", 100), (None, 200)],
        ),
        (
            "time,status / 10,1 / 20,2",
            "1 is read as censored and 2 as failed",
            [(None, 10), ("failed", 20)],
            {"states": {1: None, 2: "failed"}},
            {"states": {2: None, 1: "failed"}},
            [("failed", 10), (None, 20)],
        ),
        (
            "time,censor / 10,1 / 20,0",
            "--column censored=censor.*--column event=censor",
            [(None, 10), ("failed", 20)],
            {"columns": {"censored": "censor"}},
            {"columns": {"event": "censor"}},
            [("failed", 10), (None, 20)],
        ),
    ],
)
def test_a_table_with_two_meanings_names_the_option_for_each(text, message, kept, confirming, other, meant):
    with pytest.warns(sm.AccuracyWarning, match=message):
        history = read(text)
    assert [stay[2:] for stay in stays(history)] == kept
    assert read(text, **confirming) == history
    assert [stay[2:] for stay in stays(read(text, **other))] == meant


@pytest.mark.parametrize(
    "text",
    [
        "time,state / 0,running / 5,failed / 7,running",
        "state,duration / running,100 / failed,5",
        "source,target,duration,event / up,0,5,1 / up,suspended,6,1",
        "from,to,time / 1,0,5 / 1,2,6",
        "unit,start,duration / A,2024-01-01,30 / A,2024-02-01,28 / A,2024-03-01,9",
        "from,to,duration,start,end / a,b,5,01/02/2024,01/03/2024",
        "install date,hours,event / unknown,5,1",
        "tag,hours,event / ,5,1",
    ],
)
def test_a_plain_table_gets_no_warning(text):
    assert all(stay.duration > 0 for stay in read(text))


def test_a_life_split_over_two_rows():
    text = "id,start,end,event / A,2024-01-01,2024-01-06,0 / B,2024-01-01,2024-01-03,0 / A,2024-01-06,2024-01-10,1"
    with pytest.warns(sm.AccuracyWarning, match='overlaps="join".*layout="stays"'):
        assert read(text) == read(text, layout="stays")
    with pytest.warns(sm.AccuracyWarning, match="joined 2 rows into 1 stay"):
        assert stays(read(text, overlaps="join")) == [("A", "up", "failed", 9), ("B", "up", None, 2)]


def test_a_clock_that_is_put_back_is_noticed():
    text = "id,time,state / A,2024-10-26 02:50{0},up / A,2024-10-27 02:50{0},down / A,2024-10-27 02:10{1},up"
    with pytest.warns(sm.AccuracyWarning, match="line 4.*clocks were put back"):
        read(text.format("", ""))
    assert [stay.duration for stay in read(text.format(" CEST", " CET"), unit="minutes")] == [1440, 20]


@pytest.mark.parametrize("header", ["duration (h),entry (days)", "hours,entry_d", "duration,entry / h,days"])
def test_columns_in_different_units_are_converted(header):
    assert list(read(f"{header} / 100,2")) == [Stay("up", "failed", 100, 48)]


def test_a_stay_under_way_when_watching_began_has_an_entry():
    lives = "install date,failure date / 2020-01-01,2020-01-05 / 2020-01-01,2020-01-31 / 2020-01-20,2020-01-25"
    assert list(read(lives, since="2020-01-11")) == [Stay("up", "failed", 30, 10), Stay("up", "failed", 5)]
    log = "id,time,state / 1,0.1,a / 1,0.3,b / 1,0.9,a / 2,0,a"
    assert list(read(log, since={1: 0.3, "2": 0.5}, until={1: 0.9, 2: 2})) == [
        *[Stay("b", "a", 0.6, 0, 1), Stay("a", None, 2, 0.5, 2)]
    ]
    with pytest.warns(sm.AccuracyWarning, match="no row gives a subject's state.*line 2"):
        read(log, since=0, until=2)


def test_codes_that_become_one_state_are_one_stay_of_a_log():
    log = "time,state / 0,run / 2,idle / 5,E7 / 6,run"
    assert [stay[1:] for stay in stays(read(log, states={"run": "up", "idle": "up"}))] == [
        ("up", "E7", 5),
        ("E7", "up", 1),
    ]
    with pytest.warns(sm.AccuracyWarning, match="none of the codes"):
        read(log, states={"running": "up"})


@pytest.mark.parametrize(
    ("first", "second", "hours"),
    [
        ("2020-01", "2020-03", 60 * 24),
        ("Jan 2020", "02/2020", 31 * 24),
        ("2024-03-09 08:00 EST", "2024-03-10 08:00 EDT", 23),
        ("2024-03-09 08:00 IST", "2024-03-10 08:00 IST", 24),
        ("2024-03-09 08:00 UTC+8", "2024-03-09 08:00 PST", 16),
        ("15-JAN-24 08.00.00 AM", "15-JAN-24 01.30.00.000000 PM", 5.5),
        ("15.01.2024 08.00", "16.01.2024", 16),
    ],
)
def test_rarer_spellings_of_dates(first, second, hours):
    assert read(f"date,state / {first},a / {second},b", unit="hours")[0].duration == hours


def test_a_name_that_several_zones_share_is_refused_beside_others():
    with pytest.raises(sm.DataError, match="Several time zones are called IST"):
        read("date,state / 2024-03-30 08:00 GMT,a / 2024-03-31 08:00 IST,b")


def test_dates_in_an_index_with_no_name_are_the_times_if_no_column_has_them():
    pd = pytest.importorskip("pandas")
    index = pd.to_datetime(["2024-01-01", "2024-01-04"])
    assert list(sm.History.from_frame(pd.DataFrame({"status": ["a", "b"]}, index))) == [Stay("a", "b", 3)]
    assert list(sm.History.from_frame(pd.DataFrame({"hours": [36, 48], "event": [1, 0]}, index))) == LIVES
    down = pd.DataFrame({"duration": pd.to_timedelta(["12h", None])}, index)
    assert [stay.duration for stay in sm.History.from_frame(down, layout="outages", until="2024-01-05")] == [
        0.5,
        2.5,
        1,
    ]


@pytest.mark.parametrize("library", [gzip, bz2, lzma])
def test_a_compressed_file_is_read_unless_it_is_cut_short_or_too_large(library, monkeypatch):
    packed = library.compress(b"hours,event\n36,1\n48,0\n")
    assert list(sm.History.read_csv(io.BytesIO(packed))) == LIVES
    with pytest.raises(sm.DataError, match="damaged or cut short"):
        sm.History.read_csv(io.BytesIO(packed[:-9]))
    monkeypatch.setattr(decoding, "MAX_FILE_BYTES", 10)
    with pytest.raises(sm.TooLargeError):
        sm.History.read_csv(io.BytesIO(packed))


def workbook(**sheets):
    book, file = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return io.BytesIO(file.getvalue())


def test_a_workbook_has_dates_times_and_durations_of_its_own():
    rows = [["Stops, site 4"], [], ["Date", "Time", "Duration", "Machine", "Note"]]
    rows += [
        [datetime(2024, 1, 1), time(8), timedelta(hours=26.5), 7, 'a "long"\none'],
        [datetime(2024, 1, 3), time(0), time(1), 7],
    ]
    history = sm.History.read_csv(workbook(About=[["Made in May"]], Stops=rows), layout="outages", unit="hours")
    assert [stay.duration for stay in history] == [26.5, 13.5, 1]


def test_a_workbook_keeps_its_numbers_its_errors_and_the_numbers_of_its_rows():
    rows = [["from", "to", "time"], ["a", "b", "1,5"], ["a", None, 1.234]]
    assert [stay.duration for stay in sm.History.read_csv(workbook(A=rows), decimal=",")] == [1.5, 1.234]
    with pytest.raises(sm.DataError, match=r"(?s)line 5.*spreadsheet's error.*line 3.*one mark throughout"):
        sm.History.read_csv(workbook(A=[*rows, [], ["a", "#REF!", 2]]))


def test_one_of_several_sheets_of_records_must_be_named():
    sheets = {"May": [["hours"], [1]], "June": [["hours"], [36], ["48+"]]}
    with pytest.raises(sm.DataError, match=r"'May' and 'June'.*--sheet"):
        sm.History.read_csv(workbook(**sheets))
    with pytest.raises(sm.DataError, match="Did you mean 'June'"):
        sm.History.read_csv(workbook(**sheets), sheet="Juni")
    assert list(sm.History.read_csv(workbook(**sheets), sheet="June")) == LIVES


def test_a_damaged_workbook_and_a_missing_library_are_explained(monkeypatch):
    pytest.importorskip("openpyxl")
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.xml", "<")
    with pytest.raises(sm.DataError, match="workbook that cannot be read"):
        sm.History.read_csv(io.BytesIO(file.getvalue()))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(sm.DataError, match=r"smpsym\[excel\]"):
        sm.History.read_csv(io.BytesIO(file.getvalue()))
