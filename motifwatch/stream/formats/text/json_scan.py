"""Kernels that find the values in JSON text without making a Python object of any."""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Bools, Bytes, Ints
from motifwatch.core.hashing import mix
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.stream.formats.cells import Spans, byte_at

UNUSUAL = 0
"""The shape of a record that is left to the JSON parser."""

_QUOTE, _BACKSLASH, _OPEN, _CLOSE, _OPEN_LIST, _CLOSE_LIST, _COLON, _COMMA, _SPACE = b'"\\{}[]:, '
_ZERO, _MINUS, _PLUS, _POINT, _E, _U = b"0-+.eu"
_FNV_PRIME = 0x100000001B3
_ESCAPES = tuple(b'"\\/bfnrt')
_TRUE, _FALSE, _NULL = (int.from_bytes(word) for word in (b"true", b"false", b"null"))


class Scanned(NamedTuple):
    shapes: Ints
    """Records with one shape have the same keys, nested alike, and numbers in the same places."""
    firsts: Ints
    """A record's values are the spans `firsts[record]` up to `firsts[record + 1]`."""
    ascii: Bools
    spans: Spans
    plain: bool
    """All the records have one shape, and all is ASCII without escapes."""


def scan_objects(data: Bytes, starts: Ints, stops: Ints, max_depth: int, max_bytes: int) -> Scanned:
    """Reads records that are objects of scalars and of such objects. Whatever it accepts is valid JSON."""
    shapes, firsts = np.zeros(len(starts), np.int64), np.zeros(len(starts) + 1, np.int64)
    ascii_only = np.empty(len(starts), np.bool_)
    spans = np.empty((2, np.count_nonzero(data == _COLON)), np.int64)
    plain = _scan(data, starts, stops, max_depth, max_bytes, shapes, firsts, ascii_only, spans)
    return Scanned(shapes, firsts, ascii_only, Spans(spans[0], spans[1]), plain)


def without_values(data: Bytes, scanned: Scanned, record: int, start: int, stop: int) -> bytes:
    """The record with empty strings and zeros: all that it has in common with the others of its shape."""
    pieces = []
    for span in range(scanned.firsts[record], scanned.firsts[record + 1]):
        first = max(scanned.spans.starts[span], ~scanned.spans.starts[span])
        quoted = data[first - 1] == _QUOTE
        if quoted or data[first] <= _ZERO + 9:
            pieces += [data[start:first].tobytes(), b"" if quoted else b"0"]
            start = scanned.spans.stops[span]
    return b"".join([*pieces, data[start:stop].tobytes()])


@lean_kernel
def _skip_space(data: Bytes, at: int, stop: int) -> int:
    while at < stop and byte_at(data, at) <= _SPACE and byte_at(data, at) in (_SPACE, 9, 10, 13):
        at += 1
    return at


@lean_kernel
def _skip_digits(data: Bytes, at: int, stop: int) -> int:
    """-1 if there is none."""
    start = at
    while at < stop and _ZERO <= byte_at(data, at) <= _ZERO + 9:
        at += 1
    return at if at > start else -1


@lean_kernel
def _string_end(data: Bytes, at: int, stop: int) -> tuple[int, bool, int]:
    """The closing quote or -1, whether there are escapes, and all the bytes or-ed together."""
    escaped, bits = False, 0
    while at < stop and byte_at(data, at) >= _SPACE:
        byte = byte_at(data, at)
        if byte == _QUOTE:
            return at, escaped, bits
        if byte == _BACKSLASH:
            escaped = True
            at += 1
            if at + 4 < stop and byte_at(data, at) == _U:
                for digit in range(at + 1, at + 5):
                    if not (_ZERO <= data[digit] <= _ZERO + 9 or _E - 4 <= data[digit] | 32 <= _E + 1):
                        return -1, escaped, bits
            elif at == stop or byte_at(data, at) not in _ESCAPES:
                break
        bits |= byte
        at += 1
    return -1, escaped, bits


@lean_kernel
def _number_end(data: Bytes, at: int, stop: int) -> int:
    at += byte_at(data, at) == _MINUS
    at = at + 1 if at < stop and byte_at(data, at) == _ZERO else _skip_digits(data, at, stop)
    if 0 <= at < stop and byte_at(data, at) == _POINT:
        at = _skip_digits(data, at + 1, stop)
    if 0 <= at < stop - 1 and byte_at(data, at) | 32 == _E:
        at = _skip_digits(data, at + 1 + (data[at + 1] in (_PLUS, _MINUS)), stop)
    return at


