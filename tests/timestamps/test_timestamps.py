import re
import shlex
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streambound.errors import InputError
from streambound.timestamps import TimeParser

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def read(values, parser=None, **settings):
    """Each value as ISO text in UTC, or as "missing" or "invalid"."""
    column = pa.array(values) if isinstance(values, list) else values
    times = (parser or TimeParser(**settings)).parse(column)
    assert not (times.missing & times.invalid).any()
    return [
        "missing" if missing else "invalid" if invalid else iso(EPOCH + timedelta(0, 0, micros))
        for micros, missing, invalid in zip(*(part.tolist() for part in times), strict=True)
    ]


def iso(moment):
    return moment.astimezone(UTC).replace(tzinfo=None).isoformat()


AFTERNOON = [
    "2024-01-13T15:04:00",
    "2024-01-13 15:04",
    " 2024-01-13T15:04:00Z ",
    "2024-01-13t15:04:00z",
    "2024-01-13T20:34:00+05:30",
    "2024-01-13T10:04:00-0500",
    "2024-01-13 16:04:00+01",
    "2024-01-13T11:34:00-03:30",
    "2024-01-13 15:04:00 UTC",
    "2024-01-13 15:04:00 +0000 UTC",
    "2024-01-13T16:04+01:00[Europe/Paris]",
    "2024-01-13T15:04:00.000000999Z",
    "20240113T150400Z",
    "2024/1/13 15:04",
    "1/13/2024 3:04 PM",
    "1/13/24, 3:04:00\u202fp.m.",
    "13-Jan-2024 15:04",
    "13JAN2024:15:04:00",
    "13th January 2024 at 15:04",
    "Jan 13, 2024 3:04pm",
    "Sat, 13 Jan 2024 15:04:00 GMT",
    "Sat Jan 13 15:04:00 2024",
    "Sat Jan 13 2024 16:04:00 GMT+0100 (Central European Standard Time)",
    "1705158240",
    "1705158240.0",
    "1705158240000",
    "1705158240000000",
    "1705158240000000999",
]


@pytest.mark.parametrize("text", [*AFTERNOON, "13.01.2024 15:04", "13-01-2024 15:04"])
def test_each_spelling_alone(text):
    assert read([text]) == ["2024-01-13T15:04:00"]


def test_spellings_mix_in_one_column():
    assert set(read(AFTERNOON)) == {"2024-01-13T15:04:00"}


@given(st.lists(st.datetimes(datetime(1000, 1, 2), datetime(9999, 12, 30)), min_size=1))
def test_the_calendar_agrees_with_python(moments):
    spelled = [moment.strftime("%d %b %Y %I:%M:%S.%f %p") for moment in moments]
    assert read(spelled) == [moment.isoformat() for moment in moments]


@given(st.lists(st.text("0123456789-/.:, TZ+eJanPM") | st.sampled_from(AFTERNOON) | st.none()))
def test_any_text_is_read_or_refused(texts):
    try:
        assert len(read(pa.array(texts, pa.string()))) == len(texts)
    except InputError as error:
        assert "--time-format" in str(error)  # noqa: PT017


@pytest.mark.parametrize(
    "value",
    [
        *("2023-02-29", "2024-13-01", "31/31/2024", "0000-01-01", "2024-01-13 24:01", "0x10"),
        *("Jan 13, 2024 13:00 PM", "13 Foo 2024", "2024-01-13T10:00+25:00", "15:04", "1.7E+09"),
        *("2024-01-13T10:00[Mars/Base]", "9999-12-31T23:00-05:00", "9" * 30, "24-01-13"),
        *(float("inf"), 1e300, True, [1]),
    ],
)
def test_invalid_values(value):
    assert read([value]) == ["invalid"]
    assert "--time-format" in TimeParser().explain(value)


def test_missing_values():
    assert read(["", " ", "NA", "null", "NaT", None, "0"])[:-1] == ["missing"] * 6
    assert read([float("nan"), None, 1.5]) == ["missing", "missing", "1970-01-01T00:00:01.500000"]
    assert read(pa.nulls(2)) == ["missing"] * 2
    assert read(pa.chunked_array([], pa.string())) == []


@pytest.mark.parametrize(
    "column",
    [
        pa.array([0, 1705104000], pa.timestamp("s", "Asia/Tokyo")),
        pa.array([0, 1705104000 * 10**9], pa.timestamp("ns")),
        pa.array([date.min, date(2024, 1, 13)]),
        pa.array([date.min, date(2024, 1, 13)], pa.date64()),
        pa.array([0, 1705104000], pa.int32()),
        pa.array([0, 1705104000 * 10**9], pa.uint64()),
        pa.array([0, 1705104000000.0]),
        pa.array([Decimal(0), Decimal("1705104000.000")]),
        pa.array([0, 20240113]),
        pa.array([0, 20240113000000.0]),
        pa.array(["", "2024-01-13"], pa.string_view()),
        pa.array(["1/2/2024", "2024-01-13"]).dictionary_encode(),
        pa.chunked_array([[""], ["2024-01-13"], []], pa.string()),
    ],
    ids=lambda column: str(column.type),
)
def test_arrow_types_and_slices(column):
    assert read(column[1:]) == ["2024-01-13T00:00:00"]


