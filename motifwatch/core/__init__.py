"""Arrays in, arrays out, with no I/O and no clock: window, matching, tensor and clustering."""
