"""Amounts and signs, however they are written."""

import math
import re
import unicodedata
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from motifwatch.core.arrays import Bools, Bytes, Floats, Ints
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.texts import Texts
from motifwatch.stream.formats.cells import NULL_WORDS, Problems, byte_at, read_each
from motifwatch.stream.formats.decoded import Unreadable, shown
from motifwatch.stream.formats.values.conventions import ValueSurvey

ZERO, MINUS, POINT = b"0-."
_POWERS = np.array([float(10**places) for places in range(19)])
_CURRENCY = (
    r"[A-Z]{0,3}[$¢-¥֏؋৳฿₠-⃀]|[A-Z]{3,5}|[Kk]r\.?|Fr\.?|Rs\.?|R|zł|Kč|Ft|円|元|(?i:euros?|dollars?|ether)"
)
_AMOUNT = re.compile(
    rf"(?P<lead>[-+(]?) ?(?P<before>{_CURRENCY})? ?(?P<inner>[-+(]?) ?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)(?P<exponent>[eE][-+]?[0-9]{1,4})?"
    rf"\)? ?(?P<after>{_CURRENCY})? ?(?P<trail>[-)]?)"
)
_LONG_OR_SCALED = re.compile(
    rb"(?=.{16,300}$)[0-9]+(?:\.[0-9]+)?|[0-9]{1,20}(?:\.[0-9]{1,20})?[eE][-+]?[0-9]{1,2}"
)
_HEX = re.compile(rb"0x[0-9a-fA-F]{1,64}")
_SIDE_SUFFIX = re.compile(r"(.{0,60}[0-9]) ?(DR|Dr|DB|CR|Cr|S|H)\.?")
"""As in `12.00 CR`. Such amounts count as signed, even if all are credits."""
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
        flags, digits = np.zeros((2, size), np.bool_), np.zeros((3, size), np.int64)
        _read_decimals(*texts, flags, digits)
        return Decimals(flags[0], flags[1], digits[0], digits[1], digits[2])

    def scale(self) -> Floats:
        return _POWERS[self.places]


@lean_kernel
def _decimal(data: Bytes, at: int, stop: int) -> tuple[bool, bool, int, int, int]:
    """One row of `Decimals`."""
    negative = at < stop and byte_at(data, at) == MINUS
    at += negative
    first = at
    whole = fraction = places = 0
    while at < stop and ZERO <= byte_at(data, at) <= ZERO + 9 and whole < 920_000_000_000_000_000:
        whole = 10 * whole + (byte_at(data, at) - ZERO)
        at += 1
    if first < at < stop - 1 and byte_at(data, at) == POINT:
        at += 1
        while at < stop and ZERO <= byte_at(data, at) <= ZERO + 9 and places < 18:
            fraction = 10 * fraction + (byte_at(data, at) - ZERO)
            places += 1
            at += 1
    return first < at == stop, negative, whole, fraction, places


@lean_kernel
def _read_decimals(data: Bytes, offsets: Ints, flags: Bools, digits: Ints) -> None:
    for row in range(len(offsets) - 1):
        plain, negative, whole, fraction, places = _decimal(data, offsets[row], offsets[row + 1])
        if plain:
            flags[0, row], flags[1, row] = plain, negative
            digits[0, row], digits[1, row], digits[2, row] = whole, fraction, places


@lean_kernel
def _read_plain_amounts(
    data: Bytes, offsets: Ints, comma: bool, amounts: Floats, left: Ints
) -> tuple[int, int, int]:
    """Returns how many rows it left, how many show a decimal point, and a row like 1.234."""
    count, points, doubtful = 0, 0, -1
    for row in range(len(amounts)):
        plain, negative, whole, fraction, places = _decimal(data, offsets[row], offsets[row + 1])
        digits = whole * _POWERS[places] + fraction
        # Below 2⁵³ both operands are exact, so the division rounds as `float` would.
        if not plain or digits >= 2.0**53:
            amounts[row], left[count] = np.nan, row
            count += offsets[row] < offsets[row + 1]
            continue
        if places == 3 and 0 < whole < 1000:
            doubtful, places = row, 0 if comma else 3
        else:
            points += places > 0
        amounts[row] = (-digits if negative else digits) / _POWERS[places]
    return count, points, doubtful