def test_small_numbers_are_seconds():
    seconds = [-60, 0, 60, 2024, 45000, 20240131]
    assert TimeParser().parse(pa.array(seconds)).micros.tolist() == [s * 10**6 for s in seconds]


@pytest.mark.parametrize(
    ("value", "form", "expected"),
    [
        (2024, "%Y", "2024-01-01T00:00:00"),
        ("202402", "%Y%m", "2024-02-01T00:00:00"),
        (45304.627777778, "excel", "2024-01-13T15:04:00"),
    ],
)
def test_numbers_that_may_not_be_seconds(value, form, expected):
    with pytest.raises(InputError, match=f"--time-format {form},"):
        read([value])
    assert read([value], format=form) == [expected]
    parser = TimeParser()
    read([0, 60], parser)
    assert read([value], parser)[0].startswith("1970")


def test_a_stated_unit():
    assert read(["1500", "-1"], format="ms")[0] == "1970-01-01T00:00:01.500000"
    assert read([-1], format="ns") == ["1969-12-31T23:59:59.999999"]
    assert read([1705104000000, 2**63 - 1, -(2**63)], format="s") == ["invalid"] * 3


@pytest.mark.parametrize(
    "text", ["1/2/2024", "01.02.24 09:30", "1/2/2024 3:04:05 PM", "1-2-2024 10:00:00.5 +01:00"]
)
def test_an_ambiguous_date_is_refused_with_formats_that_work(text):
    with pytest.raises(InputError, match="cannot be told apart") as refusal:
        read([text])
    forms = re.findall(r"'%[^']*'", str(refusal.value))
    dates = [read([text], format=shlex.split(form)[0])[0][:10] for form in forms]
    assert dates == ["2024-02-01", "2024-01-02"]


def test_one_order_for_all_batches():
    parser = TimeParser()
    assert read(["1/1/2024"], parser) == ["2024-01-01T00:00:00"]
    assert read(["1/2/2024", "13/2/2024"], parser)[0] == "2024-02-01T00:00:00"
    with pytest.raises(InputError, match="different orders"):
        read(["2/13/2024"], parser)
    assert read(["3/4/2024"], parser) == ["2024-04-03T00:00:00"]


@pytest.mark.parametrize("failing", [["13/2/2024", "2/13/2024"], ["60", "1/2/2024"]])
def test_a_refused_batch_leaves_no_memory(failing):
    parser = TimeParser()
    for batch in (failing, ["1/2/2024"], ["2024"]):
        with pytest.raises(InputError):
            read(batch, parser)


@pytest.mark.parametrize("zone", ["America/New_York", "Australia/Lord_Howe", "Asia/Kolkata"])
@pytest.mark.parametrize("year", [2024, 2050])
def test_local_times_agree_with_zoneinfo(zone, year):
    walls = [datetime(year, 1, 1) + timedelta(minutes=50 * i) for i in range(10_500)]
    expected = [iso(wall.replace(tzinfo=ZoneInfo(zone))) for wall in walls]
    assert read(walls, timezone=zone) == expected


def test_the_zone_applies_only_where_there_is_no_offset():
    texts = ["2024-11-03 01:30", "2024-03-10 02:30", "2024-03-10 02:30Z", "0"]
    assert read(texts, timezone="America/New_York") == [
        "2024-11-03T05:30:00",
        "2024-03-10T07:30:00",
        "2024-03-10T02:30:00",
        "1970-01-01T00:00:00",
    ]
    assert read([date(2024, 1, 1)], timezone="America/St_Johns") == ["2024-01-01T03:30:00"]


def test_a_stated_format():
    texts = ["1/2/2024", "30/2/2024", "1/2/2024 10:00", "NA", "2024-03-04"]
    assert read(texts, format="%d/%m/%Y") == [
        *("2024-02-01T00:00:00", "invalid", "invalid", "missing", "2024-03-04T00:00:00")
    ]
    assert read(["2024-060", "x"], format="%Y-%j") == ["2024-02-29T00:00:00", "invalid"]
    assert read([20240103, 202413], format="%Y%m%d") == ["2024-01-03T00:00:00", "invalid"]
    assert "'%d/%m/%Y'" in TimeParser("%d/%m/%Y").explain("x")


@pytest.mark.parametrize("form", ["", "dd/mm/yyyy", "%H:%M", "%Y %Q", "%Y %Y", "%Y-%M-%d", "%Y %I"])
def test_bad_formats(form):
    with pytest.raises(InputError, match="--time-format must be"):
        TimeParser(form)


@pytest.mark.parametrize("zone", ["", "Mars/Olympus", "Europe", "../x", "new york"])
def test_bad_zones(zone):
    with pytest.raises(InputError, match="America/New_York" if "york" in zone else "--timezone"):
        TimeParser(timezone=zone)


def test_zone_letters_are_explained():
    assert read(["2024-01-13 10:00 CST"]) == ["invalid"]
    assert "--timezone" in TimeParser().explain("2024-01-13 10:00 CST")
