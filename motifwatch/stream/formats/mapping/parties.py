"""Finds the two accounts of a payment: a payer and a payee, a statement's two parties, or a ledger's one."""

import re
from collections.abc import Mapping
from itertools import product

from motifwatch.stream.formats.decoded import shown
from motifwatch.stream.formats.mapping import names as usual
from motifwatch.stream.formats.mapping.amounts import find_amount
from motifwatch.stream.formats.mapping.column_map import ColumnMap, Unmapped, item_root, listing, roots, under
from motifwatch.stream.formats.mapping.names import Vocabulary
from motifwatch.stream.formats.mapping.party_names import (
    BANKS,
    BARE,
    BARE_ACCOUNTS,
    NAME,
    PARTIES,
    STATEMENT_PARTIES,
    Party,
)

Choice = dict[str, tuple[int, ...]]
Names = Mapping[int, str]
Table = Mapping[str, set[Party]]

_DIRECTED_WORDS = {"from", "to", "by", "in", "out", "paid", "pays", "sent", "received", "debit", "credit"}


def take_payer_and_payee(found: ColumnMap, free: Names, vocabulary: Vocabulary) -> str | None:
    """Finds whichever of src and dst is still open. Returns the path of their object, if it finds them."""
    needed = [side for side in ("src", "dst") if side not in found.fields]
    is_first = vocabulary is usual.FIRST_VOCABULARY
    chosen: tuple[str, dict[int, str], list[Choice]] | None = None
    for root, scope in _scopes(free):
        keys = _keys(scope)
        if not (
            choices := _accounts_at_banks(keys, needed) or _best(keys, needed, vocabulary.parties, is_first)
        ):
            continue
        has_amount = find_amount(scope, nested=False) is not None
        # An envelope has a source and a destination too, but no amount.
        if chosen is None or has_amount or usual.PAYLOADS.intersection(usual.words(root)):
            chosen = root, keys, choices
        if is_first or has_amount:
            break
    if chosen is None:
        return None
    root, keys, choices = chosen
    found.fields |= _only(found, choices, {})
    _mention_banks(found, keys)
    if not is_first:
        _take_fallbacks(found, keys, {side: side for side in needed}, vocabulary.parties)
    return root


def take_statement_parties(found: ColumnMap, free: Names, has_owner: bool) -> bool:
    """Finds whichever of account and counterparty is still open. `has_owner`: a setting names the account."""
    fields = {"src": "account", "dst": "counterparty"}
    needed = [side for side, field in fields.items() if field not in found.fields]
    needed = [side for side in needed if side == "dst" or not has_owner]
    for _, scope in _scopes(free) if needed else ():
        keys = _keys(scope)
        if choices := _best(keys, needed, STATEMENT_PARTIES, False):
            found.fields |= _only(found, choices, fields)
            _take_fallbacks(found, keys, {side: fields[side] for side in needed}, STATEMENT_PARTIES)
            return True
    return not needed


def take_ledger_account(found: ColumnMap, free: Names) -> bool:
    """Finds the account of a row that names no other, and the id that it shares with its other side."""
    for _, scope in _scopes(free):
        keys = _keys(scope)
        accounts = _best(keys, ["src"], STATEMENT_PARTIES, False)
        account = found.fields.get("account") or (accounts[0]["src"] if accounts else None)
        journal = usual.best(keys, usual.JOURNALS)
        if account and journal is None and (item := item_root(found.names[account[0]])):
            # The entries are a list within their transaction.
            outer = _keys(under(free, item[: item.rfind(".", 0, -1) + 1]))
            journal = usual.best(outer, usual.JOURNALS | {"id": len(usual.JOURNALS)})
        if account and (shared := found.fields.get("id") or (None if journal is None else (journal,))):
            found.fields |= {"account": account, "id": shared}
            return True
    return False


def reading_of_src_and_dst(found: ColumnMap) -> None:
    """Decides whether src and dst are a payer and a payee, or only a statement's own and other account."""
    src, dst = (_last_key(found, side) for side in ("src", "dst"))
    # A source is a payer beside a target, and a statement's own account beside a payee or a counterparty.
    families = {party.family for party in PARTIES.get(dst, ())}
    is_source = src in ("source", "sourceaccount")
    if is_source and families and dst != "payee":
        if families.isdisjoint(party.family for party in PARTIES[src]):
            found.parties = "unsure"
        return
    if _is(src, "src", STATEMENT_PARTIES) and _is(dst, "dst", STATEMENT_PARTIES):
        found.parties = "statement_if_signed"
        return
    for side in ("src", "dst"):
        words = usual.words(found.name_of(side))
        if _DIRECTED_WORDS.intersection(words) or any(
            word in PARTIES for word in (*words, _last_key(found, side))
        ):
            return
    found.parties = "unsure"


