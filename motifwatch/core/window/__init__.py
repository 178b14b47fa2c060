"""The edges of the recent past."""
