"""Amounts and signs, however they are written."""

import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from motifwatch.core.arrays import Bools, Floats, Ints
from motifwatch.core.jit import lean_kernel
from motifwatch.core.texts import Texts
from motifwatch.stream.formats.cells import NULL_WORDS, Problems, raw_cells, read_each
from motifwatch.stream.formats.conventions import Evidence
from motifwatch.stream.formats.decoded import Unreadable, shown

ZERO, MINUS, POINT = b"0-."
_POWERS = 10.0 ** np.arange(19)
_CURRENCY = (
    r"[A-Z]{0,3}[$¢-¥֏؋৳฿₠-⃀]|[A-Z]{3,5}|[Kk]r\.?|Fr\.?|Rs\.?|R|zł|Kč|Ft|円|元|(?i:euros?|dollars?|ether)"
)
_AMOUNT = re.compile(
    rf"(?P<lead>[-+(]?) ?(?P<before>{_CURRENCY})? ?(?P<inner>[-+(]?) ?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)(?P<exponent>[eE][-+]?[0-9]{1,4})?"
    rf"\)? ?(?P<after>{_CURRENCY})? ?(?P<trail>[-)]?)"
)
_GROUPED = re.compile(r"[0-9]*|[1-9][0-9]{0,2}([.,' ])(?:[0-9]{2,3}\1)*[0-9]{3}")
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_SIGN_WORDS = {"+": 1, "positive": 1, "trust": 1, "true": 1, "-": -1, "negative": -1, "distrust": -1}


class Decimals(NamedTuple):
    """Cells of the form -12.345, exactly: the whole part 12, the fraction 345, and 3 places."""

    plain: Bools
    negative: Bools
    whole: Ints
    fraction: Ints
    places: Ints

    @staticmethod
    def of(texts: Texts) -> "Decimals":
        size = len(texts.offsets) - 1
        decimals = Decimals(
            np.zeros(size, np.bool_), np.zeros(size, np.bool_), *np.zeros((3, size), np.int64)
        )
        _read_decimals(texts, decimals)
        return decimals

    def scale(self) -> Floats:
        return _POWERS[self.places]


@lean_kernel
def _read_decimals(texts: Texts, decimals: Decimals) -> None:
    data = texts.data
    for row in range(len(decimals.plain)):
        at, stop = texts.offsets[row], texts.offsets[row + 1]
        negative = at < stop and data[at] == MINUS
        at += negative
        first = at
        whole = fraction = places = 0
        while at < stop and ZERO <= data[at] <= ZERO + 9 and whole < 920_000_000_000_000_000:
            whole = 10 * whole + (data[at] - ZERO)
            at += 1
        if first < at < stop - 1 and data[at] == POINT:
            at += 1
            while at < stop and ZERO <= data[at] <= ZERO + 9 and places < 18:
                fraction = 10 * fraction + (data[at] - ZERO)
                places += 1
                at += 1
        if first < at == stop:
            decimals.plain[row] = True
            decimals.negative[row] = negative
            decimals.whole[row] = whole
            decimals.fraction[row] = fraction
            decimals.places[row] = places


def read_amounts(texts: Texts, decimal: str | None, evidence: Evidence, problems: Problems) -> Floats:
    """NaN where there is none. `decimal` settles only the likes of 1,234: any other amount shows its mark."""
    decimals = Decimals.of(texts)
    scale = decimals.scale()
    digits = decimals.whole * scale + decimals.fraction
    # Below 2⁵³ both operands are exact, so the division rounds as `float` would.
    amounts = np.where(decimals.negative, -digits, digits) / scale
    long = np.flatnonzero(digits >= 2.0**53)
    amounts[long] = list(map(float, raw_cells(texts, long)))
    amounts[~decimals.plain] = np.nan

    doubtful = (decimals.places == 3) & (decimals.whole > 0) & (decimals.whole < 1000)
    evidence.add("point", np.count_nonzero(decimals.places) - np.count_nonzero(doubtful))
    if doubtful.any():
        evidence.add("1.234", 1, shown(texts.at(int(doubtful.argmax()))))
        if decimal == "comma":
            amounts[doubtful] = np.copysign(digits, amounts)[doubtful]

    odd = np.flatnonzero(~decimals.plain & (texts.lengths() > 0))
    amounts[odd] = read_each(
        texts, odd, lambda cell: _read_amount(cell, decimal, evidence), math.nan, problems
    )
    if (amounts < 0).any():
        evidence.notices["negative"] = "some amounts are negative; their edges still run from src to dst"
    return amounts


