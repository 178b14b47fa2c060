"""The commands that work on finished files."""
