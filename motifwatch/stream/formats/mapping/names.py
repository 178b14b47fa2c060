"""The usual names of columns. Only a name listed here is ever detected, so no label becomes a field."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple


def words(name: str) -> list[str]:
    """`nameOrig`, `name_orig` and `Name Orig (masked)` are all name, orig."""
    plain = re.sub(r"[\u0300-\u036f]|\(.*?\)|\[.*?\]", "", unicodedata.normalize("NFKD", name))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())


@lru_cache(4096)
def key(name: str) -> str:
    return "".join(words(name))


def ranks(*tiers: str) -> dict[str, int]:
    """Names, from lists of them, best first."""
    return {name: rank for rank, name in enumerate(dict.fromkeys(" ".join(tiers).split()))}


def best(keys: Mapping[int, str], ranked: Mapping[str, int]) -> int | None:
    """The column whose key ranks highest."""
    return min(((ranked[key], column) for column, key in keys.items() if key in ranked), default=(0, None))[1]


class Party(NamedTuple):
    """What a column's name says about the account in it."""

    field: str
    family: int
    """Names that go together, such as from and to, share this."""
    noun: int
    """Lower is surer to identify an account: an account number comes before a name."""


Sides = Sequence[tuple[str, str]]
_FIRST_SIDES = (
    ("src", "dst"),
    ("from", "to"),
    ("source src origin orig", "target tgt destination dest dst"),
    ("sender sending", "receiver receiving recipient"),
    ("payer payor", "payee"),
    ("originator orig remitter ordering sender", "beneficiary bene benef"),
    ("debtor dbtr", "creditor cdtr"),
    ("debit", "credit"),
    ("rater", "ratee"),
    ("caller", "callee"),
    ("buyer", "seller"),
    ("von absender auftraggeber zahler", "an nach empfanger empfaenger begunstigter"),
    ("emetteur expediteur", "beneficiaire destinataire"),
    ("origen ordenante remitente", "destino beneficiario destinatario"),
)
_SIDES = (
    _FIRST_SIDES[0],
    ("from", "to txto"),
    *_FIRST_SIDES[2:],
    ("txfrom", "txto"),
    ("debited", "credited"),
    ("debitparty", "creditparty"),
    ("zahlungspflichtiger", "zahlungsempfanger zahlungsempfangerin zahlungsempfaenger"),
    ("pagador", "recebedor favorecido"),
)
_FIRST_NOUNS = (
    "account acct acc accountid acctid accid accountnumber accountno accountnum acctno konto compte cuenta",
    "iban accountiban acctidiban",
    "wallet walletid walletaddress",
    "id nodeid userid customerid",
    "",
    "address addr node user customer",
    "name accountname",
)
_NOUNS = (
    f"{_FIRST_NOUNS[0]} accountaccountnumber accountidentification accountidentifier accountuuid kontonummer",
    f"{_FIRST_NOUNS[1]} accountidiban accountbban bban acctidothrid clabe",
    f"{_FIRST_NOUNS[2]} vpa upiid cardnumber pan publickey pubkey",
    f"{_FIRST_NOUNS[3]} uuid identifier partyid partyidinfopartyidentifier partyidentifier number",
    "email emailaddress phone phonenumber msisdn accountmsisdn mobile username handle",
    "",
    f"{_FIRST_NOUNS[5]} useraccount fsp",
    f"{_FIRST_NOUNS[6]} fullname displayname nm naam",
)
BARE, NAME = 5, 7
"""The ranks of no noun and of a name. What ranks before `BARE` is an identifier."""


def _parties(sides: Sides, nouns: Sequence[str]) -> dict[str, set[Party]]:
    parties: dict[str, set[Party]] = {}
    for family, pair in enumerate(sides):
        for field, side in (
            (f, s) for f, names in zip(("src", "dst"), pair, strict=True) for s in names.split()
        ):
            for rank, tier in enumerate(nouns):
                for noun in tier.split() or [""]:
                    for name in (side + noun, noun + side):
                        parties.setdefault(name, set()).add(Party(field, family, rank))
    return parties


def _payers_and_payees(sides: Sides, nouns: Sequence[str]) -> dict[str, set[Party]]:
    parties = _parties(sides, nouns)
    # Alone, these two hold amounts.
    del parties["debit"], parties["credit"]
    parties["src"], parties["dst"] = {Party("src", 0, -1)}, {Party("dst", 0, -1)}
    for family, pair in enumerate(("u v", "node1 node2", "id1 id2", "nodea nodeb"), len(sides)):
        for field, name in zip(("src", "dst"), pair.split(), strict=True):
            parties[name] = {Party(field, family, len(nouns))}
    return parties


