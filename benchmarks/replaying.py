"""The whole of `replay` with its defaults, from the file to the alerts, and where its time goes."""

import contextlib
import io
import signal
import time
from collections import Counter
from itertools import islice
from pathlib import Path

import motifwatch
from benchmarks.measuring import isolated, medians, megabytes, peak_bytes, print_table, rate
from benchmarks.peer import run_peer
from motifwatch.alerts.config import Config
from motifwatch.alerts.engine import Engine, compile_kernels
from motifwatch.cli.main import tune_interpreter
from motifwatch.offline.replay import replay_files
from motifwatch.stream.settings import load_settings

PACKAGE = f"{Path(motifwatch.__file__).parent}/"
# Time goes to the innermost call in one of these places. A kernel counts where Python calls it.
STAGES = {
    "Read and sort": ("stream/formats/", "stream/files"),
    "Window and matching": ("alerts/intake", "core/matching/", "core/window/"),
    "Weigh and find components": ("alerts/scanning/scanner.py:_run",),
    "Cluster and score": ("alerts/scanning/", "alerts/scoring/", "core/clustering/", "core/tensor"),
    "Track and tell": ("alerts/tracking/", "alerts/describing/"),
    "Other": (),
}
MOST_GROWTH = 1.5
BATCH = 65_536
_SAMPLE_S = 0.005


def run_replay(stream, scratch):
    """What the command runs, but for the start of Python and the loading of kernels."""
    path, out = stream.file(scratch), Path(scratch, "alerts.jsonl")
    settings = load_settings(None, {"tau": stream.tau})
    tune_interpreter()
    compile_kernels()
    with _timing_stages() as stages, _last_stats() as seen, contextlib.redirect_stderr(io.StringIO()):
        began, cpu_began = time.perf_counter(), time.process_time()
        replay_files([path], settings, out=out, state=None, batch_size=BATCH)
        seconds, cpu_seconds = time.perf_counter() - began, time.process_time() - cpu_began
    stats = seen[-1]
    # The other threads read ahead, and so are part of the first stage.
    stages["Read and sort"] += max(0.0, cpu_seconds - stages.total())
    return {
        "rate": stats.edges / seconds,
        "cpu_rate": stats.edges / cpu_seconds,
        "peak": peak_bytes(),
        "cut_offs": sum(stats.cutoffs.values()),
        "revisions": out.read_bytes().count(b"\n"),
        "window_bytes": stats.window_bytes / stats.window_edges,
        "history_bytes": stats.history_bytes / stats.history_pairs,
    } | {stage: stages[stage] / stats.edges for stage in STAGES}


@contextlib.contextmanager
def _timing_stages():
    """The main thread's CPU seconds by stage, from samples of its stack."""
    stages, last = Counter(), time.thread_time()

    def sample(_, frame):
        nonlocal last
        before, last = last, time.thread_time()
        stages[_stage_of(frame)] += last - before

    signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, _SAMPLE_S, _SAMPLE_S)
    try:
        yield stages
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def _stage_of(frame):
    while frame:
        place = f"{frame.f_code.co_filename.removeprefix(PACKAGE)}:{frame.f_code.co_name}"
        for stage, places in STAGES.items():
            if place.startswith(places):
                return stage
        frame = frame.f_back
    return "Other"


@contextlib.contextmanager
def _last_stats():
    """`replay` only prints its engine's figures, so they are caught on their way to the summary."""
    seen, stats = [], Engine.stats
    Engine.stats = lambda engine: seen.append(stats(engine)) or seen[-1]
    try:
        yield seen
    finally:
        Engine.stats = stats


def run_growth(small, large, scratch):
    """What an edge of the large stream costs the engine, over one of the small.

    Both go through the same days. They take turns a day or two at a time, since a machine's speed drifts.
    """
    compile_kernels()
    config, costs = Config(tau=large.tau), {small: 0.0, large: 0.0}
    with small.open(scratch) as few, large.open(scratch) as many:
        runs = {small: (Engine(config), iter(few)), large: (Engine(config), iter(many))}
        for _ in range(0, small.generated_edges, BATCH):
            for stream, (engine, batches) in runs.items():
                for batch in islice(batches, stream.generated_edges // small.generated_edges):
                    began = time.thread_time()
                    engine.feed(batch)
                    costs[stream] += (time.thread_time() - began) / stream.generated_edges
    return costs[large] / costs[small]


def run_round(stream, scratch, patience_s):
    """The peer runs just before and just after, since a machine's speed drifts."""
    before, ours = isolated(run_peer, stream, scratch, patience_s), isolated(run_replay, stream, scratch)
    peer_rate = (before["rate"] + isolated(run_peer, stream, scratch, patience_s)["rate"]) / 2
    return ours | {"peer_rate": peer_rate, "ratio": ours["cpu_rate"] / peer_rate}


def report_replay(streams, scratch, rounds, patience_s, targets):
    rows, stages = [], []
    for name, stream in streams.items():
        ours = medians([run_round(stream, scratch, patience_s) for _ in range(rounds)])
        named = {"Stream": stream.title, "τ": stream.tau}
        rows.append(
            named
            | {
                "Edges/s": rate(ours["rate"]),
                "Per CPU second": rate(ours["cpu_rate"]),
                "Peer's matching": rate(ours["peer_rate"]),
                "Cut-offs": f"{ours['cut_offs']:,.0f}",
                "Revisions": f"{ours['revisions']:,.0f}",
                "Peak memory": megabytes(ours["peak"]),
            }
        )
        if name in ("1m", "10m"):
            print(
                f"\n{stream.title}, default motifs: {ours['window_bytes']:.0f} bytes an edge in window "
                f"and tensor, and {ours['history_bytes']:.0f} a pair in history, its accounts included."
            )
        stages.append(named | {stage: f"{ours[stage] * 1e6:.2f}" for stage in STAGES})
        label = f"replay / peer's matching, {stream.title} at {stream.tau}"
        targets.at_least(label, ours["ratio"], 1)
    print_table("`replay`, from the file to the alerts:", rows)
    print_table("CPU microseconds an edge, by stage:", stages)
    for small, large in (("1m-hour", "10m-hour"), ("1m", "10m")):
        if small in streams and large in streams:
            growth = isolated(run_growth, streams[small], streams[large], scratch)
            targets.at_most(f"cost of an edge, 10M / 1M at {streams[large].tau}", growth, MOST_GROWTH)