def plain_text(cell: bytes) -> str:
    """A cell that should hold a number or a time, without the typography: wide digits, no-break spaces."""
    try:
        text = cell.decode()
    except UnicodeDecodeError:
        text = cell.decode("cp1252", "replace")
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'").strip()


def _read_amount(cell: bytes, decimal: str | None, evidence: Evidence) -> float:
    text = plain_text(cell)
    if text.lower() in NULL_WORDS:
        return math.nan
    parts = _AMOUNT.fullmatch(text) if len(text) < 400 else None
    if not parts or text.count("(") != text.count(")"):
        raise Unreadable("bad_number", f"the amount {shown(text)} is not a number")
    digits = parts["digits"]
    mark = _decimal_mark(digits, decimal, evidence, exponent=bool(parts["exponent"]))
    whole, _, fraction = digits.partition(mark)
    if not _GROUPED.fullmatch(whole) or not re.fullmatch("[0-9]*", fraction):
        raise Unreadable("bad_number", f"the amount {shown(text)} has marks in the wrong places")
    amount = float(f"{re.sub('[^0-9]', '', whole)}.{fraction}{parts['exponent'] or ''}")
    if math.isinf(amount):
        raise Unreadable("bad_number", f"the amount {shown(text)} is too large")
    if currency := parts["before"] or parts["after"]:
        evidence.add("currency", 1, currency)
        if currency != evidence.examples["currency"]:
            evidence.notices["currencies"] = (
                f"amounts carry both {evidence.examples['currency']} and {currency}, and these signs are "
                "ignored; only a currency column keeps currencies apart"
            )
    return -amount if {parts["lead"], parts["inner"], parts["trail"]} & {"-", "("} else amount


def _decimal_mark(digits: str, decimal: str | None, evidence: Evidence, *, exponent: bool) -> str:
    marks = re.findall("[.,]", digits)
    if not marks:
        return "."
    if _THOUSANDS_OR_DECIMALS.fullmatch(digits) and not exponent:
        evidence.add(f"1{marks[0]}234", 1, shown(digits))
        if decimal is None and marks[0] == ",":
            raise Unreadable(
                "ambiguous",
                f"the comma in {shown(digits)} could group thousands; set decimal to point or comma",
            )
        return "," if decimal == "comma" else "."
    # A mark that comes twice groups thousands, so the decimal mark is the other one.
    is_point = (marks[-1] == ".") == (marks.count(marks[-1]) == 1)
    evidence.add("point" if is_point else "comma")
    return "." if is_point else ","


def read_signs(texts: Texts, evidence: Evidence) -> NDArray[np.int8]:
    def read(cell: bytes) -> int:
        text = plain_text(cell).lower()
        if text in _SIGN_WORDS or text in NULL_WORDS:
            return _SIGN_WORDS.get(text, 0)
        try:
            rating = float(text.replace(",", "."))
        except ValueError:
            evidence.notices.setdefault(
                "sign", f"a sign such as {shown(text)} is not a number and is ignored"
            )
            return 0
        return (rating > 0) - (rating < 0)

    decimals = Decimals.of(texts)
    signs = (np.where(decimals.negative, -1, 1) * ((decimals.whole | decimals.fraction) > 0)).astype(np.int8)
    odd = np.flatnonzero(~decimals.plain & (texts.lengths() > 0))
    signs[odd] = read_each(texts, odd, read, 0, {})
    return signs