def _statement_parties() -> dict[str, set[Party]]:
    """The statement's own account stands as `src`, and the other party as `dst`."""
    others = (
        "counterparty counter counterpart contra other otherparty partner cpty payee merchant beneficiary "
        "tegenpartij zahlungsbeteiligter contrepartie contraparte"
    )
    parties = _parties([("own our my holder", others)], _NOUNS)
    for field, rank, names in (
        ("src", 0, _NOUNS[0] + " rekening rekeningnummer auftragskonto ledgeraccountid accountcode"),
        ("src", 1, "iban accountiban ibanbban ibanauftragskonto"),
        ("src", 2, "wallet walletid walletaddress"),
        ("src", 4, "customerid userid"),
        ("src", NAME, "accountname accountholder"),
        ("dst", 0, "tegenrekening gegenkonto offsetaccount"),
        ("dst", 1, "tegenrekeningibanbban tegenrekeningiban kontonummeriban"),
        (
            "dst",
            NAME,
            "beguenstigterzahlungspflichtiger begunstigterzahlungspflichtiger auftraggeberempfanger",
        ),
        ("dst", NAME, "payeepayer payerpayee naamomschrijving"),
    ):
        parties |= {name: {Party(field, 0, rank)} for name in names.split()}
    for word in ("own", "our", "my", "holder", "counter", "other", "contra"):
        del parties[word]
    return parties


STATEMENT_PARTIES = _statement_parties()
BANKS = {
    side + noun: field
    for sides in _FIRST_SIDES
    for field, names in zip(("src", "dst"), sides, strict=True)
    for side in names.split()
    for noun in ("bank", "bankid", "bankcode", "sortcode")
}
BARE_ACCOUNTS = {"account", "account1", "account2", "accountnumber"}
PAYLOADS = {"data", "payload", "body", "content", "detail", "details", "message", "event", "value", "object"}

_TRANSACTION = ("transaction", "tx", "txn", "trx", "trans", "tran", "transfer", "payment")
_EVENTS = (
    "",
    *_TRANSACTION,
    *("event", "unix", "epoch", "block", "execution", "executed", "booking", "booked", "posting", "posted"),
    *("occurred", "start", "sent", "created", "creation", "settlement", "value"),
)
_LATER_EVENTS = ("initiated", "started", "effective", "entry", "processed", "completed", "settled", "updated")


def _of_events(*nouns: str, events: Sequence[str] = _EVENTS) -> str:
    return " ".join(event + noun for event in events for noun in nouns if event or noun not in ("at", "on"))


def _of_transactions(*nouns: str) -> str:
    return " ".join(thing + noun for noun in nouns for thing in _TRANSACTION)


CLOCKS = ranks(_of_events("time"), "uhrzeit zeit heure hora")
_FIRST_DATES = _of_events("date", "dt") + " datum buchungstag buchungsdatum fecha"
DATES = ranks(_FIRST_DATES, _of_events("date", events=_LATER_EVENTS), "boekdatum transactiedatum")
_MOMENTS = (
    "timestamp unixtimestamp",
    _of_events("timestamp", "datetime", "time", "ts", "at"),
    "epoch zeitstempel zeitpunkt t when",
    _FIRST_DATES,
    "created uhrzeit zeit seconds step timestep day hour",
)
COUNTERS = {"step": "h", "timestep": "h", "hour": "h", "day": "d"}
UNIT_WORDS = {
    word: unit
    for unit, names in {
        "ns": "ns nanos nanoseconds",
        "us": "us micros microseconds",
        "ms": "ms millis milliseconds",
        "s": "s sec secs seconds",
        "m": "min mins minutes",
        "h": "h hours",
        "d": "days",
    }.items()
    for word in names.split()
}
ZONE_WORDS = {"utc", "gmt", "iso"}

