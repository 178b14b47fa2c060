"""A quicker way through kafka-python's record batches, for a reader that wants only offsets and values.

The library makes two objects of every record, which is most of its cost. Here it still checks, unpacks and
filters each batch, and then sees the batch as one record whose value is the list of them all.
"""

from collections.abc import Iterator
from typing import Any

from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch

Pair = tuple[int, bytes | None]
"""A record's offset and value."""


def pairs_in(data: bytes, count: int, base_offset: int) -> list[Pair]:
    """`data` is the records of one batch. Each is

        length, attributes, time, offset, key length, key, value length, value, headers

    where the numbers are zigzag varints, and a length of -1, which is odd in zigzag, stands for null.
    """
    pairs: list[Pair] = []
    end = 0
    try:
        for _ in range(count):
            length, at = _varint(data, end)
            end, at = at + (length >> 1), at + 1
            while data[at] > 127:
                at += 1
            offset, at = _varint(data, at + 1)
            key, at = _varint(data, at)
            value, at = _varint(data, at if key & 1 else at + (key >> 1))
            if at + (value >> 1) >= end:
                raise IndexError
            pairs.append((base_offset + (offset >> 1), None if value & 1 else data[at : at + (value >> 1)]))
    except IndexError:
        end = -1
    if end != len(data):
        raise CorruptRecordError(f"the batch at offset {base_offset} does not hold {count} whole records")
    return pairs


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """The bits, and where the next field starts."""
    bits, shift = data[at], 7
    if bits < 128:
        return bits, at + 1
    bits &= 127
    while data[at := at + 1] > 127:
        bits, shift = bits | (data[at] & 127) << shift, shift + 7
    return bits | data[at] << shift, at + 1


class _WholeBatch(DefaultRecordBatch):  # type: ignore[misc]
    __slots__ = ()

    def __iter__(self) -> Iterator[Any]:
        self._maybe_uncompress()
        pairs = pairs_in(bytes(self._buffer[self._pos :]), self.records_count, self.base_offset)
        if pairs:  # compaction may have emptied it
            yield DefaultRecord(self.size_in_bytes, pairs[-1][0], 0, 0, None, pairs, [])


class _WholeBatches:
    def __init__(self, records: Any) -> None:
        self._records = records

    def next_batch(self) -> Any:
        batch = self._records.next_batch()
        if isinstance(batch, DefaultRecordBatch) and not batch.is_control_batch:
            batch.__class__ = _WholeBatch
        return batch


class PartitionPairs(Fetcher.PartitionRecords):  # type: ignore[misc]
    """In a fetcher's `PartitionRecords`, makes `poll` return a `Pair` for each record."""

    def _unpack_records(self, partition: Any, records: Any, *deserializers: Any) -> Iterator[Pair]:
        for whole in super()._unpack_records(partition, _WholeBatches(records), *deserializers):
            # The formats before Kafka 0.11 still come one record at a time.
            for pair in whole.value if isinstance(whole.value, list) else [(whole.offset, whole.value)]:
                self.next_fetch_offset = pair[0] + 1
                yield pair

    def _contains_abort_marker(self, batch: Any) -> bool:
        """Compaction may leave a marker's batch without its record, and the library reads that blindly."""
        return bool(batch.records_count and super()._contains_abort_marker(batch))

    def _maybe_skip_record(self, pair: Pair) -> bool:
        return bool(pair[0] < self.fetch_offset)
