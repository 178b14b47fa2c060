"""The hash table, against a dict."""

import random

import numpy as np

from motifwatch.core.arrays import NONE
from motifwatch.core.table import KEY, lookup, put, remove, table_for

# Keys this far apart differ only in the half of the hash that a cell leaves out.
SAME_TAG = pow(0x9E3779B97F4A7C15, -1, 2**64)


def test_a_table_agrees_with_a_dict_also_where_keys_share_their_tag():
    rng = random.Random(0)
    keys = [(start + twin * SAME_TAG) % 2**64 for start in range(60) for twin in range(4)]
    records = np.array(keys + keys, np.uint64).view(KEY)
    table, expected = table_for(None, 0), {}
    for _ in range(4000):
        slot = rng.randrange(len(records))
        key = int(records[slot]["key"])
        assert lookup(table, records, key) == expected.get(key, NONE)
        if key in expected and rng.random() < 0.5:
            remove(table, records, expected.pop(key))
        else:
            table = table_for(table, len(expected) + 1)
            assert put(table, records, slot) == expected.get(key, NONE)
            expected[key] = slot
    filled = table[table["filled"] > 0]
    assert len(filled) == len(expected) > len(set(filled["tag"].tolist()))
