"""The usual names of the columns that hold accounts, as `names.key` spells them."""

from collections.abc import Sequence
from typing import NamedTuple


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
    f"{_FIRST_NOUNS[2]} vpa upiid cardnumber pan publickey pubkey hash",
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
        ("src", 4, "customerid userid sourceaccount source"),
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


FIRST_PARTIES = _payers_and_payees(_FIRST_SIDES, _FIRST_NOUNS)
"""Those of `rules = 1`, which must never change."""
PARTIES = _payers_and_payees(_SIDES, _NOUNS)
STATEMENT_PARTIES = _statement_parties()
BANKS = {
    side + noun: field
    for sides in _FIRST_SIDES
    for field, names in zip(("src", "dst"), sides, strict=True)
    for side in names.split()
    for noun in ("bank", "bankid", "bankcode", "sortcode")
}
BARE_ACCOUNTS = {"account", "account1", "account2", "accountnumber"}
