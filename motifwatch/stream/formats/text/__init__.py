"""Formats that are text, cut into cells."""
