"""Payments as Python objects. A kernel writes them out as MessagePack, which msgspec reads in one call."""

from operator import attrgetter

import msgspec
import numpy as np

from motifwatch.core.arrays import NONE, Bytes, Record, Records
from motifwatch.core.jit.kernels import lean_kernel, of_fixed_types
from motifwatch.core.texts import move_text
from motifwatch.core.window.layout import Window


class Payment(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """A payment, copied out of the window so that it can outlive it."""

    key: int
    """Its digest plus its `occurrence`: one number is quicker to look up than two."""
    occurrence: int
    """How many equal payments came before it."""
    id: str
    src: str
    dst: str
    time: int
    amount: float | None
    currency: str
    kind: str
    first_of_pair: bool
    """The payer had not paid the payee before, as far back as the history goes."""

    @property
    def digest(self) -> int:
        return self.key - self.occurrence


KEY, TIME, KIND, ENDS = attrgetter("key"), attrgetter("time"), attrgetter("kind"), attrgetter("src", "dst")
BY_TIME = attrgetter("time", "key")
"""The sort key of payments."""

_SHORT_ARRAY, _NIL, _FALSE, _FLOAT, _INTEGER, _TEXT, _ARRAY = 0x90, 0xC0, 0xC2, 0xCB, 0xD3, 0xDA, 0xDD
_FIELDS = len(Payment.__struct_fields__)
_BYTES_BESIDE_TEXTS = 64
_USUAL_BYTES = 2**18
_decode = msgspec.msgpack.Decoder(list[Payment]).decode


class PaymentReader:
    def __init__(self) -> None:
        self._packed = np.empty(_USUAL_BYTES, np.uint8)

    def read(self, window: Window, flows: Records) -> list[Payment]:
        """Those of each flow that the window still has. `flows` must be contiguous."""
        packed = self._packed
        while (size := _pack_flows(window, flows, packed)) == NONE:
            packed = np.empty(4 * len(packed), np.uint8)
        return _decode(packed.data[:size])


@of_fixed_types
@lean_kernel
def _pack_flows(window: Window, flows: Records, packed: Bytes) -> int:
    """Returns how many bytes it wrote, or NONE if that needs more room."""
    count, used = 0, 5
    for flow in flows:
        slot = int(flow.slot)
        for number in range(flow.payments if window.payments[slot].digest == flow.digest else 0):
            if slot != NONE:
                used = _pack_payment(window, window.payments[slot], flow.is_new and not number, packed, used)
                if used == NONE:
                    return NONE
                count, slot = count + 1, window.payments[slot].later
    _pack_number(_ARRAY, count, 4, packed, 0)
    return used


@lean_kernel
def _pack_payment(window: Window, payment: Record, is_first: bool, packed: Bytes, used: int) -> int:
    ends, start, lengths = window.pairs[payment.pair].end, payment.text_start, payment.text_length
    payer, payee = window.accounts[ends[0]], window.accounts[ends[1]]
    texts = (
        int(lengths[0]) + int(lengths[1]) + int(lengths[2]) + int(payer.name_length) + int(payee.name_length)
    )
    if used + _BYTES_BESIDE_TEXTS + texts > len(packed):
        return NONE
    packed[used] = _SHORT_ARRAY + _FIELDS
    used = _pack_number(_INTEGER, payment.digest + payment.occurrence, 8, packed, used + 1)
    used = _pack_number(_INTEGER, payment.occurrence, 8, packed, used)
    used = _pack_text(window.text, start, lengths[0], packed, used)
    used = _pack_text(window.names, payer.name_start, payer.name_length, packed, used)
    used = _pack_text(window.names, payee.name_start, payee.name_length, packed, used)
    used = _pack_number(_INTEGER, payment.time, 8, packed, used)
    if payment.amount == payment.amount:
        used = _pack_number(_FLOAT, int(np.float64(payment.amount).view(np.int64)), 8, packed, used)
    else:
        used = _pack_number(_NIL, 0, 0, packed, used)
    used = _pack_text(window.text, start + lengths[0], lengths[1], packed, used)
    used = _pack_text(window.text, start + lengths[0] + lengths[1], lengths[2], packed, used)
    return _pack_number(_FALSE + is_first, 0, 0, packed, used)


@lean_kernel
def _pack_number(marker: int, number: int, width: int, packed: Bytes, used: int) -> int:
    packed[used] = marker
    for place in range(width):
        packed[used + width - place] = number >> 8 * place & 255
    return used + 1 + width


@lean_kernel
def _pack_text(source: Bytes, start: int, length: int, packed: Bytes, used: int) -> int:
    return move_text(source, start, length, packed, _pack_number(_TEXT, length, 2, packed, used))
