"""Formats whose values have types already, turned into cells."""
