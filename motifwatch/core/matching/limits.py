"""The sizes that matching has room for."""

MOST_THRESHOLDS = 8
MOST_HOPS = 32
"""Of a written shape."""
MOST_LEAVES = 5000
"""A match lists no more flows on one side of its account."""
