"""What was asked for, and what each column of a record turned out to hold."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from motifwatch.errors import InputError
from motifwatch.printing import printable
from motifwatch.stream.formats.decoded import shown
from motifwatch.stream.formats.settings import FIELDS, InputSettings

OWN_MESSAGE = "motifwatch_v1"
"""The key that marks a message from `produce`, to which no `--columns` applies."""
PARTY_FIELDS = ("src", "dst", "account", "counterparty")
MANY, ONE = "[].", "[0]."
"""What follows a list's name in the paths of an item that is a payment: of several, or the only one."""

Signal = Literal["status", "kind", "failed_if_true", "failed_if_false", "failed_if_set", "change", "deleted"]
"""How a column tells of the stage that a payment is in."""
Parties = Literal["from_to", "statement", "statement_if_signed", "unsure", "ledger", "none"]
"""`statement_if_signed` and `unsure` were named as src and dst, and a credit may turn them round."""

_LISTED_CHARACTERS = 4000
_ITEM = re.compile(r"\[0?\]\.")


class Unmapped(InputError):
    """The names do not say where the accounts or the time are."""


@dataclass(frozen=True)
class Request:
    """What a caller wants read."""

    settings: InputSettings
    need_time: bool = True
    extra_columns: tuple[str, ...] = ()
    optional_columns: tuple[str, ...] = ()
    numbers_are_times: bool = False
    """Though no time is needed, a third column of small numbers holds times and not weights."""

    @property
    def all_extras(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.extra_columns + self.optional_columns + self.settings.keep))


@dataclass(eq=False)
class ColumnMap:
    names: Sequence[str]
    fields: dict[str, tuple[int, ...]] = field(default_factory=dict)
    fallbacks: dict[str, list[int]] = field(default_factory=dict)
    """Where a field is read from when its own cell is empty: the name of a party that has no IBAN, say."""
    extras: dict[str, int] = field(default_factory=dict)
    signals: dict[int, Signal] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    """What the header says of `time`, `duration` or `amount`: ms, say, or a currency."""
    amount_decimals: int | str | None = None
    """The places by which the header says to shift amounts, or `minor` for those of the currency."""
    parties: Parties = "from_to"
    credit_sign: int = 0
    """The sign of the amount of a credit, where that is known without looking at other amounts."""
    debit_and_credit: bool = False
    """The amount is two columns, the debits and the credits."""
    direction_is_kind: bool = False
    """`direction` is a column of kinds, of which only some name a side."""
    reversed_kinds: tuple[str, ...] = ()
    """In a record of one of these kinds, `dst` pays `src`."""
    shared_id: bool = False
    """The id is that of a transaction or a batch, which equal transfers may share."""
    reused_id: bool = False
    """The payer chose the id, and may use it again."""
    layout: str = ""
    is_exact: bool = False
    """The record is an edge as it stands, so nothing in it is interpreted."""
    has_header: bool = True
    absent: list[str] = field(default_factory=list)
    """Columns that were asked for and are not there. A JSON record may leave one out."""
    notices: list[str] = field(default_factory=list)

    def wanted(self) -> list[int]:
        return sorted(
            {*self.extras.values(), *self.signals}.union(*self.fields.values(), *self.fallbacks.values())
        )

    def name_of(self, field: str) -> str:
        return "+".join(self.names[column] for column in self.fields.get(field, ()))

    def described(self) -> dict[str, str]:
        hidden = "direction" if self.direction_is_kind and self.parties in ("from_to", "unsure") else ""
        return {field: self.name_of(field) for field in FIELDS if field in self.fields and field != hidden}

    def described_layout(self) -> str:
        one_sided = (
            self.parties
            if self.parties in ("statement", "ledger") and self.parties not in self.layout
            else ""
        )
        return ", ".join(filter(None, (self.layout, one_sided)))

    def require_all(self) -> "ColumnMap":
        """For a table, whose rows cannot leave a column out."""
        if self.absent:
            raise Unmapped(f"there is no column {shown(self.absent[0])}. {listing(self.names)}")
        if self.parties == "none" and self.fields:
            raise Unmapped(self.no_accounts)
        return self

    @property
    def no_accounts(self) -> str:
        """The complaint about columns in which the accounts were not found."""
        needed = [side for side in ("src", "dst") if side not in self.fields]
        flag = ",".join(f"{side}=COLUMN" for side in needed)
        statement = (
            ". For a statement: --columns account=COLUMN,counterparty=COLUMN, or --statement-of ACCOUNT "
            "if no "
            "column names its own account"
        )
        return (
            f"cannot tell which columns hold the accounts. {listing(self.names)} "
            f"Name them: --columns {flag} (and time=COLUMN){statement * (len(needed) == 2)}"
        )

    @property
    def is_change(self) -> bool:
        """The record tells of a row in a database's table."""
        return "change" in self.signals.values()


def listing(names: Sequence[str]) -> str:
    """Each name whole, so that it can be copied into `--columns`."""
    listed: list[str] = []
    room = _LISTED_CHARACTERS
    for name in names:
        if (room := room - len(name) - 2) < 0:
            listed.append(f"and {len(names) - len(listed):,} more")
            break
        listed.append(printable(name))
    return f"The columns are: {', '.join(listed) or 'none'}."


def roots(names: Sequence[str]) -> list[str]:
    """Every path that leads to one of these names, shortest first."""
    found = {name[: dot.end()] for name in names for dot in re.finditer(r"\.", name)}
    return ["", *sorted(found, key=lambda root: (root.count("."), root))]


def under(names: Mapping[int, str], root: str) -> dict[int, str]:
    return {column: name.removeprefix(root) for column, name in names.items() if name.startswith(root)}


def item_root(name: str) -> str:
    """The path of the innermost list item that holds this column, or "" for none."""
    return name[: max((item.end() for item in _ITEM.finditer(name)), default=0)]