_FIRST_OPTIONAL = {
    "id": ranks(_of_transactions("id", "uuid", "number", "no"), "id edgeid uetr uuid eventid"),
    "amount": ranks(
        "amount amt amountpaid",
        _of_transactions("amount", "amt", "value"),
        "amountvalue amountamount baseamt value tokenvalue amountsent amountreceived amountusd amounteur",
        "amountgbp usdamount valueusd quantity sum betrag montant importe monto bedrag",
    ),
    "currency": ranks(
        "currency ccy currencycode",
        _of_transactions("currency"),
        "amountcurrency amountccy tokensymbol asset token symbol tokenaddress wahrung waehrung devise moneda",
    ),
    "duration": ranks("duration callduration dauer"),
    "kind": ranks("kind", _of_transactions("type", "kind"), "type edgetype paymentformat paymentmethod"),
    "sign": ranks("sign rating"),
    "status": ranks("status", _of_transactions("status", "state"), "state result"),
}
_OPTIONAL = _FIRST_OPTIONAL | {
    # An id that lasts through a payment's life goes before the id of a row or an event.
    "id": ranks(
        _of_transactions("id", "uuid", "number", "no"),
        "uetr payoutid instructionid",
        *_FIRST_OPTIONAL["id"],
        _of_transactions("ref"),
        "transactionreference",
    ),
    "currency": ranks(
        *_FIRST_OPTIONAL["currency"],
        "isocurrencycode currencyiso tokeninfosymbol assetsymbol assetcode currencysymbol munt",
    ),
    "status": ranks(
        *_FIRST_OPTIONAL["status"], "newstatus statuscode statusvalue txsts outcome statut estado"
    ),
    "zone": ranks("timezone tz timezoneid utcoffset tzoffset zeitzone"),
    "decimals": ranks(
        "decimals tokendecimal tokendecimals tokeninfodecimals assetdecimals assetscale amountdecimals",
        "amountscale amountexponent currencyexponent currencydecimals",
    ),
    "original_id": ranks(
        "pendingid",
        _of_transactions("pendingid"),
        *(
            f"{link}{thing}id"
            for link in ("pending", "original", "reversed", "reverses", "reversalof")
            for thing in (*_TRANSACTION, "")
        ),
        "reversalof reverses",
    ),
}


class Vocabulary(NamedTuple):
    parties: dict[str, set[Party]]
    times: dict[str, int]
    dates: dict[str, int]
    optional: dict[str, dict[str, int]]
    type_wrappers: re.Pattern[str]
    """MongoDB's and Avro's JSON wrap a value in an object that names its type."""


_WRAPPERS = r"\.(\$date|\$oid|\$number[A-Z][a-z]+|string|long|double{})(?=\.|$)"
FIRST_VOCABULARY = Vocabulary(
    _payers_and_payees(_FIRST_SIDES, _FIRST_NOUNS),
    ranks(*_MOMENTS),
    ranks(_FIRST_DATES),
    _FIRST_OPTIONAL,
    re.compile(_WRAPPERS.format("")),
)
"""That of `rules = 1`. It must never change, since states that were built with it go on with it."""
VOCABULARY = Vocabulary(
    _payers_and_payees(_SIDES, _NOUNS),
    ranks(
        *_MOMENTS,
        _of_events("on"),
        "createtime",
        _of_events("timestamp", "datetime", "time", "at", "on", events=_LATER_EVENTS),
        *DATES,
    ),
    DATES,
    _OPTIONAL,
    re.compile(_WRAPPERS.format("|int|float|boolean|bytes")),
)

HASHES = ranks(_of_transactions("hash"), "hash parenttransactionhash parenttxhash")
PLACES_IN_HASH = ranks("logindex evtindex traceid traceaddress outputindex vout")
JOURNALS = ranks(
    _of_transactions("id", "uuid", "number", "no", "ref"),
    "ledgertransactionid journalid journalentryid journalno journal txnidx voucher voucherno documentno",
    "transactionreference",
)
"""What ties a ledger's rows together."""
VALUES_IN_AND_OUT = (("valuein", "valueout"),)
DEBITS = ranks(
    "debit debits debitamount amountdebit debitamt dr withdrawal withdrawals withdrawalamount withdrawalamt",
    "paidout moneyout amountout outflow soll af debe",
)
CREDITS = ranks(
    "credit credits creditamount amountcredit creditamt cr deposit deposits depositamount depositamt",
    "paidin moneyin amountin inflow haben bij haber",
)
DIRECTIONS = ranks(
    "creditdebitindicator debitcreditindicator cdtdbtind debitcredit creditdebit debitorcredit creditordebit",
    "drcr crdr dc cd drcrindicator dcindicator drcrflag debitcreditflag debitcreditcode debitcreditmark",
    "afbij sollhaben sollhabenkennzeichen sh inout balanceimpact direction",
    _of_transactions("direction"),
    "entrydirection entryside side entrytype postingtype umsatztyp indicator",
)
EVENT_NAMES = {"type", "eventtype", "event", "eventname", "detailtype", "action", "calltype"}
"""Columns that may say what happened to a payment, whichever column is its kind."""
FAILURE_FLAGS = {"iserror", "failed", "isfailed"}
SUCCESS_FLAGS = {"success", "issuccess", "successful", "receiptstatus", "txreceiptstatus"}
UNDONE_FLAGS = {
    "reverted",
    "isreverted",
    "reversed",
    "isreversed",
    "voided",
    "isvoid",
    "cancelled",
    "canceled",
}
