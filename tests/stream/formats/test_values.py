from datetime import datetime, timedelta, timezone

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from motifwatch.errors import InputError
from motifwatch.stream.formats import readers
from motifwatch.stream.formats.text import opening
from motifwatch.stream.formats.values.identifiers import account_id
from motifwatch.times import HOUR, to_microseconds
from tests.stream.formats.reading import at, decode, read, rejected

SEEDED = settings(derandomize=True, deadline=None, max_examples=60)
MOMENT = at("2026-03-14T15:09:00")


def with_values(field, values, **options):
    return decode(*({"src": "a", "dst": "b", "time": 1, field: value} for value in values), **options)


def column(folder, name, values, **options):
    header, rest = ("src,dst,time", "a,b,1") if name == "amount" else ("src,dst", "a,b")
    return read(folder, f"{header},{name}\n" + "".join(f'{rest},"{value}"\n' for value in values), **options)


@pytest.fixture
def small_blocks(monkeypatch):
    """So that the rows which settle a question come in a later chunk than those which raise it."""
    monkeypatch.setattr(opening, "BLOCK_BYTES", 32)
    monkeypatch.setattr(readers, "_HEAD_BYTES", 64)


@pytest.mark.parametrize(
    "spelling",
    [
        *("2026-03-14T15:09:00Z", "2026-03-14 15:09", "2026/3/14 15:09:00", "2026-03-14T20:39:00+05:30"),
        *(
            "2026-03-14T10:09:00-0500",
            "2026-03-14 16:09:00+01",
            "2026-03-14 15:09:00 UTC",
            "20260314T150900Z",
        ),
        *("2026-03-14T16:09+01:00[Europe/Paris]", "2026-03-14 16:09:00 +0100 CET", "2026-03-14 11:09 EDT"),
        *(
            "14/03/2026 15:09",
            "3/14/2026 3:09:00 PM",
            "14.03.26 15:09",
            "14-Mar-2026 15:09",
            "14MAR2026:15:09:00",
        ),
        *("March 14th, 2026 at 3:09 pm", "Sat, 14 Mar 2026 15:09:00 GMT", "Sat Mar 14 15:09:00 UTC 2026"),
        *(
            "Mar-14-2026 03:09:00 PM +UTC",
            "2026年3月14日 15:09",
            "2026-03-14T15:09:00,000000999Z",
            "20260314150900",
        ),
        *(1773500940, 1773500940000, 1773500940000000, 1773500940000000999, "1773500940.0", "1.77350094E+09"),
        *("1,773,500,940", "1773500940,000"),
    ],
)
def test_spellings_of_a_time(spelling):
    assert with_values("time", [spelling]).edges.time.tolist() == [MOMENT]


@pytest.mark.parametrize(
    "spelling",
    [
        *("2026-02-29", "2026-13-01", "0000-00-00", "31/31/2026", "2026-03-14T25:00", "2026-03-14 10:00 IST"),
        *("15:09", "NaN", 10**30, 1e30, True, "2026-03-14T15:09:00+25:00", "9999-12-31T23:59:59-05:00"),
    ],
)
def test_what_is_no_time_is_rejected(spelling):
    assert [fault.reason for fault in with_values("time", [spelling]).rejected] == ["bad_time"]


@SEEDED
@given(
    st.lists(st.datetimes(datetime(1, 1, 2), datetime(9999, 12, 30)), min_size=1, max_size=9),
    st.integers(-1439, 1439),
    st.booleans(),
)
def test_iso_times_equal_the_standard_librarys(moments, minutes, beside_a_number):
    zoned = [moment.replace(tzinfo=timezone(timedelta(minutes=minutes))) for moment in moments]
    values = [moment.isoformat() for moment in moments + zoned] + ["0"] * beside_a_number
    expected = [*map(to_microseconds, moments + zoned)] + [0] * beside_a_number
    assert with_values("time", values).edges.time.tolist() == expected


def test_times_without_a_zone_follow_the_zones_summer_time():
    values = ["2026-01-10 12:00", "2026-07-10 12:00", "2026-07-10T12:00Z", 0]
    expected = [at("2026-01-10T11:00"), at("2026-07-10T10:00"), at("2026-07-10T12:00"), 0]
    assert with_values("time", values, timezone="Europe/Berlin").edges.time.tolist() == expected


@pytest.mark.parametrize(
    ("date", "clock"),
    [
        ("2026-03-14", "15:09:00"),
        ("14 Mar 2026", "3:09 PM"),
        ("20260314", "150900"),
        ("46095", "15:09"),
        ("2026-03-15", 1773500940),
    ],
)
def test_date_and_time_in_two_columns(date, clock):
    assert decode({"src": "a", "dst": "b", "date": date, "time": clock}).edges.time.tolist() == [MOMENT]


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(("last", "first"), [("25/12/2026", "2026-04-03"), ("12/25/2026", "2026-03-04")])
def test_the_last_row_settles_day_and_month_for_the_first(tmp_path, last, first):
    edges, _ = column(tmp_path, "date", ["03/04/2026"] * 20 + [last], strict=True)
    assert edges.time.tolist() == [at(first)] * 20 + [at("2026-12-25")]


