"""Files as people save them give the same stays as clean ones, or a message that names the option."""

import io
from datetime import datetime

import pytest

import smpsym as sm
from smpsym import Stay

CLEAN = "unit,from,to,duration,event\nA,en état,usé,1200.5,1\nA,usé,en état,4.25,1\nB,en état,usé,20,0\n"
STAYS = [
    Stay("en état", "usé", 1200.5, subject="A"),
    Stay("usé", "en état", 4.25, subject="A"),
    Stay("en état", None, 20, subject="B"),
]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
VARIANTS = {
    "semicolons and decimal commas": GERMAN,
    "points between thousands": GERMAN.replace("1200", "1.200"),
    "spaces between thousands": GERMAN.replace("1200", "1\u202f200"),
    "commas between thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , ").replace("en état", "en\xa0état", 1),
    "a header in capitals": CLEAN.replace("unit,from,to,duration", "UNIT,From,To,Duration [h]"),
    "a title": 'Time to failure, by unit\nDate,2024-01-31\n"\n\n' + CLEAN,
    "a separator line": "sep=;\n" + GERMAN,
    "a row of units": CLEAN.replace("event\n", "event\n,,,h,-\n"),
    "empty rows and columns": CLEAN.replace("\n", ",\n,,,,,\n  \n"),
    "a code fence": f"```csv\n{CLEAN}```\n",
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "a separate accent": CLEAN.replace("usé", "use\u0301", 1),
    "wide digits and whole numbers with a point": CLEAN.replace("20,0", "２０,0.0"),
}


def read(content, **options):
    return list(sm.History.read_csv(io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options))


@pytest.mark.parametrize("text", VARIANTS.values(), ids=VARIANTS)
def test_a_variant_gives_the_same_stays(text):
    assert read(text) == STAYS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_is_recognised(encoding):
    assert read(CLEAN.encode(encoding)) == STAYS


@pytest.mark.parametrize("content", [CLEAN.encode("cp1252"), CLEAN.encode().replace("é".encode(), b"\xe9", 1)])
def test_western_accents_are_read_with_a_warning(content):
    with pytest.warns(sm.AccuracyWarning, match="line 2, is not UTF-8.*'état'.*--encoding"):
        assert read(content) == STAYS


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "износ"), ("gbk", "磨损"), ("cp932", "摩耗")])
def test_other_code_pages_must_be_named(encoding, name):
    content = f"from,to,time\nup,{name},1".encode(encoding)
    with pytest.raises(sm.DataError, match=r"line 2, is not UTF-8.*--encoding"):
        read(content)
    assert read(content, encoding=encoding) == [Stay("up", name, 1)]


def test_a_workbook_is_named_as_such():
    with pytest.raises(sm.DataError, match=r"workbook.*as CSV"):
        read(b"PK\x03\x04\x14\x00")


def test_a_slip_of_case_takes_the_commonest_spelling_unless_labels_are_exact():
    text = CLEAN.replace("en état", "En État.", 1)
    with pytest.warns(sm.AccuracyWarning, match=r"'En État\.' as 'en état'"):
        assert read(text) == STAYS
    assert read(text, labels="exact")[0].source == "En État."


@pytest.mark.parametrize(
    ("text", "with_point", "with_comma"),
    [("time;event\n1,234;1", 1234, 1.234), ("time;event\n1.234;1", 1.234, 1234), ('time\n"1,234"', 1234, 1.234)],
)
def test_a_number_that_may_be_in_thousands_needs_the_decimal_mark(text, with_point, with_comma):
    with pytest.raises(sm.DataError, match=r"line 2.*three decimals or be in thousands.*--decimal"):
        read(text)
    assert [read(text, decimal=mark)[0].duration for mark in ".,"] == [with_point, with_comma]


def test_another_number_settles_the_decimal_mark_and_two_marks_are_refused():
    assert read("time;entry\n1.234;0,5") == [Stay("up", "failed", 1234, 0.5)]
    with pytest.raises(sm.DataError, match=r"line 3.*one mark throughout"):
        read("time;event\n1,5;1\n2.5;1")


def log(*stamps):
    return "date;state\n" + "".join(f"{stamp};{state}\n" for state, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y/%m/%d %H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p"),
        *("%d.%m.%y, %H:%M", "%d-%m-%Y %H:%M", "%d %b %Y %H:%M", "%d-%b-%y %H:%M", "%A, %B %d, %Y %I:%M%p"),
    ],
)
def test_the_usual_spellings_of_dates(spelling):
    moments = [datetime(2024, 2, 3, 0, 30), datetime(2024, 2, 29, 12, 30), datetime(2024, 3, 1, 18, 30)]
    assert [stay.duration for stay in read(log(*(moment.strftime(spelling) for moment in moments)))] == [26.5, 1.25]


def test_time_zones_count():
    assert read(log("2024-03-31T00:00+01:00", "2024-03-31 06:00 -0230"), unit="hours")[0].duration == 9.5


def test_day_or_month_first_is_asked_for_where_no_date_tells():
    text = log("01/02/2024", "01/03/2024")
    with pytest.raises(sm.DataError, match=r"line 2.*'01/02/2024' may have the day or the month first.*--dates"):
        read(text)
    assert [read(text, dates=order)[0].duration for order in ("day-first", "month-first")] == [29, 1]


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("13/01/2024", "01/14/2024", "not a date with the day first"),
        ("2023-02-01", "2023-02-29", "not a date"),
        ("2023-02-01", "2023-02-02 25:00", "not a date"),
        ("2023-02-01", "45000", "not a date"),
        ("2023-02-01 10:00", "2023-02-02 10:00Z", "time zone"),
    ],
)
def test_a_date_that_does_not_fit_the_others_is_refused(first, second, message):
    with pytest.raises(sm.DataError, match=f"line 3.*{message}"):
        read(log(first, second))
