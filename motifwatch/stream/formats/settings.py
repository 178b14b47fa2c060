"""The `[input]` table: how records are read where that cannot be told from the records themselves."""

import codecs
import re
from difflib import get_close_matches
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec

from motifwatch.errors import InputError
from motifwatch.secrets import check_reference
from motifwatch.times import DAY, HOUR, MINUTE, SECOND

FIELDS = (
    *("src", "dst", "account", "counterparty", "direction", "time", "zone", "id", "original_id"),
    *("amount", "decimals", "currency", "duration", "kind", "sign", "status"),
)
RULES = 2
MOST_DECIMALS = 36
UNIT_NS = {"ns": 1, "us": 1000, "ms": 10**6} | {
    unit: 1000 * size for unit, size in (("s", SECOND), ("m", MINUTE), ("h", HOUR), ("d", DAY))
}
TIME_UNITS = (*UNIT_NS, "excel", "yyyymmdd")


class InputSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Whatever is None is told from the input. A wrong value raises `InputError`."""

    columns: dict[str, str] = {}
    """Field to column: a name, a JSON path, a position from 1, `A+B` for two columns, or "" for none."""
    time_unit: str | None = None
    """What a time written as a number counts: one of `TIME_UNITS`."""
    date_order: str | None = None
    """`dmy`, `mdy` or `ymd`, for dates such as 03/04/26."""
    timezone: str = "UTC"
    """The zone of times that name none."""
    decimal: str | None = None
    """`point` or `comma`, for amounts such as 1,234."""
    amount_decimals: int | str | None = None
    """Amounts are divided by 10 to this power, or with `minor` by that of each one's currency."""
    statement_of: str | None = None
    """The account of a statement that has no column for it."""
    statuses: dict[str, str] = {}
    """What a status or kind means: `moved`, `pending`, `failed` or `ignored`."""
    encoding: str | None = None
    sheet: str | None = None
    """The sheet of a workbook. Default: the only one that holds transactions."""
    keep: tuple[str, ...] = ()
    """Further columns, such as a memo, that the ledger keeps beside each payment."""
    schema_registry: str | None = None
    """The URL of a registry with Confluent's API, for Avro and Protobuf messages."""
    registry_user: str | None = None
    registry_password: str | None = None
    registry_token: str | None = None
    registry_ca_file: str | None = None
    schema_file: str | None = None
    """An Avro schema, a .proto file or a Protobuf descriptor set, in place of a registry."""
    schema_message: str | None = None
    """The message's type in a Protobuf file that has several."""
    rules: int = RULES
    """1 picks columns and spells accounts as the first release did, for a state that it built."""
    strict: bool = False
    """Stop at the first rejected row of a file."""
    max_record_bytes: int = 2**20
    max_depth: int = 32
    """How deeply a record may nest."""
    max_id_bytes: int = 256
    """The longest account id, transaction id, currency or kind."""

    def __post_init__(self) -> None:
        for field in self.columns:
            _check_choice("columns", field, FIELDS)
        _check_choice("time_unit", self.time_unit, TIME_UNITS)
        _check_choice("date_order", self.date_order, ("dmy", "mdy", "ymd"))
        _check_choice("decimal", self.decimal, ("point", "comma"))
        for meaning in self.statuses.values():
            _check_choice("statuses", meaning, ("moved", "pending", "failed", "ignored"))
        if self.amount_decimals not in (None, "minor", *range(MOST_DECIMALS + 1)):
            raise InputError(
                f"amount_decimals: {self.amount_decimals!r} is unknown; use minor, or 0 to {MOST_DECIMALS}"
            )
        if (
            self.columns.get("src")
            and self.columns.get("dst")
            and (self.columns.get("account") or self.columns.get("counterparty"))
        ):
            raise InputError("columns: name src and dst, or account and counterparty, but not both")
        self._check_registry()
        for name, most in (
            ("rules", RULES),
            ("max_record_bytes", 2**28),
            ("max_depth", 200),
            ("max_id_bytes", 2**16),
        ):
            if not 0 < getattr(self, name) <= most:
                raise InputError(f"{name}: {getattr(self, name)} is out of range; use 1 to {most:,}")
        try:
            if self.timezone != "UTC":
                ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"timezone: {self.timezone!r} is unknown; use a name such as UTC or Europe/Berlin"
            ) from None
        try:
            b"\0\0\0\0".decode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, ValueError):
            raise InputError(
                f"encoding: {self.encoding!r} is unknown; use a name such as utf-8, cp1252 or shift_jis"
            ) from None

    def _check_registry(self) -> None:
        url = self.schema_registry
        if url and not re.fullmatch(r"https?://[^\s/@?#]+(/[^\s?#]*)?", url):
            raise InputError(
                "schema_registry: write a URL such as https://registry:8081. A user and a password go in "
                "registry_user and registry_password"
            )
        if url and self.schema_file:
            raise InputError("set schema_registry or schema_file, but not both")
        for name in ("registry_password", "registry_token"):
            if reference := getattr(self, name):
                check_reference(reference, f"input.{name}")
        if bool(self.registry_user) != bool(self.registry_password) or (
            self.registry_user and self.registry_token
        ):
            raise InputError("set registry_user with registry_password, or else registry_token alone")

    def with_flags(
        self, *, columns: str | None = None, statuses: str | None = None, **flags: str | bool | None
    ) -> "InputSettings":
        """These settings under the command line's flags. A flag that is None or False was not given."""
        given: dict[str, Any] = {name: value for name, value in flags.items() if value}
        given["columns"] = self.columns | parse_columns(columns or "")
        given["statuses"] = self.statuses | _parse_statuses(statuses or "")
        if re.fullmatch("[0-9]{1,9}", given.get("amount_decimals", "")):
            given["amount_decimals"] = int(given["amount_decimals"])
        return InputSettings(**msgspec.structs.asdict(self) | given)


def parse_columns(flag: str) -> dict[str, str]:
    """Read `src=A,dst=B,time=C`. A column's name may hold a comma."""
    columns = {}
    for pair in re.split(r",(?=\s*\w+\s*=)", flag) if flag.strip() else []:
        field, equals, column = pair.partition("=")
        if not equals:
            raise InputError(f"--columns: cannot read {pair!r}; write src=COLUMN,dst=COLUMN,time=COLUMN")
        columns[field.strip().lower()] = column.strip()
    return columns


def _parse_statuses(flag: str) -> dict[str, str]:
    pairs = [pair.rpartition("=") for pair in flag.split(",") if pair.strip()]
    if not all(equals for _, equals, _ in pairs):
        raise InputError(f"--statuses: cannot read {flag!r}; write WORD=failed,OTHER=moved")
    return {word.strip(): meaning.strip().lower() for word, _, meaning in pairs}


def _check_choice(setting: str, value: str | None, known: tuple[str, ...]) -> None:
    if value is not None and value not in known:
        nearest = get_close_matches(value, known, n=1)
        hint = f"did you mean {nearest[0]}? Use" if nearest else "use"
        raise InputError(f"{setting}: {value!r} is unknown; {hint} {', '.join(known)}")
