"""Accounts, ids, currencies and kinds: text that is kept as written, but for what no one can see."""

import re
import unicodedata

import numpy as np

from motifwatch.core.arrays import Bytes, Ints
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.texts import Texts
from motifwatch.stream.formats.cells import Problems, byte_at, read_each, replaced
from motifwatch.stream.formats.decoded import Unreadable, shown
from motifwatch.stream.formats.settings import RULES
from motifwatch.stream.formats.values.conventions import ValueSurvey

_HEX = re.compile(r"0[xX][0-9a-fA-F]+|[0-9a-fA-F]{40}|[0-9a-fA-F]{64}")
_PADDING = "\0 \t\n\v\f\r\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"
_WESTERN = re.compile(
    rb"(?:[\x00-\x7f]|[\x80\x8a\x8c\x8e\x91-\x97\x9a\x9c\x9e\xa0-\xfd]{1,2}(?![\x80-\xff]))*"
)
_UTF8_ACCENT = re.compile(rb"[\xc2-\xc5][\x80-\xbf]")
_INVISIBLE = re.compile("[\xad\u200b\u200e\u200f\u2060\ufeff]")
_SPACES = re.compile("[ \xa0\u2000-\u200a\u202f\u205f\u3000]+")
_IBAN = re.compile(r"[A-Za-z]{2}[0-9]{2}[A-Za-z0-9]{11,30}")
_PRINTED_IBAN = re.compile(r"(?:.{4} ){3,8}.{1,4}")
_IBAN_LENGTHS = {
    country: length
    for length, countries in {
        15: "NO",
        16: "BE",
        18: "DK FI FO GL NL",
        19: "MK SI",
        20: "AT BA EE KZ LT LU XK",
        21: "CH HR LI LV",
        22: "BG BH CR DE GB GE IE ME RS VA",
        23: "AE GI IL IQ",
        24: "AD CZ ES MD PK RO SA SE SK TN VG",
        25: "PT",
        26: "IS TR",
        27: "FR GR IT MC MR SM",
        28: "AL AZ BY CY DO GT HU LB PL SV",
        29: "BR EG PS QA UA",
        30: "JO KW MU",
        31: "MT",
    }.items()
    for country in countries.split()
}
_ZERO, _EQUALS, _A, _F, _X, _Z, _SPACE = b"0=afxz "
_LOWER_CASE = 0x20


def account_id(text: str, rules: int = RULES) -> str:
    """The one spelling of an account: single plain spaces, an IBAN in upper case and without any."""
    if rules == 1:
        return _tidied(text)
    text = _tidied(_SPACES.sub(" ", _tidied(_INVISIBLE.sub("", text))))
    compact = text.replace(" ", "")
    if _IBAN.fullmatch(compact) and (
        _IBAN_LENGTHS.get(compact[:2].upper()) == len(compact) or _PRINTED_IBAN.fullmatch(text)
    ):
        return _tidied(compact.upper())
    return text


def _tidied(text: str) -> str:
    """Trimmed, in Unicode's composed form, a hex address in lower case."""
    text = unicodedata.normalize("NFC", text).strip(_PADDING)
    # Exports write ="007" to keep a spreadsheet from dropping the zeros.
    if guarded := re.fullmatch(r'="([\w -]*)"', text):
        text = guarded[1].strip()
    return text.lower() if _HEX.fullmatch(text) else text


def read_identifiers(
    texts: Texts,
    field: str,
    is_account: bool,
    longest: int,
    western: bool,
    survey: ValueSurvey,
    problems: Problems,
) -> Texts:
    """Each cell tidied, or as `account_id` spells it. May change `texts`, though only to the same effect."""

    def read(cell: bytes) -> str:
        text = (account_id if is_account else _tidied)(_decode(cell, field, western, survey))
        if (size := len(text.encode())) > longest:
            raise Unreadable("id_too_long", f"{field} is {size:,} bytes long; max_id_bytes is {longest:,}")
        return text

    are_digits = texts.data.min(initial=_ZERO) >= _ZERO and texts.data.max(initial=_ZERO) <= _ZERO + 9
    if are_digits and texts.lengths().max(initial=0) <= longest:
        return texts
    left = np.empty(len(texts.offsets) - 1, np.int64)
    count = _screen(*texts, longest, left)
    if not count:
        return texts
    rows = left[:count]
    return replaced(texts, rows, Texts.of(read_each(texts, rows, read, "", problems)))


def _decode(cell: bytes, field: str, western: bool, survey: ValueSurvey) -> str:
    try:
        text = cell.decode()
    except UnicodeDecodeError:
        text = cell.decode("cp1252", "replace")
        # A stray byte among UTF-8 would turn all the accents around it into others.
        looks_western = _WESTERN.fullmatch(cell) and not _UTF8_ACCENT.search(cell)
        survey.add("western" if looks_western else "other code page", 1, shown(text))
        if not (western and looks_western):
            raise Unreadable(
                "not_utf8", f"{field} {shown(cell)} is not UTF-8; name the encoding, as in --encoding cp1251"
            ) from None
        return text
    return text


@lean_kernel
def _starts_like_an_iban(data: Bytes, start: int) -> bool:
    for at in range(start, start + 2):
        if not (_A <= data[at] | _LOWER_CASE <= _Z and _ZERO <= data[at + 2] <= _ZERO + 9):
            return False
    return True


@lean_kernel
def _screen(data: Bytes, offsets: Ints, longest: int, left: Ints) -> int:
    """Puts hex addresses in lower case. Lists the rows that need more than that, and returns how many."""
    count = 0
    for row in range(len(left)):
        start, stop = offsets[row], offsets[row + 1]
        size = stop - start
        if size == 0:
            continue
        bits, lowest, highest = 0, 255, 0
        at = start
        while at < stop:
            byte = byte_at(data, at)
            bits, lowest, highest = bits | byte, min(lowest, byte), max(highest, byte)
            at += 1
        odd = bits > 127 or size > longest or lowest == 0 or data[start] == _EQUALS
        if size >= 15 and (lowest == _SPACE or highest >= _A):
            odd |= _starts_like_an_iban(data, start)
        if lowest <= _SPACE:
            for at in range(start + 1, stop):
                odd |= data[at] == _SPACE and data[at - 1] == _SPACE
        left[count] = row
        count += odd
        prefixed = size > 2 and data[start] == _ZERO and data[start + 1] | _LOWER_CASE == _X
        if prefixed or size == 40 or size == 64:
            at = start + 2 * prefixed
            while at < stop and (
                _ZERO <= byte_at(data, at) <= _ZERO + 9 or _A <= byte_at(data, at) | _LOWER_CASE <= _F
            ):
                at += 1
            if at == stop:
                for at in range(start, stop):
                    data[at] |= _LOWER_CASE
    return count
