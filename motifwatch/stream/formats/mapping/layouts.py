"""The systems whose records mean more than their names say. All other layouts need no entry here.

A pattern matches the end of a column's path, in which each step is spelled as `names.key` spells it.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from motifwatch.stream.formats.mapping.column_map import MANY, ONE, Parties, Signal
from motifwatch.stream.formats.mapping.names import key


@dataclass(frozen=True)
class KnownLayout:
    name: str
    signature: Sequence[str]
    """It has a column for each of these patterns."""
    fields: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Patterns, best first. For a party, the later ones stand in where the first is empty."""
    signals: Mapping[str, Signal] = field(default_factory=dict)
    parties: Parties = "from_to"
    complete: bool = False
    """No further field is looked for by its usual names."""
    credit_sign: int = 0
    amount_decimals: int | str | None = None
    reversed_kinds: tuple[str, ...] = ()


_ISO_VALUE = r"(\.(amt|value|amount|text|))*"
_ISO_CURRENCY = r"(\.amt)*\.(ccy|currency)"
_ISO_TRANSFER = r"(cdttrftxinf|drctdbttxinf)\."


def _iso_party(role: str, under: str) -> list[str]:
    paths = (
        "acct.id.iban",
        "acct.id.othr.id",
        "acct.prxy.id",
        "(.pty)?.id.(org|prvt)id.othr.id",
        "(.pty)?.nm",
    )
    return [under + role + path.replace(".", r"\.") for path in (*paths, ".fininstnid.bic(fi)?")]


def _iso_sums(*elements: str) -> dict[str, list[str]]:
    return {
        "amount": [element + _ISO_VALUE for element in elements],
        "currency": [element + _ISO_CURRENCY for element in elements],
    }


LAYOUTS = (
    KnownLayout(
        "ISO 20022 status report or return",
        [r"(txinfandsts|txinf)\.orgnl(uetr|txid|endtoendid)"],
        {
            "id": ["orgnluetr", "orgnltxid", "orgnlendtoendid"],
            "time": [r"grphdr\.credttm"],
            "status": ["txsts"],
        },
        {r"txinf\.(rtrdintrbksttlmamt|rvsdintrbksttlmamt)" + _ISO_VALUE: "failed_if_set"},
        parties="none",
        complete=True,
    ),
    KnownLayout(
        "ISO 20022 transfer",
        [_ISO_TRANSFER + r"(dbtr|cdtr)(acct)?\..*"],
        {
            "src": _iso_party("dbtr", r"(cdttrftxinf|drctdbttxinf|pmtinf)\."),
            "dst": _iso_party("cdtr", r"(cdttrftxinf|drctdbttxinf|pmtinf)\."),
            "time": ["accptncdttm", r"grphdr\.credttm", "intrbksttlmdt", "credttm"],
            "id": [r"pmtid\.uetr", r"pmtid\.txid", r"pmtid\.endtoendid"],
            **_iso_sums(_ISO_TRANSFER + "intrbksttlmamt", _ISO_TRANSFER + r"(amt\.)?instdamt"),
        },
        complete=True,
    ),
    KnownLayout(
        "ISO 20022 statement",
        [r"ntry\.cdtdbtind"],
        {
            "account": [r"acct\.id\.iban", r"acct\.id\.othr\.id"],
            "src": _iso_party("dbtr", r"rltdpties\."),
            "dst": _iso_party("cdtr", r"rltdpties\."),
            "time": ["accptncdttm", r"bookgdt\.dttm", r"bookgdt\.dt", r"valdt\.dt(tm)?"],
            "id": [
                r"refs\.uetr",
                r"refs\.txid",
                r"refs\.endtoendid",
                r"refs\.acctsvcrref",
                "acctsvcrref",
                "ntryref",
            ],
            "direction": [r"txdtls\.cdtdbtind", r"ntry\.cdtdbtind"],
            "status": [r"ntry\.sts(\.cd)?"],
            **_iso_sums(
                r"txdtls\.amt", r"txdtls\.amtdtls\.txamt", r"ntry\.amt", r"txdtls\.amtdtls\.instdamt"
            ),
        },
        {"rvslind": "failed_if_true", r"rtrinf\.rsn\.(cd|prtry)": "failed_if_set"},
        parties="statement",
        complete=True,
    ),
    KnownLayout(
        "Berlin Group statement",
        [r"transactionamount\.amount", r"(debtor|creditor)(account\..*|name)", "(booking|value)date(time)?"],
        {
            "account": [r"account\.(iban|bban|msisdn|maskedpan)"],
            "src": [r"debtoraccount\.iban", r"debtoraccount\.(bban|msisdn|maskedpan)", "debtorname"],
            "dst": [r"creditoraccount\.iban", r"creditoraccount\.(bban|msisdn|maskedpan)", "creditorname"],
        },
        parties="statement",
        credit_sign=1,
    ),
    KnownLayout(
        "UK Open Banking statement",
        ["accountid", "creditdebitindicator", "bookingdatetime", r"amount\.amount"],
        {
            "account": ["accountid"],
            "src": [r"debtoraccount\.identification", r"debtoraccount\.name", "merchantname"],
            "dst": [r"creditoraccount\.identification", r"creditoraccount\.name", "merchantname"],
        },
        parties="statement",
    ),
    KnownLayout(
        "Mojaloop fulfilment",
        [r"content\.payload\.(transferstate|errorinformation\.errorcode)"],
        {
            "id": [r"content\.uriparams\.id", "^id"],
            "time": [r"event\.createdat"],
            "status": ["transferstate"],
        },
        {r"errorinformation\.errorcode": "failed_if_set"},
        parties="none",
        complete=True,
    ),
    KnownLayout(
        "Mojaloop",
        [r"metadata\.event\.action", r"content\..*"],
        {"time": [r"metadata\.event\.createdat"], "status": [r"metadata\.event\.state\.status"]},
        {r"metadata\.event\.action": "kind"},
    ),
    KnownLayout(
        "Venmo",
        ["^from", "^to", "^type", "^fundingsource", "^datetime"],
        credit_sign=1,
        reversed_kinds=("charge",),
    ),
    KnownLayout(
        "PayPal",
        ["^fromemailaddress", "^toemailaddress", "^gross"],
        {"amount": ["^gross"]},
        {"^balanceimpact": "kind"},
        credit_sign=1,
    ),
    KnownLayout(
        "Plaid",
        ["accountid", "isocurrencycode", "pendingtransactionid"],
        {"account": ["accountid"], "counterparty": ["merchantname", "^name|transactions\\.name"]},
        parties="statement",
        credit_sign=-1,
    ),
    KnownLayout("Stripe", ["livemode", "object", "amount"], amount_decimals="minor"),
    KnownLayout(
        "Adyen", ["pspreference", r"amount\.value"], {"id": ["pspreference"]}, amount_decimals="minor"
    ),
    KnownLayout(
        "Square", [r"amountmoney\.amount"], {"amount": [r"amountmoney\.amount"]}, amount_decimals="minor"
    ),
    KnownLayout(
        "Ethereum",
        ["(transaction|tx)?hash", "tracetype|calltype|traceaddress|gas|gasused|blocknumber|blockno"],
        signals={"^error|^errcode": "failed_if_set", "^status": "failed_if_false"},
    ),
)


