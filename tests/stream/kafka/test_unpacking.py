import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka import TopicPartition
from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecordBatch
from kafka.record.memory_records import MemoryRecords, MemoryRecordsBuilder

from motifwatch.stream.kafka.unpacking import PartitionPairs, pairs_in

FIELDS = st.none() | st.binary(max_size=5) | st.sampled_from([b"x" * size for size in (63, 64, 8192)])
RECORDS = st.lists(st.tuples(st.integers(0, 2**45), FIELDS, FIELDS), min_size=1, max_size=80)


def batch_of(records, magic=2, codec=0):
    """As the library writes it."""
    builder = MemoryRecordsBuilder(magic, codec, 2**24)
    for time, key, value in records:
        builder.append(time, key, value, [("header", key)] if magic == 2 and time % 2 else [])
    builder.close()
    return builder.buffer()


@given(RECORDS, st.sampled_from([(1, 0), (2, 0), (2, 1)]), st.integers(0, 5), st.integers(1, 100))
def test_records_come_out_as_they_went_in_and_the_position_follows_them(records, form, start, most):
    fetched = PartitionPairs(start, TopicPartition("t", 0), MemoryRecords(batch_of(records, *form)))
    taken = []
    while fetched:
        taken += fetched.take(most)
        assert not taken or fetched.next_fetch_offset == taken[-1][0] + 1
    assert taken == [(offset, value) for offset, (_, _, value) in enumerate(records)][start:]


def test_a_batch_that_is_cut_short_or_miscounted_is_refused():
    data = batch_of([(0, b"key", b"value" * 40)] * 3)[DefaultRecordBatch.HEADER_STRUCT.size :]
    assert [offset for offset, _ in pairs_in(data, 3, 70)] == [70, 71, 72]
    for broken, count in [(data, 2), (data, 4), *((data[:size], 3) for size in range(len(data)))]:
        with pytest.raises(CorruptRecordError, match="offset 70"):
            pairs_in(broken, count, 70)
