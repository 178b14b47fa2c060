import json

import pytest

from motifwatch.errors import InputError
from tests.stream.formats.reading import decode, hops, lines, paid, read

OUT_AND_IN = ["me>shop 5", "boss>me 70"]
STATEMENTS = {
    "sign": "account,counterparty,time,amount\nme,shop,1,-5\nme,boss,2,70\n",
    "indicator": "Account,Counterparty,Time,Amount,Dr/Cr\nme,shop,1,5,D\nme,boss,2,70,C\n",
    "indicator beats sign": "account,counterparty,time,amount,direction\nme,shop,1,5,out\nme,boss,2,-70,in\n",
    "kind": "account_id,counterparty_id,time,amount,type\nme,shop,1,5,DEBIT\nme,boss,2,70,CREDIT\n",
    "sign beats kind": "account,counterparty,time,amount,type\nme,shop,1,-5,Card\n"
    "me,boss,2,70,Direct Debit\n",
    "kind beats sign": "account,counterparty,time,amount,type\nme,shop,1,5,Debit\nme,boss,2,-70,Credit\n",
    "two columns": "Account,Payee,Time,Debit,Credit\nme,shop,1,5,0\nme,boss,2,0,70\n",
    "credits first": "Account,Counterparty,Time,Money In,Money Out\nme,shop,1,,-5\nme,boss,2,70,\n",
    "source and payee": "Source,Payee,Time,Amount\nme,shop,1,-5\nme,boss,2,70\n",
    "suffix": "Account,Counterparty,Time,Amount\nme,shop,1,5.00 DR\nme,boss,2,70.00 CR\n",
    "Dutch": "Datum;Naam / Omschrijving;Rekening;Tegenrekening;Af Bij;Bedrag (EUR)\n"
    "20260316;shop;me;;Af;5,00\n20260317;The Boss;me;boss;Bij;70,00\n",
    "German": "Auftragskonto;Buchungstag;Beguenstigter/Zahlungspflichtiger;Kontonummer/IBAN;Betrag\n"
    "me;16.03.2026;Der Laden;shop;-5,00\nme;17.03.2026;Der Chef;boss;70,00\n",
    "Plaid": lines(
        *(
            {
                "account_id": "me",
                "name": name,
                "date": day,
                "amount": amount,
                "iso_currency_code": "USD",
                "pending_transaction_id": None,
            }
            for name, day, amount in (("shop", "2026-03-16", 5), ("boss", "2026-03-17", -70))
        )
    ),
    "Berlin Group": json.dumps(
        {
            "account": {"iban": "me"},
            "transactions": {
                "booked": [
                    {
                        "creditorName": "Shop",
                        "creditorAccount": {"iban": "shop"},
                        "bookingDate": "2026-03-16",
                        "transactionAmount": {"amount": "-5"},
                    }
                ],
                "pending": [
                    {
                        "debtorAccount": {"iban": "boss"},
                        "valueDate": "2026-03-17",
                        "transactionAmount": {"amount": "70"},
                    }
                ],
                "information": [
                    {
                        "creditorAccount": {"iban": "club"},
                        "valueDate": "2026-04-01",
                        "transactionAmount": {"amount": "-9"},
                    }
                ],
            },
        }
    ),
    "UK Open Banking": lines(
        *(
            {
                "AccountId": "me",
                "CreditDebitIndicator": side,
                "BookingDateTime": amount,
                "Amount": {"Amount": amount},
                role: {"Identification": name},
            }
            for side, amount, role, name in (
                ("Debit", 5, "CreditorAccount", "shop"),
                ("Credit", 70, "DebtorAccount", "boss"),
            )
        )
    ),
    "source and counterparty": "source_account,counterparty,t,amount,DR_CR_IND\n"
    "me,shop,1,5,D\nme,boss,2,70,C\n",
    "Venmo": "ID,Datetime,Type,Funding Source,From,To,Amount (total)\n"
    "1,1,Charge,x,shop,me,- $5.00\n2,2,Payment,x,boss,me,+ $70.00\n",
    "from and to, signed": "from,to,time,amount\nme,shop,1,-5\nboss,me,2,70\n",
    "from and to, with sides": "payer,payee,time,amount,direction\nme,shop,1,5,debit\nboss,me,2,70,credit\n",
    "from and to, in two columns": "sender,beneficiary,time,debit,credit\nme,shop,1,5,\nboss,me,2,,70\n",
    "one refund": "source_account,beneficiary_account,time,amount\nme,shop,1,-5\nboss,me,2,70\n",
}


@pytest.mark.parametrize("name", STATEMENTS)
def test_money_runs_from_payer_to_payee(tmp_path, name):
    assert paid(tmp_path, STATEMENTS[name]) == OUT_AND_IN


