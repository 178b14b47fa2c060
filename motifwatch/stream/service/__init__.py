"""The loop of `run` and `demo`: a reader, a matcher and a recorder, each on a thread, joined by steps."""

from motifwatch.stream.service.lifecycle import Service

__all__ = ["Service"]