@pytest.mark.parametrize("others", [[], ["25/12/2026", "12/25/2026"]])
def test_day_and_month_are_never_guessed(tmp_path, others):
    with pytest.raises(InputError, match=r"'03/04/2026' could have .* --date-order dmy"):
        column(tmp_path, "date", ["03/04/2026", *others])
    edges, report = column(tmp_path, "date", ["03/04/2026", *others], date_order="mdy")
    assert (edges.time[0], report.rejected) == (at("2026-03-04"), len(others) // 2)


def test_a_message_is_not_settled_by_its_neighbours():
    decoded = with_values("time", ["25/12/2026", "03/04/2026", "04/04/2026", 1773500940, 1773500940000])
    assert [(fault.row, fault.reason) for fault in decoded.rejected] == [(1, "ambiguous")]
    assert decoded.edges.time.tolist() == [at("2026-12-25"), at("2026-04-04"), MOMENT, MOMENT]


@pytest.mark.usefixtures("small_blocks")
def test_the_unit_is_the_whole_files(tmp_path):
    milliseconds = [*range(20), *range(10**12, 10**12 + 5)]
    edges, report = column(tmp_path, "time", [*milliseconds, 1773500940])
    assert edges.time.tolist() == [1000 * time for time in milliseconds]
    assert rejected(report) == [(27, "bad_time")]


@pytest.mark.parametrize(
    ("name", "values", "options", "expected", "notice"),
    [
        ("step", [1, 2.5], {}, [HOUR, 2.5 * HOUR], "hours"),
        ("step", [2], {"time_unit": "d"}, [48 * HOUR], None),
        ("time_ms", [5], {}, [5000], None),
        ("time", [20260314], {}, [at("2026-03-14")], None),
        ("time", [0, 20260314], {}, [0, 20260314_000000], None),
        ("timestamp", [46095.63125], {}, [MOMENT], "serial"),
        ("date", [46095], {}, [at("2026-03-14")], "serial"),
        ("time", [46095], {}, [46095_000000], "--time-unit excel"),
        ("date", ["26-03-14"], {"date_order": "ymd"}, [at("2026-03-14")], None),
    ],
)
def test_numbers_that_are_not_epoch_times(tmp_path, name, values, options, expected, notice):
    edges, report = column(tmp_path, name, values, **options)
    assert edges.time.tolist() == expected
    notices = [each for each in report.notices if "no amounts" not in each]
    assert notice in notices[0] if notice else not notices


@pytest.mark.parametrize(
    "spelling",
    [
        "1234567.5",
        "1,234,567.50",
        "1.234.567,50 €",
        "1\u202f234\u202f567,5",
        "CHF 1’234’567.50",
        "₹12,34,567.5",
        "1.2345675e6",
    ],
)
def test_spellings_of_an_amount(spelling):
    negatives = [f"-{spelling}", f"({spelling})", f"{spelling}-"]
    rows = [
        {"account": "a", "counterparty": "b", "time": 1, "amount": each} for each in (spelling, *negatives)
    ]
    edges = decode(*rows, columns={"direction": "amount"}).edges
    assert (edges.amount.tolist(), edges.src.strings()) == ([1234567.5] * 4, ["b", "a", "a", "a"])


@pytest.mark.parametrize(
    "spelling", ["NaN", "inf", "1e999", "about 5", "5k", "1,2,3", "1.2.3,4", "#DIV/0!", "(5", "5 6"]
)
def test_what_is_no_amount_is_rejected(spelling):
    assert [fault.reason for fault in with_values("amount", [spelling]).rejected] == ["bad_number"]


@SEEDED
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**100), 2**100), min_size=1)
)
def test_amounts_are_the_nearest_float(amounts):
    assert with_values("amount", amounts).edges.amount.tolist() == [abs(float(amount)) for amount in amounts]


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(
    ("first", "last", "expected"),
    [("1,234", "5.5", 1234), ("1,234", "5,5", 1.234), ("1.234", "5,5", 1234), ("1.234", "5", 1.234)],
)
def test_the_last_row_settles_the_decimal_mark_for_the_first(tmp_path, first, last, expected):
    edges, _ = column(tmp_path, "amount", [first] * 20 + [last])
    assert edges.amount.tolist().count(expected) == 20


@pytest.mark.parametrize(
    "text", ['src,dst,time,amount\na,b,1,"1,234"\n', "src;dst;time;amount\na;b;1;1.234\n"]
)
def test_a_decimal_mark_that_nothing_settles_is_asked_for(tmp_path, text):
    with pytest.raises(InputError, match="--decimal point or --decimal comma"):
        read(tmp_path, text)
    amounts = {read(tmp_path, text, decimal=mark)[0].amount[0] for mark in ("point", "comma")}
    assert amounts == {1234, 1.234}


def test_a_json_number_has_a_decimal_point_whatever_the_setting():
    assert with_values("amount", [1.234, "1.234"], decimal="comma").edges.amount.tolist() == [1.234, 1234]


def test_durations():
    decoded = with_values("duration", [90, "1m30s", "0:01:30", "90,0", None, -1, "long"])
    assert decoded.edges.duration.tolist() == [90_000_000] * 4 + [-1]
    assert [fault.reason for fault in decoded.rejected] == ["bad_number"] * 2
    assert with_values("duration_ms", [90]).edges.duration.tolist() == [90_000]


@pytest.mark.parametrize(
    ("written", "kept"),
    [
        ("007", "007"),
        ("1e5", "1e5"),
        ("Ab", "Ab"),
        (" a b\0", "a b"),
        ("0XaBc", "0xabc"),
        ("0xAbG", "0xAbG"),
        ("Ab" * 20, "ab" * 20),
    ],
)
def test_accounts_stay_as_written_but_for_padding_and_the_case_of_hex(written, kept):
    assert with_values("src", [written]).edges.src.strings() == [kept] == [account_id(written)]


@SEEDED
@given(
    st.lists(st.text('0xXaFg =\t"é\u0301\xa0\0\x10', min_size=1, max_size=7).filter(account_id), min_size=1)
)
def test_the_kernel_spells_accounts_as_account_id_does(accounts):
    assert with_values("src", accounts).edges.src.strings() == list(map(account_id, accounts))
