"""New detection settings without a cold start: the ledger is run through a new engine.

All of it happens in memory, and takes effect with one checkpoint. Until then the old state is untouched.
"""

import time
from collections.abc import Callable

from motifwatch.alerts.config import Config
from motifwatch.alerts.engine import Engine
from motifwatch.alerts.spelling import counted
from motifwatch.alerts.store.erasure import note_in_audit
from motifwatch.alerts.store.provenance import stored_alerts
from motifwatch.stream.order import LONG_AGO
from motifwatch.stream.service.saving.recovery import Recovery
from motifwatch.stream.service.steps import Step
from motifwatch.stream.terminal import progress
from motifwatch.stream.upkeep.past import Past, past_in_ledger, past_in_window
from motifwatch.stream.upkeep.succession import succeed
from motifwatch.times import to_datetime


def rebuild(recovery: Recovery, config: Config, say: Callable[[str], object]) -> None:
    """On a recovered state. `say` is told how it goes."""
    matcher, recorder = recovery.matcher, recovery.recorder
    assert matcher.config
    if config.rates != matcher.config.rates:
        recovery.record(Step(place=recovery.memory.place, rates=config.rates))
    recorder.save_ledger()
    if recorder.ledger:
        past = past_in_ledger(recorder.ledger, config.rates)
    else:
        past = past_in_window(matcher.engine, matcher.payments_taken, config.rates)
    summary = take_new_engine(recovery, config, past, say)
    recorder.control.persist(
        "store", lambda: note_in_audit(recorder.store, "motifwatch run", "rebuild", summary)
    )


def take_new_engine(recovery: Recovery, config: Config, past: Past, say: Callable[[str], object]) -> str:
    """Run the past through it, settle the stored alerts with its rings, and save. Returns a summary."""
    matcher, store, place, began = (
        recovery.matcher,
        recovery.recorder.store,
        recovery.memory.place,
        time.monotonic(),
    )
    old, engine = matcher.engine, Engine(config, matcher.host)
    since = f" since {to_datetime(past.start_us):%Y-%m-%d %H:%M}" if past.count else ""
    say(f"rebuilding from {counted(past.count, 'payment')}{since}")
    if past.is_cut_short:
        say(
            "the state had no ledger before that, so it is rebuilt from its window; what its history knew of "
            "earlier payments is kept as far as it can be, and no earlier ring is looked for"
        )
        engine.inherit_history(old, past.start_us)
    past.add_directives(entry for entry in store.journal.stamped() if entry.seq <= place.directive_seq)
    with progress("rebuilding", past.count, say) as advance:
        found = {alert.id: alert for alert in past.run(engine, advance)}
    if place.order.watermark_us != LONG_AGO:
        found |= {alert.id: alert for alert in engine.advance(place.order.watermark_us)}
    # With scans further apart, a ring that has been raised might still be waiting for its own.
    if place.flushed or config.scan_every_us > old.config.scan_every_us:
        found |= {alert.id: alert for alert in engine.flush()}

    stored = list(stored_alerts(store, past.start_us))
    now = to_datetime(old.clock_us or 0)
    succession = succeed(stored, found.values(), lambda alert_id: store.summary(alert_id) is not None, now)
    matcher.take_over(engine, config, succession.carried_ids, succession.revisions)
    del old
    recovery.checkpoint(succession.revisions, afresh=True)
    summary = (
        f"{counted(succession.found_again, 'alert')} found again, {succession.closed:,} closed, "
        f"{succession.backfilled:,} backfilled"
    )
    say(f"rebuilt in {time.monotonic() - began:.1f} s: {summary}")
    return summary
