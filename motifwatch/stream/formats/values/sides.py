"""Which side of a payment a row shows, and so who paid whom."""

from collections.abc import Mapping

import numpy as np

from motifwatch.core.arrays import Bools, Floats, Ints
from motifwatch.core.texts import Texts
from motifwatch.stream.formats.cells import Cells, Problems, chosen_from, distinct, or_else
from motifwatch.stream.formats.decoded import shown
from motifwatch.stream.formats.mapping.column_map import ColumnMap
from motifwatch.stream.formats.mapping.names import words
from motifwatch.stream.formats.reports import CREDIT, DEBIT
from motifwatch.stream.formats.values.conventions import ValueSurvey

_SURE_WORDS = {"debit": DEBIT, "dr": DEBIT, "dbit": DEBIT, "credit": CREDIT, "cr": CREDIT, "crdt": CREDIT}
_DEBITS = "debited debet d db dbt out outgoing outbound outflow sent send withdrawal af soll s ausgang debito"
_CREDITS = (
    "credited c crd cdt in incoming inbound inflow received receive deposit bij haben h eingang credito"
)
_SIDE_WORDS = _SURE_WORDS | dict.fromkeys(_DEBITS.split(), DEBIT) | dict.fromkeys(_CREDITS.split(), CREDIT)


def read_sides(
    cells: Cells,
    amounts: Floats,
    by_column: Ints | None,
    signed: bool,
    survey: ValueSurvey,
    problems: Problems,
) -> Ints:
    """DEBIT, CREDIT, or 0 for a row that is the whole payment. `signed`: the input has negative amounts.

    `by_column` holds the sides that a pair of debit and credit columns gave.
    """
    mapping, negative = cells.mapping, amounts < 0
    sign_is_named = mapping.fields.get("direction") == mapping.fields.get("amount", ())
    credit_sign = mapping.credit_sign or int(signed or sign_is_named)
    by_sign = np.where(negative, -(credit_sign or 1), np.where(amounts > 0, credit_sign, 0))
    by_word = by_hint = none = np.zeros(len(amounts), np.int64)
    if "direction" in mapping.fields and not sign_is_named:
        by_word, by_hint = _sides_in_words(cells, survey)
    stated = _first_of(by_word, none if by_column is None else by_column)
    if mapping.parties == "unsure":
        _doubt_credits(mapping, stated == CREDIT, survey, problems)
        return none

    survey.add("stated side", np.count_nonzero(_first_of(stated, by_hint)))
    survey.add("negative", np.count_nonzero(negative))
    sides = _first_of(stated, by_sign, by_hint)
    if mapping.parties in ("statement", "ledger"):
        _doubt_unsigned(mapping, (sides == 0) & (amounts > 0), survey, problems)
        return np.where(sides == 0, DEBIT, sides)
    if mapping.parties == "statement_if_signed" and (sides == CREDIT).any():
        survey.notices["statement"] = (
            f"this is read as a statement, in which a credit runs from {shown(mapping.name_of('dst'))} to "
            f"{shown(mapping.name_of('src'))}; --columns direction= changes that"
        )
    elif mapping.parties == "statement_if_signed" and not credit_sign and (negative & (stated == 0)).any():
        survey.notices["signs"] = (
            "an amount is negative, while the others still run from src to dst; if this is a statement, "
            "in which those came in, pass --columns " + shown(f"direction={mapping.name_of('amount')}", 1000)
        )
    return sides


def _first_of(sides: Ints, *others: Ints) -> Ints:
    for other in others:
        sides = np.where(sides == 0, other, sides)
    return sides


def _sides_in_words(cells: Cells, survey: ValueSurvey) -> tuple[Ints, Ints]:
    """What the direction's column states, and what a kind hints at: a Direct Debit may bring money in."""
    mapping = cells.mapping
    values, _, inverse = distinct(cells.columns[mapping.fields["direction"][0]])
    loose = [_side_in(value, mapping.direction_is_kind) for value in values]
    none = np.zeros(len(inverse), np.int64)
    if not mapping.direction_is_kind:
        for value, side in zip(values, loose, strict=True):
            if value and not side and mapping.parties == "statement_if_signed":
                survey.notices.setdefault(
                    "direction", f"the direction {shown(value)} is not known, and is ignored"
                )
        return np.array(loose, np.int64)[inverse], none
    sure = np.array([_SURE_WORDS.get(value.lower(), 0) for value in values], np.int64)[inverse]
    if mapping.parties == "unsure":
        return none, none
    return sure, none if mapping.parties == "from_to" else np.array(loose, np.int64)[inverse]


def _side_in(value: str, is_kind: bool) -> int:
    if not is_kind and value in ("-", "+", "-1", "+1", "1"):
        return DEBIT if value[0] == "-" else CREDIT
    said = words(value[:100])
    found = {_SIDE_WORDS[word] for word in said if word in _SIDE_WORDS and (len(word) > 1 or len(said) == 1)}
    return found.pop() if len(found) == 1 and "card" not in said else 0


def _doubt_credits(mapping: ColumnMap, credits: Bools, survey: ValueSurvey, problems: Problems) -> None:
    src, dst = mapping.name_of("src"), mapping.name_of("dst")
    doubt = (
        f"some rows are credits, and the names do not say whether those run from {shown(dst)} to "
        f"{shown(src)}. "
        f"If they do, pass --columns {shown(f'account={src},counterparty={dst}', 1000)}; if not, add "
        "direction= "
        "to --columns"
    )
    survey.add("refusal", np.count_nonzero(credits), doubt)
    for row in np.flatnonzero(credits).tolist():
        problems.setdefault(row, ("ambiguous", doubt))


def _doubt_unsigned(mapping: ColumnMap, rows: Bools, survey: ValueSurvey, problems: Problems) -> None:
    if not rows.any():
        return
    amount, account, other = map(mapping.name_of, ("amount", "account", "counterparty"))
    doubt = (
        "nothing says whether money came into the account or left it. Name a column of debits and "
        "credits with "
        f"--columns direction=COLUMN, or direction={amount} if an amount above zero came in"
    ) + (
        f"; if all rows are paid out, pass --columns {shown(f'src={account},dst={other}', 1000)}"
        if other
        else ""
    )
    survey.add("unsigned", np.count_nonzero(rows), doubt)
    for row in np.flatnonzero(rows).tolist():
        problems.setdefault(row, ("ambiguous", doubt))


def payers_and_payees(cells: Cells, parties: Mapping[str, Texts], sides: Ints) -> tuple[Texts, Texts]:
    """A ledger's debit has only a payer, and its credit only a payee."""
    mapping, blank = cells.mapping, Texts.blank(len(sides))
    src, dst, account, other = (
        parties.get(name, blank) for name in ("src", "dst", "account", "counterparty")
    )
    credits = sides == CREDIT
    if mapping.parties in ("statement", "ledger"):
        payers = chosen_from(credits, or_else(src, other), or_else(account, src))
        return payers, chosen_from(credits, or_else(account, dst), or_else(dst, other))
    turned = credits & (mapping.parties == "statement_if_signed")
    if mapping.reversed_kinds and "kind" in mapping.fields:
        values, _, inverse = distinct(cells.columns[mapping.fields["kind"][0]])
        turned = np.array([value.lower() in mapping.reversed_kinds for value in values], np.bool_)[inverse]
    return chosen_from(turned, dst, src), chosen_from(turned, src, dst)
