"""The monitor, measured against labels that it never sees."""
