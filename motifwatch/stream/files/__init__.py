"""Files as sources: finished ones, and one that grows."""