class Paths:
    """The columns of one record, for matching patterns against."""

    def __init__(self, names: Sequence[str]) -> None:
        self._paths = [".".join(map(key, name.split("."))) for name in names]
        self._text = "\n".join(self._paths)

    def known_layout(self) -> KnownLayout | None:
        return next((known for known in LAYOUTS if all(map(self._has, known.signature))), None)

    def matching(self, patterns: Sequence[str]) -> list[int]:
        """Columns, in the order of the patterns."""
        searches = [_compiled(pattern).search for pattern in patterns if self._has(pattern)]
        return [column for search in searches for column, path in enumerate(self._paths) if search(path)]

    def _has(self, pattern: str) -> bool:
        return bool(_compiled(pattern).search(self._text))


def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?:^|\.)(?:{pattern})$", re.MULTILINE)


class Envelope(NamedTuple):
    """How a tool that captures a database's changes wraps a row."""

    name: str
    operation: str
    row: str
    signature: Sequence[set[str]]
    """Beside the operation, it has a key out of each of these sets."""
    time: str = ""
    """The time of the change, for a row that has none."""


_ENVELOPES = (
    Envelope("Debezium", "op", "after", [{"before", "after"}]),
    Envelope("Maxwell or Canal", "type", "data", [{"database"}, {"table"}, {"ts"}], "ts"),
    Envelope("GoldenGate", "op_type", "after", [{"before", "after"}, {"table"}]),
    Envelope("AWS DMS", "metadata.operation", "data", [{"metadata"}, {"data", "control"}]),
)


def change_envelope(names: Sequence[str]) -> Envelope | None:
    """With the whole paths of its columns. `row` ends with a dot."""
    for root, known in ((root, known) for root in ("", "payload.") for known in _ENVELOPES):
        if root + known.operation in names:
            keys = {re.split(r"[.\[]", name.removeprefix(root))[0] for name in names if name.startswith(root)}
            if all(keys & some for some in known.signature):
                rows = [root + known.row + step for step in (MANY, ONE)]
                row = next((row for row in rows if any(name.startswith(row) for name in names)), None)
                return known._replace(operation=root + known.operation, row=row or f"{root}{known.row}.")
    return None
