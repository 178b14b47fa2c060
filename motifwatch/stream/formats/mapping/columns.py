"""Which column holds which field of an edge. Decided from names alone, so no record's neighbours matter."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from motifwatch.printing import printable
from motifwatch.stream.formats.decoded import shown
from motifwatch.stream.formats.mapping import names as usual
from motifwatch.stream.formats.mapping import parties
from motifwatch.stream.formats.mapping.column_map import (
    MANY,
    OWN_MESSAGE,
    PARTY_FIELDS,
    ColumnMap,
    Request,
    Unmapped,
    item_root,
    listing,
    roots,
)
from motifwatch.stream.formats.mapping.details import Details, status_signal
from motifwatch.stream.formats.mapping.layouts import KnownLayout, Paths, change_envelope
from motifwatch.stream.formats.mapping.party_names import (
    PARTIES,
    STATEMENT_PARTIES,
)
from motifwatch.stream.formats.settings import FIELDS


def map_columns(
    names: Sequence[str], request: Request, guessed: Mapping[str, str] | None = None
) -> ColumnMap:
    """Raises `Unmapped`. `guessed` stands for the usual names in a file without a header."""
    if any(re.fullmatch(r"motifwatch_v\d+", name) and name != OWN_MESSAGE for name in names):
        raise Unmapped("the record was written by a newer motifwatch; upgrade this one")
    if request.settings.rules == 1:
        with suppress(Unmapped):
            return _map(names, request, guessed, usual.FIRST_VOCABULARY)
    return _map(names, request, guessed, usual.VOCABULARY)


def _map(
    names: Sequence[str], request: Request, guessed: Mapping[str, str] | None, vocabulary: usual.Vocabulary
) -> ColumnMap:
    found = ColumnMap(names, is_exact=OWN_MESSAGE in names, has_header=guessed is None)
    chosen = {} if found.is_exact else dict(guessed or {}) | request.settings.columns
    row = ""
    if envelope := change_envelope(names):
        row, found.layout = envelope.row, envelope.name
        found.signals[names.index(envelope.operation)] = "change"
        if not any(name.startswith(row) for name in names):
            found.parties = "none"
            return found
    _take_chosen(found, chosen, row, request)

    # A label must not become a field, while a column that is kept still may.
    labels = {*request.extra_columns, *request.optional_columns}
    taken = {c for name, c in found.extras.items() if name in labels}
    taken.update(*(columns for name, columns in found.fields.items() if name != "direction"))
    free = {
        column: vocabulary.type_wrappers.sub("", name)
        for column, name in enumerate(names)
        if column not in taken and name.startswith(row)
    }
    is_first = vocabulary is usual.FIRST_VOCABULARY
    layout = None if is_first else _take_layout(found, chosen, free)
    details = Details(found, chosen, free, vocabulary)
    if not (layout and layout.complete):
        root = (
            _take_first_parties(found, free, row)
            if is_first
            else _take_parties(found, free, details, request, row)
        )
        # A field sits beside the accounts or further out, but never outside a changed row.
        details.take([outer for outer in roots([root]) if outer.startswith(row)][::-1])
        _check_parties(found, request)
    if envelope and envelope.time in names and "time" not in chosen:
        found.fields.setdefault("time", (names.index(envelope.time),))
    if request.need_time and "time" not in found.fields and found.parties != "none":
        raise Unmapped(
            f"cannot tell which column holds the time. {listing(names)} Name it: --columns time=COLUMN"
        )
    details.read_units(request.settings)
    return found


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
            first = found.fields.get("src", ()) + found.fields.get("account", ())
            columns += [c for c in matches if c not in first][:1] or matches[:1]
        if len(columns) > 2 and field_name not in (*PARTY_FIELDS, "id"):
            raise Unmapped(f"{field_name}={printable(name)} joins too many columns; two is the limit")
        if len(columns) == len(parts):
            found.fields[field_name] = tuple(columns)
        elif field_name in (*PARTY_FIELDS, "time") and not _tells_only_of_a_status(names, chosen, row):
            raise Unmapped(f"there is no column {shown(name, 1000)} for {field_name}. {listing(names)}")
        else:
            found.absent.append(name)
            if field_name in PARTY_FIELDS:
                found.parties = "none"
    if "status" in found.fields:
        found.signals[found.fields["status"][0]] = status_signal(usual.key(found.name_of("status")))


def _tells_only_of_a_status(names: Sequence[str], chosen: Mapping[str, str], row: str) -> bool:
    """Whether a record has an id and a status, and none of the accounts that were named."""
    keys = {usual.key(name.rpartition(".")[2]) for name in names}

    def has(field: str) -> bool:
        if field in chosen:
            return bool(chosen[field] and _find(names, chosen[field], row))
        return not keys.isdisjoint(usual.VOCABULARY.optional.get(field, ()))

    has_status = has("status") or not keys.isdisjoint(usual.EVENT_NAMES)
    named_parties = [field for field in PARTY_FIELDS if chosen.get(field)]
    return bool(named_parties) and has("id") and has_status and not any(map(has, named_parties))


def _find(names: Sequence[str], wanted: str, row: str) -> list[int]:
    path = re.sub(r"\[(\d+)\]", r".\1", wanted.removeprefix("$."))
    items = sorted(filter(None, set(map(item_root, names))), key=len, reverse=True)
    spellings = (*(item + path for item in items), wanted, path, row + path, f"payload.{path}")
    for spell in (str, str.casefold, usual.key):
        for spelling in map(spell, spellings):
            if spelling and (columns := [c for c, name in enumerate(names) if spell(name) == spelling]):
                return columns
    # pandas calls the second of two columns named Account `Account.1`.
    if wanted.endswith(".1") and (twins := [c for c, name in enumerate(names) if name == wanted[:-2]])[1:]:
        return twins[1:]
    return [int(wanted) - 1] if re.fullmatch("[1-9][0-9]{0,5}", wanted) and int(wanted) <= len(names) else []


def _take_layout(found: ColumnMap, chosen: Mapping[str, str], free: Mapping[int, str]) -> KnownLayout | None:
    paths = Paths([free.get(column, name) for column, name in enumerate(found.names)])
    if not (layout := paths.known_layout()):
        return None
    parties_are_chosen = "src" in found.fields and "dst" in found.fields
    item = max(map(item_root, found.names), key=len)
    for field, patterns in layout.fields.items():
        columns = [column for column in paths.matching(patterns) if column in free]
        if field == "amount" and item.endswith(MANY):
            # What stands above several payments is their sum.
            columns = [column for column in columns if found.names[column].startswith(item)]
        if columns and field not in chosen and not (field in PARTY_FIELDS and parties_are_chosen):
            found.fields[field] = (columns[0],)
            if field in (*PARTY_FIELDS, "id") and columns[1:]:
                found.fallbacks[field] = columns[1:]
    if "status" not in chosen:
        found.signals |= dict.fromkeys(found.fields.get("status", ()), "status")
        found.signals |= {
            c: signal for path, signal in layout.signals.items() for c in paths.matching([path])
        }
    found.layout = found.layout or layout.name
    if not parties_are_chosen and found.parties != "none":
        found.parties = layout.parties
    found.credit_sign, found.reversed_kinds = layout.credit_sign, layout.reversed_kinds
    found.amount_decimals = layout.amount_decimals
    return layout


def _take_first_parties(found: ColumnMap, free: Mapping[int, str], row: str) -> str:
    """As `_take_parties`, under the first rules."""
    fields = found.fields
    if "account" in fields or "counterparty" in fields or found.parties == "none":
        raise Unmapped
    if "src" in fields and "dst" in fields:
        name = found.names[fields["src"][0]]
        root: str | None = name[: name.rfind(".") + 1]
    elif (root := parties.take_payer_and_payee(found, free, usual.FIRST_VOCABULARY)) is None:
        raise Unmapped
    parties.reading_of_src_and_dst(found)
    return root or row


def _take_parties(
    found: ColumnMap, free: Mapping[int, str], details: Details, request: Request, row: str
) -> str:
    """Returns the path of the object that holds them."""
    fields = found.fields
    if found.parties == "from_to" and not ("src" in fields and "dst" in fields):
        is_statement = "account" in fields or "counterparty" in fields
        if is_statement or parties.take_payer_and_payee(found, free, usual.VOCABULARY) is None:
            if "src" in fields or "dst" in fields:
                raise Unmapped(found.no_accounts)
            if parties.take_statement_parties(found, free, bool(request.settings.statement_of)):
                found.parties = "statement"
            else:
                found.parties = "ledger" if parties.take_ledger_account(found, free) else "none"
    if found.parties == "ledger":
        found.notices.append(
            f"no column names a counterparty, so debits are joined with the credits of the same "
            f"{found.name_of('id')!r}, as in a ledger; --columns counterparty=COLUMN changes that"
        )
    if found.parties == "from_to" and not found.is_exact:
        parties.reading_of_src_and_dst(found)
    named = [
        free.get(fields[field][-1], found.names[fields[field][-1]])
        for field in PARTY_FIELDS
        if field in fields
    ]
    if not named:
        return details.root_of_id() or row
    if item := max(map(item_root, named), key=len):
        named = [name for name in named if name.startswith(item)]
    # The path of a lone party leads into the party, whose own id and type are not the payment's.
    root = parties.shared_root(named) if named[1:] else item_root(named[0]) or _parent_of_party(named[0])
    return root if root.startswith(row) else row


def _parent_of_party(name: str) -> str:
    tables = (STATEMENT_PARTIES, PARTIES)
    paths = roots([name])
    return next((root for root in paths if any(usual.key(name[len(root) :]) in t for t in tables)), paths[-1])


def _check_parties(found: ColumnMap, request: Request) -> None:
    fields = found.fields
    if found.parties == "none":
        # A later word on a payment may name nothing but its id.
        if "id" not in fields or not found.signals:
            raise Unmapped(found.no_accounts)
    elif found.parties in ("statement", "ledger") and not fields.keys() & {"amount", "direction"}:
        raise Unmapped(found.no_accounts)
    elif request.settings.rules == 1 and found.parties == "unsure":
        found.parties = "from_to"
