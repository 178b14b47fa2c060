import pytest

from motifwatch.errors import InputError
from motifwatch.stream.formats.mapping.column_map import Request
from motifwatch.stream.formats.mapping.columns import map_columns
from motifwatch.stream.formats.settings import InputSettings, parse_columns
from tests.stream.formats.reading import plain, read


def mapped(header, flag="", extra_columns=()):
    request = Request(InputSettings(columns=parse_columns(flag)), extra_columns=extra_columns)
    return map_columns(header.split(","), request).described()


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("SRC,DST,TIME", "src=SRC,dst=DST,time=TIME"),
        ("source,sender,receiver,created_at", "src=sender,dst=receiver,time=created_at"),
        ("Payer Name,Payer IBAN,Payee Name,Payee IBAN,ts", "src=Payer IBAN,dst=Payee IBAN,time=ts"),
        ("accountFrom,accountTo,Value Date,Booking Date", "src=accountFrom,dst=accountTo,time=Booking Date"),
        ("time,date,from,to", "src=from,dst=to,time=date+time"),
        ("DateTime,UnixTimestamp,from,to", "src=from,dst=to,time=UnixTimestamp"),
        (
            "Debit Account,Credit Account,t,Debit,Credit",
            "src=Debit Account,dst=Credit Account,time=t,amount=Debit+Credit",
        ),
        ("From Bank,Account,To Bank,Account,t", "src=From Bank+Account,dst=To Bank+Account,time=t"),
        ("t,Account,To Bank,Account,From Bank", "src=From Bank+Account,dst=To Bank+Account,time=t"),
        (
            "id,source,time,data.payer.id,data.payee.id,data.amount.value,data.amount.currency",
            "src=data.payer.id,dst=data.payee.id,time=time,id=id,amount=data.amount.value,"
            "currency=data.amount.currency",
        ),
    ],
)
def test_usual_names_are_found(header, expected):
    assert mapped(header) == parse_columns(expected)


def test_no_label_becomes_a_field():
    labels = (
        "pattern,typology,isFraud,isFlaggedFraud,Is Laundering,Laundering_type,is_sar,alert_id,alert_type,"
    )
    labels += "label,class,fraud_type,fraud_date,pattern_id"
    assert set(mapped(f"{labels},src,dst,time")) == {"src", "dst", "time"}
    assert set(mapped("src,dst,time,type,id", extra_columns=("type", "id"))) == {"src", "dst", "time"}


def test_the_flag_overrides_some_fields_and_leaves_the_rest_to_detection():
    header = "from,to,Who,time,amount,Net (a+b),type"
    assert mapped(header, "dst=who,amount=Net (a+b),kind=") == parse_columns(
        "src=from,dst=Who,time=time,amount=Net (a+b)"
    )


@pytest.mark.parametrize("second", ["No", "No.1", "4"])
def test_an_account_is_made_of_bank_and_number(tmp_path, second):
    columns = parse_columns(f"src=Out+No, dst=In+{second}")
    edges, report = read(tmp_path, "Out,No,In,No,time\n01,7,02,7,1\n01,,02,8,2\n", columns=columns)
    assert plain(edges, "src", "dst") == [("01:7", "02:7")]
    assert report.reasons == {"missing_field": 1}


@pytest.mark.parametrize(
    ("text", "flag", "message"),
    [
        ("wer,wem,wann\na,b,1\n", "", "The columns are: wer, wem, wann.*--columns src=COLUMN,dst=COLUMN"),
        ("src,dst,wann\na,b,1\n", "", "The columns are: src, dst, wann.*--columns time=COLUMN"),
        (
            "from,to,source,target,t\na,b,c,d,1\n",
            "",
            "'src=from,dst=to' or --columns 'src=source,dst=target'",
        ),
        ("src,dst,time\na,b,1\n", "src=payer", "no column 'payer' for src. The columns are: src, dst, time"),
        ("src,dst,time\na,b,1\n", "amount=sum", "no column 'sum'"),
        ('{"src":"a","dst":"b","time":1}', "amount=sum", "no column 'sum'"),
        ('{"rows": [{"wer":"a","wem":"b"}]}', "", r"The columns are: rows\[0\].wer, rows\[0\].wem"),
    ],
)
def test_where_it_cannot_tell_it_lists_the_columns_and_shows_the_flag(tmp_path, text, flag, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, columns=parse_columns(flag))


@pytest.mark.parametrize(
    ("column", "moved", "failed"),
    [
        ("Status", "", "Error(0)"),
        ("status", "settled", "DECLINED"),
        ("isError", "0", "1"),
        ("success", "true", "false"),
    ],
)
def test_failed_transfers_are_skipped_and_counted(tmp_path, column, moved, failed):
    edges, report = read(tmp_path, f"from,to,time,{column}\na,b,1,{moved}\nb,c,2,{failed}\nc,,3,{failed}\n")
    assert (edges.src.strings(), report.skipped, report.rejected) == (["a"], 2, 0)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"columns": {"amout": "x"}}, "did you mean amount"),
        ({"time_unit": "weeks"}, "time_unit"),
        ({"timezone": "../Mars"}, "Europe/Berlin"),
        ({"encoding": "rot13"}, "cp1252"),
        ({"max_depth": 0}, "out of range"),
    ],
)
def test_a_wrong_setting_says_what_is_right(wrong, message):
    with pytest.raises(InputError, match=message):
        InputSettings(**wrong)


def test_flags_lie_over_the_settings():
    settings = InputSettings(columns={"src": "a", "dst": "b"}, strict=True)
    merged = settings.with_flags(columns="dst=Name, first", strict=False, time_unit="h")
    assert merged == InputSettings(columns={"src": "a", "dst": "Name, first"}, strict=True, time_unit="h")
