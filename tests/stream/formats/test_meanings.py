"""Statuses, units, zones and the spellings of accounts."""

import base64
import json

import pytest

from motifwatch.errors import InputError
from tests.stream.formats.reading import at, decode, hops, lines, paid, plain, read

PAYMENT = {"from": "a", "to": "b", "time": 1773500940}


@pytest.mark.parametrize(
    ("column", "stand", "fall"),
    [
        (
            "status",
            "COMPLETED|Pending|approved|PARTIALLY_REFUNDED|refund_failed|No Error|not declined|"
            "refund bounced|cancellation requested|ACSC|0|",
            "REVERSED|Expired|PAYMENT_FAILED|insufficientFunds|returned|REFUNDED|timed-out|not "
            "completed|RJCT",
        ),
        (
            "type",
            "transfer.completed|Refund|PaymentCreated|call|Cancellation fee",
            "payment.bounced|transfer.failed|com.bank.PaymentReversed|Approval|ApprovalForAll|"
            "delegatecall|staticcall|two_phase_voided",
        ),
        ("reverted", "false|0|", "true|1"),
    ],
)
def test_what_moved_no_money_is_skipped(column, stand, fall):
    words = [*stand.split("|"), *fall.split("|")]
    decoded = decode(*(PAYMENT | {column: word} for word in words))
    assert ([words[row] for row in decoded.rows], decoded.rejected) == (stand.split("|"), [])


def test_an_unknown_status_is_told_of_and_can_be_given_a_meaning(tmp_path):
    text = "from,to,time,amount,status\na,b,1,5,X9\nb,c,2,6,returned\n"
    assert "'X9' is not known" in read(tmp_path, text)[1].notices[0]
    assert paid(tmp_path, text, statuses={"x9": "failed", "Returned": "moved"}) == ["b>c 6"]
    assert paid(tmp_path, text, "status=") == ["a>b 5", "b>c 6"]


def test_on_ethereum_a_status_of_zero_or_an_error_is_a_failure(tmp_path):
    text = "hash,from,to,time,value,trace_address,error,status\n"
    text += "1,a,b,1,5,,,1\n2,b,c,2,5,,,0\n3,c,d,3,5,,Out of gas,\n"
    assert paid(tmp_path, text) == ["a>b 5"]


@pytest.mark.parametrize(
    ("fields", "amount", "currency"),
    [
        ({"amount_cents": 1250, "currency": "usd"}, 12.5, "USD"),
        ({"amountMinor": 1250, "currency": "JPY"}, 1250, "JPY"),
        ({"amount": {"minor_units": 1250, "currency": "Kwd"}}, 1.25, "KWD"),
        ({"amount_in_cents": 1250, "fee_amount": 3, "quantity": 2}, 12.5, ""),
        ({"value_wei": "2500000000000000000"}, 2.5, ""),
        ({"value": "0x10"}, 16, ""),
        ({"value": "2500000", "tokenDecimal": "6", "tokenSymbol": "stETH"}, 2.5, "stETH"),
        ({"instructedAmount": {"amount": "12.50", "currency": "EUR"}}, 12.5, "EUR"),
        ({"details": {"fee": {"amount": 1}, "amount": {"value": 12.5, "currency": "Euro"}}}, 12.5, "Euro"),
        ({"amount": {"currencyCode": "USD", "units": "12", "nanos": 500_000_000}}, 12.5, "USD"),
        ({"amount": {"value": "1250", "assetCode": "USD", "assetScale": 2}}, 12.5, "USD"),
        ({"amount": {"float": 12.5}}, 12.5, ""),
        ({"amount": 1250, "currency": "usd", "object": "transfer", "livemode": True}, 12.5, "USD"),
        ({"amount_money": {"amount": 1250, "currency": "USD"}}, 12.5, "USD"),
        ({"pspReference": "7", "amount": {"value": 1250, "currency": "EUR"}}, 12.5, "EUR"),
        (
            {"target_amount": 11, "target_currency": "USD", "source_amount": 10, "source_currency": "EUR"},
            10,
            "EUR",
        ),
        ({"fee_amount": 1, "fraud_amount": 2, "balance": {"amount": 3}, "risk": {"value": 4}}, None, ""),
    ],
)
def test_amounts_are_found_and_put_in_whole_units(fields, amount, currency):
    assert plain(decode(PAYMENT | fields).edges, "amount", "currency") == [(amount, currency)]


def test_the_setting_overrides_what_the_columns_say_of_decimals(tmp_path):
    assert paid(tmp_path, "from,to,time,amount\na,b,1,1250\n", amount_decimals="minor") == ["a>b 12.5"]
    text = "from,to,time,amount,decimals\na,b,1,12.5,6\n"
    with pytest.raises(InputError, match="--amount-decimals 0"):
        paid(tmp_path, text)
    assert paid(tmp_path, text, amount_decimals=0) == ["a>b 12.5"]


def test_input_without_amounts_says_so(tmp_path, caplog):
    assert "no amounts" in read(tmp_path, "from,to,time,amount\na,b,1,\n")[1].notices[0]
    decode(PAYMENT | {"amount": 1})
    assert not caplog.text
    decode(PAYMENT)
    assert "no amounts" in caplog.text


def test_a_decimal_in_base64_is_never_taken_for_a_number():
    (fault,) = decode({"op": "c", "after": PAYMENT | {"amount": "ABC4"}}).rejected
    assert "decimal.handling.mode" in fault.detail


