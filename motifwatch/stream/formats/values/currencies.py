"""Amounts in whole units of their currency, and currencies in one spelling."""

import re

import numpy as np

from motifwatch.core.arrays import Floats, Ints
from motifwatch.core.texts import Texts
from motifwatch.stream.formats.cells import Cells, Problems, distinct, raw_cells
from motifwatch.stream.formats.decoded import shown
from motifwatch.stream.formats.reports import CREDIT, DEBIT
from motifwatch.stream.formats.settings import MOST_DECIMALS
from motifwatch.stream.formats.values.conventions import ValueSurvey
from motifwatch.stream.formats.values.numbers import Decimals, read_amounts

_MINOR_PLACES = {
    code: places
    for places, codes in {
        0: "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX UYI VND VUV XAF XOF XPF",
        3: "BHD IQD JOD KWD LYD OMR TND",
        4: "CLF UYW",
    }.items()
    for code in codes.split()
}
"""ISO 4217's exceptions from two places."""
_CODE = re.compile(r"[a-z]{3,5}|[A-Za-z]{3}")
_NAMES_OF_THREE_LETTERS = ("Yen", "Won")
_BASE64 = re.compile(rb"(?!-?[0-9]+$|null$|NULL$|None$)(?=(?:.{4})+$)[A-Za-z0-9+/]+={0,2}")


def currency_codes(currencies: Texts) -> Texts:
    """Codes in upper case. Names such as Euro, and addresses of tokens, stay as they are."""
    if not (currencies.data > ord("Z")).any():
        return currencies
    values, _, inverse = distinct(currencies)
    codes = [v.upper() if _CODE.fullmatch(v) and v not in _NAMES_OF_THREE_LETTERS else v for v in values]
    return currencies if codes == values else Texts.of(codes).take(inverse)


def read_amount(
    cells: Cells, decimal: str | None, survey: ValueSurvey, problems: Problems
) -> tuple[Floats, Ints | None]:
    """Of two columns, the one that is not zero. For a debit and a credit column, also which one that is."""
    columns = cells.mapping.fields["amount"]
    if cells.mapping.is_change and columns[0] not in cells.numeric:
        _refuse_base64(cells.columns[columns[0]], survey, problems)
    first, *others = (
        read_amounts(cells.columns[column], "point", ValueSurvey(), problems)
        if column in cells.numeric
        else read_amounts(cells.columns[column], decimal, survey, problems)
        for column in columns
    )
    for column in cells.mapping.fields.get("nanos", ()):
        first = (
            first + np.nan_to_num(read_amounts(cells.columns[column], "point", ValueSurvey(), problems)) / 1e9
        )
    if not others:
        return first, None
    second = np.isnan(first) | ((first == 0) & ~np.isnan(others[0]))
    amounts = np.where(second, others[0], first)
    if not cells.mapping.debit_and_credit:
        return amounts, None
    return np.abs(amounts), np.where(np.isnan(amounts), 0, np.where(second, CREDIT, DEBIT))


def _refuse_base64(texts: Texts, survey: ValueSurvey, problems: Problems) -> None:
    """Some of these would pass for an amount with a currency, as ABC4 does."""
    rows = np.flatnonzero(~Decimals.of(texts).plain)
    for row, cell in zip(rows.tolist(), raw_cells(texts, rows), strict=True):
        if _BASE64.fullmatch(cell):
            doubt = (
                f"the amount {shown(cell)} is a decimal in base64, whose scale only its schema holds. Set "
                "the "
                "connector's decimal.handling.mode to string, or its value.converter.schemas.enable to true; "
                "--columns amount= does without amounts"
            )
            survey.add("refusal", 1, doubt)
            problems.setdefault(row, ("ambiguous", doubt))


def in_whole_units(
    cells: Cells,
    amounts: Floats,
    currencies: Texts,
    chosen: int | str | None,
    survey: ValueSurvey,
    problems: Problems,
) -> Floats:
    """`chosen` is the setting `amount_decimals`, which overrides what the columns say."""
    mapping = cells.mapping
    places = mapping.amount_decimals if chosen is None else chosen
    if chosen is None and "decimals" in mapping.fields:
        return amounts / 10.0 ** _places_in_column(cells, amounts, survey, problems)
    if places == "minor":
        values, _, inverse = distinct(currencies)
        units: Floats = 10.0 ** np.array([_MINOR_PLACES.get(value.upper(), 2) for value in values])[inverse]
        return amounts / units
    return amounts / 10.0 ** int(places) if places else amounts


def _places_in_column(cells: Cells, amounts: Floats, survey: ValueSurvey, problems: Problems) -> Ints:
    texts, name = cells.columns[cells.mapping.fields["decimals"][0]], cells.mapping.name_of("decimals")
    read = Decimals.of(texts)
    valid = read.plain & ~read.negative & (read.fraction == 0) & (read.whole <= MOST_DECIMALS)
    for row in np.flatnonzero(~valid & (texts.lengths() > 0)).tolist():
        problems.setdefault(
            row, ("bad_number", f"{shown(name)} is no number of decimals from 0 to {MOST_DECIMALS}")
        )
    places = np.where(valid, read.whole, 0)
    for row in np.flatnonzero((places > 0) & (np.nan_to_num(amounts) % 1 != 0)).tolist():
        doubt = (
            f"an amount has a fraction, so the column {shown(name)} may have been applied to it already. "
            "Pass "
            "--amount-decimals 0 to take amounts as they are written"
        )
        survey.add("refusal", 1, doubt)
        problems.setdefault(row, ("ambiguous", doubt))
    return places
