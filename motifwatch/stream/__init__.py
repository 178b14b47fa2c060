"""The running service: sources, decoding, event-time order, the loop, checkpoints and metrics."""
