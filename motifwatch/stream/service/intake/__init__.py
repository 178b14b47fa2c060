"""The first stage of the loop: records, flags, rates and dead letters in, steps out."""
