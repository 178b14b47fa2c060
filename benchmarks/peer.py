"""IBM's Graph Feature Preprocessor (Snap ML), finding fans and temporal cycles on one thread."""

import time

import numpy as np

from motifwatch.times import SECOND, parse_duration

BATCH = 128


def run_peer(stream, scratch, patience_s):
    """Stops after `patience_s` of CPU time. That favours it, for it slows as its window fills."""
    from snapml import GraphFeaturePreprocessor

    rows, peer = _numbered(stream, scratch), GraphFeaturePreprocessor()
    tau_s = parse_duration(stream.tau, "tau") // SECOND
    patterns = {"vertex_stats": False, "fan": True, "temp-cycle": True}
    peer.set_params(
        {"num_threads": 1, **patterns, **dict.fromkeys(("time_window", "fan_tw", "temp-cycle_tw"), tau_s)}
    )
    clock = [time.process_time()]
    for start in range(0, len(rows), BATCH):
        peer.transform(rows[start : start + BATCH])
        clock.append(time.process_time())
        if clock[-1] - clock[0] > patience_s:
            break
    done = min(start + BATCH, len(rows))
    return {
        "rate": done / (clock[-1] - clock[0]),
        "share": done / len(rows),
        "p99_s": np.percentile(np.diff(clock), 99),
    }


def _numbered(stream, scratch):
    """Rows of id, src, dst and seconds from 1."""
    with stream.open(scratch) as batches:
        columns = [(batch.src.keys(), batch.dst.keys(), batch.time) for batch in batches]
    src, dst, time_us = map(np.concatenate, zip(*columns, strict=True))
    accounts = np.union1d(src, dst)
    rows = np.empty((len(src), 4))
    rows[:, 0], rows[:, 3] = np.arange(len(src)), (time_us - time_us[0]) // SECOND + 1
    rows[:, 1], rows[:, 2] = accounts.searchsorted(src), accounts.searchsorted(dst)
    return rows
