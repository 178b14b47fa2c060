"""The clustering methods, on one walk step, one sweep and one peeling step."""
