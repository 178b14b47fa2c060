"""The first stage, divided by account among the workers of a Ray cluster."""
