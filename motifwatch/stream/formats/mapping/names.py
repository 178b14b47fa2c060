"""The usual names of columns. Only a name listed here is ever detected, so no label becomes a field."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from motifwatch.stream.formats.mapping.party_names import FIRST_PARTIES, PARTIES, Party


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


HEADERS = ("metadata", "meta", "header", "headers")
"""Objects beside a payload, which may hold its time and the name of its event."""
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
        "uetr payoutid instructionid endtoendid",
        *_FIRST_OPTIONAL["id"],
        _of_transactions("ref"),
        "transactionreference",
    ),
    "currency": ranks(
        *_FIRST_OPTIONAL["currency"],
        "isocurrencycode currencyiso tokeninfosymbol assetsymbol assetcode currencysymbol munt",
    ),
    "status": ranks(
        *_FIRST_OPTIONAL["status"], "newstatus statuscode statusvalue txsts outcome stage phase statut estado"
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
    FIRST_PARTIES,
    ranks(*_MOMENTS),
    ranks(_FIRST_DATES),
    _FIRST_OPTIONAL,
    re.compile(_WRAPPERS.format("")),
)
"""That of `rules = 1`. It must never change, since states that were built with it go on with it."""
VOCABULARY = Vocabulary(
    PARTIES,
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
    "transactionreference reference ref",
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
    *(
        f"{first}{joint}{second}{ending}"
        for pair in (("debit", "credit"), ("dr", "cr"), ("d", "c"), ("dbt", "cdt"), ("soll", "haben"))
        for first, second in (pair, pair[::-1])
        for joint in ("", "or")
        for ending in ("", "indicator", "ind", "flag", "code", "mark", "type", "kennzeichen")
    ),
    "afbij sh inout balanceimpact direction",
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
