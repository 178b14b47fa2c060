"""A generated bank, with planted rings, and the demo that streams it."""
