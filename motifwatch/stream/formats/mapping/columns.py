"""Which column holds which field of an edge. Decided from names alone, so no record's neighbours matter."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Literal

from motifwatch.errors import InputError
from motifwatch.printing import printable
from motifwatch.stream.formats.decoded import shown
from motifwatch.stream.formats.mapping import names as usual
from motifwatch.stream.formats.settings import FIELDS, InputSettings

OWN_MESSAGE = "motifwatch_v1"
"""The key that marks a message from `produce`, to which no `--columns` applies."""

SkipRule = Literal["status", "if_true", "if_false", "change"]


class Unmapped(InputError):
    """The names do not say where the accounts or the time are."""


@dataclass(frozen=True)
class Request:
    """What a caller wants read."""

    settings: InputSettings
    need_time: bool = True
    extra_columns: tuple[str, ...] = ()
    optional_columns: tuple[str, ...] = ()

    @property
    def all_extras(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.extra_columns + self.optional_columns + self.settings.keep))


@dataclass(eq=False)
class ColumnMap:
    names: Sequence[str]
    fields: dict[str, tuple[int, ...]] = field(default_factory=dict)
    extras: dict[str, int] = field(default_factory=dict)
    skips: dict[int, SkipRule] = field(default_factory=dict)
    """The columns that can say that a row moved nothing."""
    units: dict[str, str] = field(default_factory=dict)
    """What the header says of `time`, `duration` or `amount`: ms, say, or a currency."""
    shared_id: bool = False
    """The id is a transaction hash, which several transfers may share."""
    absent: list[str] = field(default_factory=list)
    """Columns that were asked for and are not there. A JSON record may leave one out."""
    notices: list[str] = field(default_factory=list)

    def wanted(self) -> list[int]:
        return sorted(
            {c for columns in self.fields.values() for c in columns}.union(self.extras.values(), self.skips)
        )

    def name_of(self, field: str) -> str:
        return "+".join(self.names[column] for column in self.fields.get(field, ()))

    def described(self) -> dict[str, str]:
        return {field: self.name_of(field) for field in FIELDS if field in self.fields}

    def require_all(self) -> "ColumnMap":
        if self.absent:
            raise Unmapped(f"there is no column {shown(self.absent[0])}. {listing(self.names)}")
        return self


def map_columns(
    names: Sequence[str], request: Request, guessed: Mapping[str, str] | None = None
) -> ColumnMap:
    """Raises `Unmapped`. `guessed` stands for the usual names in a file without a header."""
    if any(re.fullmatch(r"motifwatch_v\d+", name) and name != OWN_MESSAGE for name in names):
        raise Unmapped("the record was written by a newer motifwatch; upgrade this one")
    found = ColumnMap(names)
    chosen = {} if OWN_MESSAGE in names else dict(guessed or {}) | request.settings.columns
    envelope = _debezium_envelope(names)
    row = "" if envelope is None else f"{envelope}after."
    if envelope is not None:
        found.skips[names.index(f"{envelope}op")] = "change"
        if not any(name.startswith(row) for name in names):
            return found
    _take_chosen(found, chosen, row, request)

    # A label must not become a field, while a column that is kept still may.
    labels = {*request.extra_columns, *request.optional_columns}
    taken = {c for name, c in found.extras.items() if name in labels}.union(
        *found.fields.values(), found.skips
    )
    free = {
        column: usual.TYPE_WRAPPERS.sub("", name) for column, name in enumerate(names) if column not in taken
    }
    root = _take_parties(found, _under(free, row), row)
    # A field sits beside the accounts or further out, but never outside a Debezium row.
    scopes = [_under(free, outer) for outer in _roots([root]) if outer.startswith(row)][::-1]
    for scope in scopes:
        _take_time(found, scope, chosen)
        _take_optional(found, scope, chosen)
    if request.need_time and "time" not in found.fields:
        raise Unmapped(
            f"cannot tell which column holds the time. {listing(names)} Name it: --columns time=COLUMN"
        )
    _read_units(found, request.settings)
    return found


def listing(names: Sequence[str]) -> str:
    listed = ", ".join(printable(name[:40]) for name in names[:40]) + (", ..." if len(names) > 40 else "")
    return f"The columns are: {listed or 'none'}."


def _debezium_envelope(names: Sequence[str]) -> str | None:
    for envelope in ("", "payload."):
        parts = {name.removeprefix(envelope).partition(".")[0] for name in names if name.startswith(envelope)}
        if f"{envelope}op" in names and parts & {"before", "after"}:
            return envelope
    return None


def _take_chosen(found: ColumnMap, chosen: Mapping[str, str], row: str, request: Request) -> None:
    names = found.names
    for name in request.all_extras:
        if columns := _find(names, name, row):
            found.extras[name] = columns[0]
        elif name in request.extra_columns:
            found.absent.append(name)
    for field_name in FIELDS:
        if not (name := chosen.get(field_name, "")):
            continue
        parts = [name] if _find(names, name, row) else [part.strip() for part in name.split("+")]
        columns = []
        for part in parts:
            matches = _find(names, part, row)
            # Of two columns with one name, the sender takes the first and the receiver the second.
            columns += [c for c in matches if c not in found.fields.get("src", ())][:1] or matches[:1]
        if len(columns) > 2 and field_name not in ("src", "dst", "id"):
            raise Unmapped(f"{field_name}={printable(name)} joins too many columns; two is the limit")
        if len(columns) == len(parts):
            found.fields[field_name] = tuple(columns)
        elif field_name in ("src", "dst", "time"):
            raise Unmapped(f"there is no column {shown(name)} for {field_name}. {listing(names)}")
        else:
            found.absent.append(name)
    if "status" in found.fields:
        found.skips[found.fields["status"][0]] = _status_rule(usual.key(found.name_of("status")))


def _find(names: Sequence[str], wanted: str, row: str) -> list[int]:
    path = re.sub(r"\[(\d+)\]", r".\1", wanted.removeprefix("$."))
    spellings = (wanted, path, row + path, f"payload.{path}")
    for spell in (str, str.casefold, usual.key):
        for spelling in map(spell, spellings):
            if spelling and (columns := [c for c, name in enumerate(names) if spell(name) == spelling]):
                return columns
    # pandas calls the second of two columns named Account `Account.1`.
    if wanted.endswith(".1") and (twins := [c for c, name in enumerate(names) if name == wanted[:-2]])[1:]:
        return twins[1:]
    return [int(wanted) - 1] if re.fullmatch("[1-9][0-9]{0,5}", wanted) and int(wanted) <= len(names) else []


def _roots(names: Sequence[str]) -> list[str]:
    """Every path that leads to one of these names, shortest first."""
    roots = {name[: dot.end()] for name in names for dot in re.finditer(r"\.", name)}
    return ["", *sorted(roots, key=lambda root: (root.count("."), root))]


def _under(names: Mapping[int, str], root: str) -> dict[int, str]:
    return {column: name.removeprefix(root) for column, name in names.items() if name.startswith(root)}


def _take_parties(found: ColumnMap, free: Mapping[int, str], row: str) -> str:
    """Finds src and dst. Returns the path of the object that holds them."""
    needed = [side for side in ("src", "dst") if side not in found.fields]
    if not needed:
        name = found.names[found.fields["src"][0]]
        return name[: name.rfind(".") + 1] or row
    # One item of a list would stand for all the others, so paths through lists are never detected.
    for root in [root for root in _roots(list(free.values())) if not re.search(r"(^|\.)\d+\.", root)][:50]:
        keys = {column: usual.key(name) for column, name in _under(free, root).items()}
        choices = _accounts_at_banks(keys, needed) or _best_parties(keys, needed)
        if len(choices) > 1:
            flags = [
                ",".join(f"{side}={found.names[columns[0]]}" for side, columns in choice.items())
                for choice in choices[:3]
            ]
            either = " or ".join(f"--columns {shown(flag)}" for flag in flags)
            raise Unmapped(
                f"several columns could hold the accounts. {listing(found.names)} Choose: {either}"
            )
        if choices:
            found.fields |= choices[0]
            _mention_banks(found, keys)
            return row + root
    flag = ",".join(f"{side}=COLUMN" for side in needed)
    raise Unmapped(
        f"cannot tell which columns hold the accounts. {listing(found.names)} "
        f"Name them: --columns {flag} (and time=COLUMN)"
    )


def _accounts_at_banks(keys: Mapping[int, str], needed: list[str]) -> list[dict[str, tuple[int, ...]]]:
    """From Bank, Account, To Bank, Account."""
    for side in (1, -1):
        pairs: dict[str, tuple[int, ...]] = {
            usual.BANKS[key]: (column, column + side)
            for column, key in keys.items()
            if key in usual.BANKS and keys.get(column + side) in usual.BARE_ACCOUNTS
        }
        if len({account for _, account in pairs.values()}) == len(needed) == 2:
            return [pairs]
    return []


def _best_parties(keys: Mapping[int, str], needed: list[str]) -> list[dict[str, tuple[int, ...]]]:
    named = [(column, party) for column, key in keys.items() for party in usual.PARTIES.get(key, ())]
    ranked: dict[tuple[bool, int, bool], set[tuple[int, ...]]] = {}
    for pair in product(*([(c, party) for c, party in named if party.field == side][:20] for side in needed)):
        first, last = pair[0][1], pair[-1][1]
        rank = (first.noun != last.noun, first.noun + last.noun, first.family != last.family)
        ranked.setdefault(rank, set()).add(tuple(column for column, _ in pair))
    best = sorted(ranked[min(ranked)]) if ranked else []
    return [{side: (column,) for side, column in zip(needed, columns, strict=True)} for columns in best]


def _mention_banks(found: ColumnMap, keys: Mapping[int, str]) -> None:
    banks = {usual.BANKS[key]: column for column, key in keys.items() if key in usual.BANKS}
    if len(banks) == 2 and len(found.fields["src"]) == 1:
        flag = ",".join(
            f"{side}={found.names[banks[side]]}+{found.name_of(side)}" for side in sorted(banks)[::-1]
        )
        found.notices.append(f"if two banks can use one account number, pass --columns {flag!r}")


def _best(keys: Mapping[int, str], ranks: Mapping[str, int]) -> int | None:
    return min(((ranks[key], column) for column, key in keys.items() if key in ranks), default=(0, None))[1]


def _key_without_unit(name: str) -> str:
    words = usual.words(name)
    while len(words) > 1 and (words[-1] in usual.UNIT_WORDS or words[-1] in usual.ZONE_WORDS):
        words.pop()
    return "".join(words)


def _take_time(found: ColumnMap, scope: Mapping[int, str], chosen: Mapping[str, str]) -> None:
    keys = {column: _key_without_unit(name) for column, name in scope.items()}
    time = _best(keys, usual.TIMES)
    if time is None or "time" in found.fields or "time" in chosen:
        return
    date, clock = _best(keys, usual.DATES), _best(keys, usual.CLOCKS)
    found.fields["time"] = (time,)
    if date is not None and clock is not None and time in (date, clock):
        found.fields["time"] = (date, clock)


def _take_optional(found: ColumnMap, scope: Mapping[int, str], chosen: Mapping[str, str]) -> None:
    keys = {column: usual.key(name) for column, name in scope.items()}
    columns = {key: column for column, key in keys.items()}
    timeless = {column: _key_without_unit(name) for column, name in scope.items()}
    open_fields = set(usual.OPTIONAL) - set(found.fields) - set(chosen)
    for name in open_fields:
        if (column := _best(timeless if name == "duration" else keys, usual.OPTIONAL[name])) is not None:
            found.fields[name] = (column,)
    for paid_in, paid_out in usual.AMOUNTS_IN_AND_OUT:
        if "amount" in open_fields and paid_in in columns and paid_out in columns:
            found.fields.setdefault("amount", (columns[paid_in], columns[paid_out]))
    if "id" in open_fields - set(found.fields) and (hashed := _best(keys, usual.HASHES)) is not None:
        place = _best(keys, usual.PLACES_IN_HASH)
        found.fields["id"] = (hashed,) if place is None else (hashed, place)
        whole_transactions = "nonce" in columns and "currency" not in found.fields
        found.shared_id = place is None and not whole_transactions
    if "status" in open_fields:
        for column, key in keys.items():
            if _status_rule(key) != "status" or (column,) == found.fields.get("status"):
                found.fields.setdefault("status", (column,))
                found.skips[column] = _status_rule(key)
    # Debezium's marks on a row that was taken out of its envelope.
    unwrapped: dict[str, SkipRule] = {"__op": "change", "__deleted": "if_true"}
    found.skips |= {column: unwrapped[name] for column, name in scope.items() if name in unwrapped}


def _status_rule(key: str) -> SkipRule:
    return "if_true" if key in usual.FAILURE_FLAGS else "if_false" if key in usual.SUCCESS_FLAGS else "status"


def _read_units(found: ColumnMap, settings: InputSettings) -> None:
    for name in ("time", "duration"):
        ending = usual.words(re.sub(r"[][()]", " ", found.name_of(name)))[-1:]
        if ending and ending[0] in usual.UNIT_WORDS:
            found.units[name] = usual.UNIT_WORDS[ending[0]]
    counter = usual.key(found.name_of("time").rpartition(".")[2])
    if counter in usual.COUNTERS and not settings.time_unit:
        found.units["time"] = usual.COUNTERS[counter]
        unit = "days" if found.units["time"] == "d" else "hours"
        found.notices.append(f"column {found.name_of('time')!r} is read as {unit}; --time-unit changes that")
    if currency := re.search(r"\(([A-Z]{3,4})\)$", found.name_of("amount")):
        found.units["amount"] = currency[1]