@lean_kernel
def _scan(
    data: Bytes,
    starts: Ints,
    stops: Ints,
    max_depth: int,
    max_bytes: int,
    shapes: Ints,
    firsts: Ints,
    ascii_only: Bools,
    spans: Ints,
) -> bool:
    values, plain = 0, True
    for record in range(len(starts)):
        stop = stops[record] if stops[record] - starts[record] <= max_bytes else starts[record]
        at = _skip_space(data, starts[record], stop)
        shape = depth = bits = 0
        # Each turn starts at a { or a comma, and reads a key and its value.
        while at < stop and (depth or byte_at(data, at) == _OPEN):
            depth += byte_at(data, at) == _OPEN
            at = _skip_space(data, at + 1, stop)
            if at == stop or byte_at(data, at) != _QUOTE or depth > max_depth:
                break
            shape = mix(shape, depth)
            at += 1
            while (
                at < stop
                and byte_at(data, at) >= _SPACE
                and byte_at(data, at) != _QUOTE
                and byte_at(data, at) != _BACKSLASH
            ):
                shape = (shape ^ byte_at(data, at)) * _FNV_PRIME
                bits |= byte_at(data, at)
                at += 1
            if at == stop or byte_at(data, at) != _QUOTE:
                break
            at = _skip_space(data, at + 1, stop)
            if at == stop or byte_at(data, at) != _COLON:
                break
            at = _skip_space(data, at + 1, stop)
            if at == stop:
                break
            if byte_at(data, at) == _OPEN:
                continue
            first = at
            if byte_at(data, at) == _QUOTE:
                end, escaped, value_bits = _string_end(data, at + 1, stop)
                bits |= value_bits
                first, at = ~(at + 1) if escaped else at + 1, end + 1
            elif byte_at(data, at) <= _ZERO + 9:
                at = end = _number_end(data, at, stop)
                shape = ~shape
            else:
                word = 0
                while at < stop and at < first + 5 and 97 <= byte_at(data, at) <= 122:
                    word = (word << 8) | byte_at(data, at)
                    at += 1
                end = first if word == _NULL else at if word in (_TRUE, _FALSE) else -1
            if end < 0:
                break
            spans[0, values], spans[1, values] = first, end
            plain &= first >= 0
            values += 1
            at = _skip_space(data, at, stop)
            while at < stop and depth and byte_at(data, at) == _CLOSE:
                depth -= 1
                at = _skip_space(data, at + 1, stop)
            if at == stop and not depth:
                shapes[record] = shape
            if at == stop or not depth or byte_at(data, at) != _COMMA:
                break
        ascii_only[record] = bits < 128
        firsts[record + 1] = values
        plain &= bits < 128 and shapes[record] == shapes[0]
    return plain


def split_items(data: Bytes, *, final: bool, one_list: bool) -> tuple[Ints, Ints, int, bool]:
    """The complete items of a list or a run of objects, the bytes they take, and if the list has ended."""
    spans = np.empty((2, len(data) // 2 + 1), np.int64)
    count, size, ended = _split_items(data, final, one_list, spans)
    return spans[0, :count], spans[1, :count], size, ended


@lean_kernel
def _split_items(data: Bytes, final: bool, one_list: bool, spans: Ints) -> tuple[int, int, bool]:
    count = start = 0
    while start < len(data) and count < spans.shape[1]:
        byte = data[start]
        if byte == _CLOSE_LIST and one_list:
            return count, start, True
        if byte <= _SPACE or byte in (_COMMA, _CLOSE_LIST) or (byte == _OPEN_LIST and not one_list):
            start += 1
            continue
        at, depth, quoted, complete = start, 0, False, False
        while at < len(data) and not complete:
            byte = byte_at(data, at)
            at += 1
            if quoted:
                at += byte == _BACKSLASH
                quoted = byte != _QUOTE
            elif byte == _QUOTE:
                quoted = True
            elif byte in (_OPEN, _OPEN_LIST):
                depth += 1
            elif depth and byte in (_CLOSE, _CLOSE_LIST):
                depth -= 1
                complete = not depth
            elif not depth and byte in (_COMMA, _CLOSE_LIST, 10):
                at -= 1
                complete = True
        if not (complete or final):
            break
        spans[0, count], spans[1, count] = start, min(at, len(data))
        count += 1
        start = min(at, len(data))
    return count, start, False
