"""The usual names of columns. Only a name listed here is ever detected, so no label becomes a field."""

import re
import unicodedata
from typing import NamedTuple


def words(name: str) -> list[str]:
    """`nameOrig`, `name_orig` and `Name Orig (masked)` are all name, orig."""
    plain = re.sub(r"[\u0300-\u036f]|\(.*?\)|\[.*?\]", "", unicodedata.normalize("NFKD", name))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())


def key(name: str) -> str:
    return "".join(words(name))


def _ranks(*tiers: str) -> dict[str, int]:
    """Names, from lists of them, best first."""
    return {name: rank for rank, name in enumerate(dict.fromkeys(" ".join(tiers).split()))}


class Party(NamedTuple):
    """What a column's name says about the account in it."""

    field: str
    family: int
    """Names that go together, such as from and to, share this."""
    noun: int
    """Lower is surer to identify an account: an account number comes before a name."""


_SIDES = (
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
_NOUNS = (
    "account acct acc accountid acctid accid accountnumber accountno accountnum acctno konto compte cuenta",
    "iban accountiban acctidiban",
    "wallet walletid walletaddress",
    "id nodeid userid customerid",
    "",
    "address addr node user customer",
    "name accountname",
)


def _parties() -> dict[str, set[Party]]:
    parties: dict[str, set[Party]] = {}
    for family, sides in enumerate(_SIDES):
        for field, side in (
            (f, s) for f, names in zip(("src", "dst"), sides, strict=True) for s in names.split()
        ):
            for rank, nouns in enumerate(_NOUNS):
                for noun in nouns.split() or [""]:
                    for name in (side + noun, noun + side):
                        parties.setdefault(name, set()).add(Party(field, family, rank))
    # Alone, these two hold amounts.
    del parties["debit"], parties["credit"]
    parties["src"], parties["dst"] = {Party("src", 0, -1)}, {Party("dst", 0, -1)}
    for family, pair in enumerate(("u v", "node1 node2", "id1 id2", "nodea nodeb"), len(_SIDES)):
        for field, name in zip(("src", "dst"), pair.split(), strict=True):
            parties[name] = {Party(field, family, len(_NOUNS))}
    return parties


PARTIES = _parties()
BANKS = {
    side + noun: field
    for sides in _SIDES
    for field, names in zip(("src", "dst"), sides, strict=True)
    for side in names.split()
    for noun in ("bank", "bankid", "bankcode", "sortcode")
}
BARE_ACCOUNTS = {"account", "account1", "account2", "accountnumber"}

_TRANSACTION = ("transaction", "tx", "txn", "trx", "trans", "tran", "transfer", "payment")
_EVENTS = (
    "",
    *_TRANSACTION,
    *("event", "unix", "epoch", "block", "execution", "executed", "booking", "booked", "posting", "posted"),
    *("occurred", "start", "sent", "created", "creation", "settlement", "value"),
)


def _of_events(*nouns: str) -> str:
    return " ".join(event + noun for event in _EVENTS for noun in nouns if event or noun not in ("at", "on"))


def _of_transactions(*nouns: str) -> str:
    return " ".join(thing + noun for noun in nouns for thing in _TRANSACTION)


CLOCKS = _ranks(_of_events("time"), "uhrzeit zeit heure hora")
DATES = _ranks(_of_events("date", "dt"), "datum buchungstag buchungsdatum fecha")
TIMES = _ranks(
    "timestamp unixtimestamp",
    _of_events("timestamp", "datetime", "time", "ts", "at"),
    "epoch zeitstempel zeitpunkt t when",
    *DATES,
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

OPTIONAL = {
    "id": _ranks(_of_transactions("id", "uuid", "number", "no"), "id edgeid uetr uuid eventid"),
    "amount": _ranks(
        "amount amt amountpaid",
        _of_transactions("amount", "amt", "value"),
        "amountvalue amountamount baseamt value tokenvalue amountsent amountreceived amountusd amounteur",
        "amountgbp usdamount valueusd quantity sum betrag montant importe monto bedrag",
    ),
    "currency": _ranks(
        "currency ccy currencycode",
        _of_transactions("currency"),
        "amountcurrency amountccy tokensymbol asset token symbol tokenaddress wahrung waehrung devise moneda",
    ),
    "duration": _ranks("duration callduration dauer"),
    "kind": _ranks("kind", _of_transactions("type", "kind"), "type edgetype paymentformat paymentmethod"),
    "sign": _ranks("sign rating"),
    "status": _ranks("status", _of_transactions("status", "state"), "state result"),
}
HASHES = _ranks(_of_transactions("hash"), "hash parenttransactionhash parenttxhash")
PLACES_IN_HASH = _ranks("logindex evtindex traceid traceaddress outputindex vout")
AMOUNTS_IN_AND_OUT = (("valuein", "valueout"), ("amountin", "amountout"), ("debit", "credit"))
FAILURE_FLAGS = {"iserror", "failed", "isfailed"}
SUCCESS_FLAGS = {"success", "issuccess", "successful", "receiptstatus", "txreceiptstatus"}
TYPE_WRAPPERS = re.compile(r"\.(\$date|\$oid|\$number[A-Z][a-z]+|string|long|double)(?=\.|$)")
"""MongoDB's and Avro's JSON wrap a value in an object that names its type."""