def test_a_column_of_zones(tmp_path):
    zones = ["PDT", "Europe/Berlin", "+05:30", "GMT-3", ""]
    text = "from,to,date,time,Time Zone\n" + "".join(
        f"{n},b,2026-07-01,12:00,{z}\n" for n, z in enumerate(zones)
    )
    times = dict(plain(read(tmp_path, text)[0], "src", "time"))
    assert [times[str(n)] for n in range(5)] == [
        at(f"2026-07-01T{t}") for t in ("19:00", "10:00", "06:30", "15:00", "12:00")
    ]
    british = "from,to,time,tz\na,b,2026-07-01 12:00,BST\n"
    with pytest.raises(InputError, match=r"'BST' .* --timezone"):
        read(tmp_path, british)
    assert read(tmp_path, british, timezone="Europe/London")[0].time.tolist() == [at("2026-07-01T11:00")]
    assert read(tmp_path, british.replace(":00,", ":00Z,"))[0].time.tolist() == [at("2026-07-01T12:00")]


def test_days_and_a_count_of_the_time_of_day(tmp_path):
    rows = [
        {"from": "a", "to": "b", "booking_date": 20528, "booking_time": n}
        for n in (36_000_000, 36_000_000_000)
    ]
    expected = [at("2026-03-16T00:00:36"), at("2026-03-16T10:00")]
    assert read(tmp_path, lines(*rows))[0].time.tolist() == expected
    assert decode(*rows, time_unit="us").edges.time.tolist() == expected
    alone = decode(*rows)
    assert (alone.edges.time.tolist(), [fault.reason for fault in alone.rejected]) == (
        expected[1:],
        ["ambiguous"],
    )


@pytest.mark.parametrize(
    ("spellings", "account"),
    [
        (
            ["DE89 3704 0044 0532 0130 00", "de89370400440532013000", "DE89\xa03704 0044 0532 0130 00"],
            "DE89370400440532013000",
        ),
        (["Ana Lima", "Ana\xa0Lima", "Ana  Lima", "Ana \u200bLima"], "Ana Lima"),
        (["ab12cd34ef56ab78cd90ef12ab34cd56"], "ab12cd34ef56ab78cd90ef12ab34cd56"),
    ],
)
def test_one_account_has_one_spelling(spellings, account):
    assert decode(*(PAYMENT | {"from": each} for each in spellings)).edges.src.strings() == [account] * len(
        spellings
    )


@pytest.mark.parametrize(
    "record",
    [
        {
            "sender_name": "Ana",
            "sender_iban": "a",
            "receiver_name": "Ben",
            "receiver_account": "b",
            "amount": 5,
        },
        {"sender": "Ana", "sender_email": "a", "receiver": "Ben", "receiver_email": "b", "amount": 5},
        {"payer_iban": "a", "payer_name": "Ana", "payee_iban": "", "payee_name": "b", "amount": 5},
        {"source": "app", "destination": "core", "payload": {"from": "a", "to": "b", "amount": 5}},
        {"from": "a", "to": "b", "amount": 5, "data": {"from_account": "x", "to_account": "y", "amount": 9}},
        {"source": "app", "destination": "core", "body": json.dumps({"from": "a", "to": "b", "amount": 5})},
        {"data_base64": base64.b64encode(b'{"from":"a","to":"b","amount":5}').decode()},
        {"from": "a", "to": "b", "amount": 5, "memo": json.dumps({"from": "x", "to": "y", "amount": 9})},
    ],
    ids=range(8),
)
def test_the_parties_are_the_payments_own_and_by_their_identifiers(record):
    assert hops(decode(record | {"time": 1}).edges) == ["a>b 5"]


def test_json_in_a_memo_cannot_cost_the_payment():
    assert len(decode(PAYMENT | {"memo": '{"a":' * 40 + "1" + "}" * 40}).edges) == 1


def test_a_refusal_shows_paths_whole():
    name = "a_very_long_name_for_an_object." * 4 + "wer"
    assert name in decode({name: 1}).rejected[0].detail


def test_the_first_rules_keep_their_columns_and_spellings():
    record = {
        "sender_name": "Ana\xa0Lima",
        "sender_iban": "x",
        "receiver_name": "DE89 3704 0044 0532 0130 00",
        "receiver_account": "y",
        "time": 1,
        "value": 5000,
        "decimals": 3,
        "currency": "eur",
    }
    fields = ("src", "dst", "amount", "currency")
    assert plain(decode(record, rules=1).edges, *fields) == [
        ("Ana\xa0Lima", record["receiver_name"], 5000, "eur")
    ]
    assert plain(decode(record).edges, *fields) == [("x", "y", 5, "EUR")]


def test_a_stray_byte_does_not_make_mojibake_of_an_account(tmp_path):
    edges, report = read(tmp_path, "from,to,time\na,b,1\nMôté".encode() + b" \xeb,b,2\n")
    assert (edges.src.strings(), report.reasons) == (["a"], {"not_utf8": 1})


def test_a_point_that_could_group_thousands_is_told_of(tmp_path):
    assert "--decimal comma" in read(tmp_path, "from,to,time,amount\na,b,1,7.400\n")[1].notices[0]
    assert not read(tmp_path, lines(PAYMENT | {"amount": 7.401}))[1].notices


def test_pending_records_without_an_id_are_told_of(tmp_path):
    text = "reference,from,to,time,amount,status\np,a,b,1,5,pending\np,a,b,2,5,completed\n"
    assert "--columns id=COLUMN" in read(tmp_path, text)[1].notices[0]
    assert paid(tmp_path, text, "id=reference") == ["a>b 5"]