@pytest.mark.parametrize(
    ("text", "flag", "message", "mended", "settings"),
    [
        (
            "account,counterparty,time,amount\nme,shop,1,5\nboss,me,2,70\n",
            "",
            "src=account,dst=counterparty",
            "src=account,dst=counterparty",
            {},
        ),
        (
            "wer,wem,time,amount,d/c\nme,shop,1,5,D\nme,boss,2,70,C\n",
            "src=wer,dst=wem",
            "account=wer,counterparty=wem",
            "account=wer,counterparty=wem",
            {},
        ),
        (
            "wer,wem,time,amount,d/c\nme,shop,1,5,D\nboss,me,2,70,C\n",
            "src=wer,dst=wem",
            "direction=",
            "src=wer,dst=wem,direction=",
            {},
        ),
        (
            "source,recipient,time,debit,credit\nme,shop,1,5,\nme,boss,2,,70\n",
            "",
            "account=source",
            "account=source,counterparty=recipient",
            {},
        ),
        ("payee,time,amount\nshop,1,-5\nboss,2,70\n", "", "--statement-of", "", {"statement_of": "me"}),
        (
            "account,who,txn_id,time,amount\nme,shop,1,1,-5\nme,boss,2,2,70\n",
            "",
            "counterparty=COLUMN",
            "counterparty=who",
            {},
        ),
    ],
)
def test_what_the_input_cannot_settle_names_the_flag_that_does(
    tmp_path, text, flag, message, mended, settings
):
    with pytest.raises(InputError, match=message):
        paid(tmp_path, text, flag)
    assert paid(tmp_path, text, mended, **settings) == OUT_AND_IN


def test_a_message_cannot_lean_on_its_neighbours_for_a_sign():
    rows = [
        {"account": "me", "counterparty": other, "time": 1, "amount": amount}
        for other, amount in (("shop", -5), ("boss", 70))
    ]
    decoded = decode(*rows)
    assert (hops(decoded.edges), [fault.reason for fault in decoded.rejected]) == (
        OUT_AND_IN[:1],
        ["ambiguous"],
    )
    assert "direction=amount" in decoded.rejected[0].detail
    assert hops(decode(*rows, columns={"direction": "amount"}).edges) == OUT_AND_IN


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id,account,counterparty,date,amount\n1,a,b,2026-03-13,-5\n2,b,a,2026-03-16,5\n", ["a>b 5"]),
        ("account,counterparty,time,amount\na,b,1,-5\na,b,1,-5\nb,a,1,5\nb,a,1,5\n", ["a>b 5"] * 2),
        ("account,counterparty,date,amount\na,b,2026-03-01,-5\nb,a,2026-03-20,5\n", ["a>b 5"] * 2),
        ("account,counterparty,time,amount\na,b,1,-5\na,b,2,5\n", ["a>b 5", "b>a 5"]),
        ("id,account,counterparty,time,amount\n1,a,b,1,-5\n1,b,a,2,4.9\n", ["a>b 5"]),
        ("from,to,time,amount\na,b,1,-5\na,b,1,5\n", ["a>b 5"]),
        ("id,from,to,time,amount,type\n1,a,b,1,5,debit\n1,a,b,1,5,credit\n", ["a>b 5"]),
        ("id,from,to,time,amount,type\n1,a,b,1,5,debit\n2,a,b,1,5,credit\n", ["a>b 5"] * 2),
    ],
    ids=[
        "booked later",
        "twice",
        "weeks apart",
        "there and back",
        "less a fee",
        "from and to",
        "by kind",
        "two cards",
    ],
)
def test_a_payment_seen_from_both_sides_is_one_edge(tmp_path, text, expected):
    assert paid(tmp_path, text) == expected


@pytest.mark.parametrize(
    ("legs", "expected"),
    [
        ("a -5, b 5", ["a>b 5"]),
        ("a -100.1, b 98.03, fees 2.07", ["a>b 98.03", "a>fees 2.07"]),
        ("a -3, b -4, c 7", ["a>c 3", "b>c 4"]),
        ("a -3, b -4, c 4, d 3", ["a>d 3", "b>c 4"]),
        ("a -5, a -5, b 5, c 5", ["a>b 5", "a>c 5"]),
        ("a -10 EUR, b 11 USD", ["a>b 10"]),
        ("a -10 EUR, fx 10 EUR, fx -11 USD, b 11 USD", ["a>fx 10", "fx>b 11"]),
    ],
)
def test_a_ledgers_debits_pay_its_credits(tmp_path, legs, expected):
    rows = "".join(f"j1,1,{leg.replace(' ', ',')}\n" for leg in legs.split(", "))
    assert sorted(paid(tmp_path, f"journal_id,time,account,amount,currency\n{rows}")) == expected


def test_a_ledgers_lone_row_is_counted_and_told_of(tmp_path):
    text = "transaction_id,time,account,debit,credit\n1,1,a,5,\n2,2,c,9,\n1,1,b,,5\n"
    edges, report = read(tmp_path, text)
    assert (hops(edges), report.rows, report.duplicates, report.skipped) == (["a>b 5"], 3, 1, 1)
    assert "lack their other side" in report.notices[-1]


def test_a_ledgers_entries_within_their_transaction(tmp_path):
    entries = [
        {"id": f"e{side}", "account_id": name, "direction": side, "amount": 5}
        for name, side in (("b", "credit"), ("a", "debit"))
    ]
    assert paid(tmp_path, lines({"id": "t1", "effective_at": 1, "entries": entries})) == ["a>b 5"]


def test_one_row_without_a_side_costs_no_other(tmp_path):
    edges, report = read(tmp_path, STATEMENTS["indicator"] + "Total,,,75,\nme,club,3,9,\n")
    assert (hops(edges), report.reasons) == (OUT_AND_IN, {"missing_field": 1, "ambiguous": 1})


def test_named_columns_that_may_be_a_signed_statement_say_so_in_a_stream(caplog):
    row = {"account": "me", "counterparty": "shop", "time": 1, "amount": -5}
    assert hops(decode(row, columns={"src": "account", "dst": "counterparty"}).edges) == OUT_AND_IN[:1]
    assert "direction=amount" in caplog.text
