"""Accounts, ids, currencies and kinds: text that is kept as written, but for what no one can see."""

import re
import unicodedata

import numpy as np

from motifwatch.core.arrays import Bytes, Ints
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.texts import Texts
from motifwatch.stream.formats.cells import Problems, byte_at, read_each, replaced
from motifwatch.stream.formats.decoded import Unreadable, shown
from motifwatch.stream.formats.values.conventions import Evidence

_HEX = re.compile(r"0[xX][0-9a-fA-F]+|[0-9a-fA-F]{40}|[0-9a-fA-F]{64}")
_PADDING = "\0 \t\n\v\f\r\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"
_WESTERN = re.compile(
    rb"(?:[\x00-\x7f]|[\x80\x8a\x8c\x8e\x91-\x97\x9a\x9c\x9e\xa0-\xfd]{1,2}(?![\x80-\xff]))*"
)
_ZERO, _EQUALS, _A, _F, _X = b"0=afx"
_LOWER_CASE = 0x20


def account_id(text: str) -> str:
    """The one spelling of an account: trimmed, in Unicode's composed form, a hex address in lower case."""
    text = unicodedata.normalize("NFC", text).strip(_PADDING)
    # Exports write ="007" to keep a spreadsheet from dropping the zeros.
    if guarded := re.fullmatch(r'="([\w -]*)"', text):
        text = guarded[1].strip()
    return text.lower() if _HEX.fullmatch(text) else text


def read_identifiers(
    texts: Texts, field: str, longest: int, western: bool, evidence: Evidence, problems: Problems
) -> Texts:
    """Each cell as `account_id` spells it. May change `texts`, though only to the same effect."""

    def read(cell: bytes) -> str:
        text = account_id(_decode(cell, field, western, evidence))
        if (size := len(text.encode())) > longest:
            raise Unreadable("id_too_long", f"{field} is {size:,} bytes long; max_id_bytes is {longest:,}")
        return text

    left = np.empty(len(texts.offsets) - 1, np.int64)
    count = _screen(*texts, longest, left)
    if not count:
        return texts
    rows = left[:count]
    return replaced(texts, rows, Texts.of(read_each(texts, rows, read, "", problems)))


def _decode(cell: bytes, field: str, western: bool, evidence: Evidence) -> str:
    try:
        text = cell.decode()
    except UnicodeDecodeError:
        text = cell.decode("cp1252", "replace")
        looks_western = _WESTERN.fullmatch(cell)
        evidence.add("western" if looks_western else "other code page", 1, shown(text))
        if not (western and looks_western):
            raise Unreadable(
                "not_utf8", f"{field} {shown(cell)} is not UTF-8; name the encoding, as in --encoding cp1251"
            ) from None
        return text
    return text


@lean_kernel
def _screen(data: Bytes, offsets: Ints, longest: int, left: Ints) -> int:
    """Puts hex addresses in lower case. Lists the rows that need more than that, and returns how many."""
    count = 0
    for row in range(len(left)):
        start, stop = offsets[row], offsets[row + 1]
        size = stop - start
        if size == 0:
            continue
        bits = 0
        at = start
        while at < stop:
            bits |= byte_at(data, at)
            at += 1
        left[count] = row
        count += bits > 127 or size > longest or data[start] in (0, _EQUALS) or data[stop - 1] == 0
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
