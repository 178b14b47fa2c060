"""Counting and listing every entry of one motif, exactly."""