def _last_key(found: ColumnMap, field: str) -> str:
    """The key of a party's column, without the path that it shares with the other party's."""
    root = shared_root([found.names[found.fields[side][-1]] for side in ("src", "dst")])
    return usual.key(found.names[found.fields[field][-1]].removeprefix(root))


def shared_root(names: list[str]) -> str:
    return max((root for root in roots(names) if all(name.startswith(root) for name in names)), key=len)


def _is(key: str, side: str, table: Table) -> bool:
    return any(party.field == side for party in table.get(key, ()))


def _keys(scope: Names) -> dict[int, str]:
    return {column: usual.key(name) for column, name in scope.items()}


def _scopes(free: Names) -> list[tuple[str, Names]]:
    """The objects that could hold both parties, outermost first."""
    # One item of a list would stand for all the others, so paths through an index are never detected.
    paths = [root for root in roots(list(free.values())) if not re.search(r"(^|\.)\d+\.", root)][:50]
    scopes: list[tuple[str, Names]] = [(root, under(free, root)) for root in paths]
    if item := max(map(item_root, free.values()), key=len, default=""):
        # A batch may name its one payer above the list of payees.
        outer = [root for root in roots([item]) if root != item]
        scopes += [(item, under(free, root) | under(free, item)) for root in reversed(outer)]
    return scopes


def _only(found: ColumnMap, choices: list[Choice], fields: Mapping[str, str]) -> Choice:
    named = [{fields.get(side, side): columns for side, columns in choice.items()} for choice in choices[:3]]
    if len(named) > 1:
        flags = [",".join(f"{side}={found.names[c[0]]}" for side, c in choice.items()) for choice in named]
        either = " or ".join(f"--columns {shown(flag, 1000)}" for flag in flags)
        raise Unmapped(f"several columns could hold the accounts. {listing(found.names)} Choose: {either}")
    return named[0]


def _accounts_at_banks(keys: Names, needed: list[str]) -> list[Choice]:
    """From Bank, Account, To Bank, Account."""
    for side in (1, -1):
        pairs: Choice = {
            BANKS[key]: (column, column + side)
            for column, key in keys.items()
            if key in BANKS and keys.get(column + side) in BARE_ACCOUNTS
        }
        if len({account for _, account in pairs.values()}) == len(needed) == 2:
            return [pairs]
    return []


def _best(keys: Names, needed: list[str], table: Table, is_first: bool) -> list[Choice]:
    named = [(column, party) for column, key in keys.items() for party in table.get(key, ())]
    ranked: dict[tuple[int, ...], set[tuple[int, ...]]] = {}
    for pair in product(*([(c, party) for c, party in named if party.field == side][:20] for side in needed)):
        first, last = pair[0][1], pair[-1][1]
        rank: tuple[int, ...] = (first.noun != last.noun, first.noun + last.noun, first.family != last.family)
        if not is_first:
            # Like must meet like, or no payee is ever a payer. Then identifiers go before names.
            sorts = [(party.noun >= BARE) + (party.noun >= NAME) for party in (first, last)]
            rank = (sorts[0] != sorts[1], sum(sorts), *rank)
        ranked.setdefault(rank, set()).add(tuple(column for column, _ in pair))
    best = sorted(ranked[min(ranked)]) if ranked else []
    return [{side: (column,) for side, column in zip(needed, columns, strict=True)} for columns in best]


def _take_fallbacks(found: ColumnMap, keys: Names, fields: Mapping[str, str], table: Table) -> None:
    """A party that lacks the best identifier, as a shop lacks an IBAN, goes by the next one that it has."""
    for side, field in fields.items():
        chosen, *joined = found.fields[field]
        families = set() if joined else {party.family for party in table.get(keys[chosen], ())}
        others = {
            (party.noun, column)
            for column, key in keys.items()
            for party in table.get(key, ())
            if party.field == side and party.family in families and column != chosen
            # A bare `source` or `destination` is as often a channel as a party.
            if key not in ("source", "origin", "destination", "target")
        }
        if others:
            found.fallbacks[field] = list(dict.fromkeys(column for _, column in sorted(others)))


def _mention_banks(found: ColumnMap, keys: Names) -> None:
    banks = {BANKS[key]: column for column, key in keys.items() if key in BANKS}
    if len(banks) == 2 and len(found.fields["src"]) == 1:
        flag = ",".join(
            f"{side}={found.names[banks[side]]}+{found.name_of(side)}" for side in sorted(banks)[::-1]
        )
        found.notices.append(f"if two banks can use one account number, pass --columns {flag!r}")