def read_amounts(texts: Texts, decimal: str | None, survey: ValueSurvey, problems: Problems) -> Floats:
    """NaN where there is none. `decimal` settles only the likes of 1,234: any other amount shows its mark."""
    amounts, left = np.empty(len(texts.offsets) - 1), np.empty(len(texts.offsets) - 1, np.int64)
    count, points, doubtful = _read_plain_amounts(*texts, decimal == "comma", amounts, left)
    survey.add("point", points)
    if doubtful >= 0:
        survey.add("1.234", 1, shown(texts.at(doubtful)))
    if count:
        read = partial(_read_amount, decimal=decimal, survey=survey)
        amounts[left[:count]] = read_each(texts, left[:count], read, math.nan, problems)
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


def _read_amount(cell: bytes, decimal: str | None, survey: ValueSurvey) -> float:
    if _HEX.fullmatch(cell):
        return float(int(cell, 16))
    if _LONG_OR_SCALED.fullmatch(cell):
        survey.add("point", b"." in cell)
        return float(cell)
    text = plain_text(cell)
    if text.lower() in NULL_WORDS:
        return math.nan
    if side := _SIDE_SUFFIX.fullmatch(text):
        size = abs(_read_amount(side[1].encode(), decimal, survey))
        survey.add("negative")
        return -size if side[2].upper() in ("DR", "DB", "S") else size
    parts = _AMOUNT.fullmatch(text) if len(text) < 400 else None
    if not parts or text.count("(") != text.count(")"):
        raise Unreadable("bad_number", f"the amount {shown(text)} is not a number")
    digits = parts["digits"]
    mark = _decimal_mark(digits, decimal, survey, exponent=bool(parts["exponent"]))
    whole, _, fraction = digits.partition(mark)
    if not _GROUPED.fullmatch(whole) or not re.fullmatch("[0-9]*", fraction):
        raise Unreadable("bad_number", f"the amount {shown(text)} has marks in the wrong places")
    amount = float(f"{re.sub('[^0-9]', '', whole)}.{fraction}{parts['exponent'] or ''}")
    if math.isinf(amount):
        raise Unreadable("bad_number", f"the amount {shown(text)} is too large")
    if currency := parts["before"] or parts["after"]:
        survey.add("currency", 1, currency)
        if currency != survey.examples["currency"]:
            survey.notices["currencies"] = (
                f"amounts carry both {survey.examples['currency']} and {currency}, and these signs are "
                "ignored; only a currency column keeps currencies apart"
            )
    return -amount if {parts["lead"], parts["inner"], parts["trail"]} & {"-", "("} else amount


def _decimal_mark(digits: str, decimal: str | None, survey: ValueSurvey, *, exponent: bool) -> str:
    marks = re.findall("[.,]", digits)
    if not marks:
        return "."
    if _THOUSANDS_OR_DECIMALS.fullmatch(digits) and not exponent:
        survey.add(f"1{marks[0]}234", 1, shown(digits))
        if decimal is None and marks[0] == ",":
            raise Unreadable(
                "ambiguous",
                f"the comma in {shown(digits)} could group thousands; set decimal to point or comma",
            )
        return "," if decimal == "comma" else "."
    # A mark that comes twice groups thousands, so the decimal mark is the other one.
    is_point = (marks[-1] == ".") == (marks.count(marks[-1]) == 1)
    survey.add("point" if is_point else "comma")
    return "." if is_point else ","


def read_signs(texts: Texts, survey: ValueSurvey) -> NDArray[np.int8]:
    def read(cell: bytes) -> int:
        text = plain_text(cell).lower()
        if text in _SIGN_WORDS or text in NULL_WORDS:
            return _SIGN_WORDS.get(text, 0)
        try:
            rating = float(text.replace(",", "."))
        except ValueError:
            survey.notices.setdefault("sign", f"a sign such as {shown(text)} is not a number and is ignored")
            return 0
        return (rating > 0) - (rating < 0)

    decimals = Decimals.of(texts)
    signs = (np.where(decimals.negative, -1, 1) * ((decimals.whole | decimals.fraction) > 0)).astype(np.int8)
    odd = np.flatnonzero(~decimals.plain & (texts.lengths() > 0))
    signs[odd] = read_each(texts, odd, read, 0, {})
    return signs
