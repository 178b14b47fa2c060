"""Finds an amount however it is nested or qualified, its currency, and what its name says of its unit."""

import re
from collections.abc import Mapping

from motifwatch.stream.formats.mapping import names as usual

_AMOUNT_WORDS = {
    "amount",
    "amt",
    "gross",
    "total",
    "money",
    "betrag",
    "montant",
    "importe",
    "monto",
    "bedrag",
}
_QUALIFIERS = usual.ranks(
    "transaction tx txn transfer payment instructed instd original source sender send sent paid debit",
    "settlement settled intr bk sttlm local base net raw token in of unit units value number decimal",
    "usd eur gbp chf inr jpy target destination receiver received",
)
_UNITS: dict[str, int | str] = {
    **dict.fromkeys(("cents", "cent", "minor", "subunits", "pence", "paise", "kobo", "centavos"), "minor"),
    **dict.fromkeys(("satoshi", "satoshis", "sats"), 8),
    "micros": 6,
    "gwei": 9,
    "lamports": 9,
    "wei": 18,
}
_OTHER_SUMS = {
    *("fee", "fees", "tax", "taxes", "vat", "tip", "commission", "charges", "discount", "interest", "refund"),
    *(
        "refunds",
        "refunded",
        "balance",
        "balances",
        "limit",
        "limits",
        "rate",
        "fx",
        "risk",
        "fraud",
        "score",
    ),
    *("before", "old", "previous", "stats", "summary", "totals", "account", "items", "gas", "label", "alert"),
}
_WEAK_NAMES = ("quantity", "sum")
_SIGNS = {"€": "EUR", "£": "GBP"}
_CURRENCY_LEAVES = "currency ccy currencycode isocurrencycode asset assetcode symbol"
_DECIMALS_LEAVES = usual.ranks("decimals scale assetscale exponent")


def find_amount(scope: Mapping[int, str], *, nested: bool = True) -> int | None:
    """`scope` holds names from the payment's own object on. Without `nested`, the amount must start there."""
    keys = {column: usual.key(name) for column, name in scope.items()}
    known = usual.best(keys, usual.VOCABULARY.optional["amount"])
    if known is not None and keys[known] not in _WEAK_NAMES:
        return known
    ranked = [
        (rank, column) for column, name in scope.items() if (rank := _rank(name)) and (nested or not rank[0])
    ]
    return min(ranked)[1] if ranked else usual.best(keys, {"delta": 0}) if known is None else known


def _rank(name: str) -> tuple[int, ...] | None:
    """How deep the amount starts, and how well its qualifiers fit. None if this is no payment's amount."""
    path = [usual.words(segment) for segment in name.split(".")]
    for depth, segment in enumerate(path):
        if _OTHER_SUMS.intersection(segment) or "".join(segment).isdigit():
            return None
        rest = [word for later in path[depth:] for word in later]
        in_units = ("value" in segment or rest == ["cents"]) and any(word in _UNITS for word in rest)
        if in_units or _AMOUNT_WORDS.intersection(segment):
            if not all(word in _AMOUNT_WORDS or word in _QUALIFIERS or word in _UNITS for word in rest):
                return None
            # Alone, a total further in may count anything.
            if depth and rest == ["total"]:
                return None
            return depth, max(_QUALIFIERS.get(word, -1) for word in rest), len(rest)
    return None


def find_beside(names: Mapping[int, str], amount: str) -> dict[str, int | None]:
    """What goes with this amount: `Source currency` with `Source amount`, say, or a scale in its object."""
    parent, _, leaf = amount.rpartition(".")
    qualifier = "".join(
        word for word in usual.words(leaf) if word not in _AMOUNT_WORDS and word not in _UNITS
    )
    siblings = {
        c: usual.key(name.rpartition(".")[2])
        for c, name in names.items()
        if name.rpartition(".")[0] == parent
    }
    twins = f"{qualifier}currency currency{qualifier} {qualifier}ccy"
    return {
        "currency": usual.best(siblings, usual.ranks(twins, _CURRENCY_LEAVES)),
        "decimals": usual.best(siblings, _DECIMALS_LEAVES),
        "nanos": usual.best(siblings, {"nanos": 0}) if leaf == "units" else None,
    }


def decimals_in_name(name: str) -> int | str | None:
    """`amount_cents` and `Amount (cents)` are in minor units, and `value_wei` has 18 places."""
    words = usual.words(re.sub(r"[][()]", " ", ".".join(name.split(".")[-2:])))
    return next((_UNITS[word] for word in words if word in _UNITS), None)


def currency_in_name(name: str, *, signs: bool) -> str | None:
    if code := re.search(r"\(([A-Z]{3,4})\)$", name):
        return code[1]
    return _SIGNS.get(name[-2:-1]) if signs and name.endswith(")") else None
