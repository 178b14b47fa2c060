"""Which state a store belongs to and how far it has followed it, and its alerts as a rebuild needs them."""

from collections.abc import Iterator
from typing import NamedTuple

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.store.database import decode_alert
from motifwatch.alerts.store.store import Store


class Provenance(NamedTuple):
    state_id: str
    """Empty for a store from before states had ids."""
    revisions: int
    """How many the state had given when the store last heard from it, pruned ones included."""


class StoredAlert(NamedTuple):
    latest: Alert
    was_delivered: bool
    """Some revision of it went to the sinks."""


def read_provenance(store: Store) -> Provenance:
    with store.database.reading() as db:
        if row := db.execute("SELECT state, revisions FROM provenance").fetchone():
            return Provenance(*row)
        (last_seq,) = db.execute("SELECT max(seq) FROM sqlite_sequence WHERE name = 'revisions'").fetchone()
    return Provenance("", last_seq or 0)


def write_provenance(store: Store, provenance: Provenance, *, durable: bool = True) -> None:
    with store.database.writing(durable=durable) as db:
        db.execute("DELETE FROM provenance")
        db.execute("INSERT INTO provenance (state, revisions) VALUES (?, ?)", provenance)


def stored_alerts(store: Store, since_us: int) -> Iterator[StoredAlert]:
    """Those that are open or were last seen from this time on, in the order in which they were raised."""
    with store.database.reading() as db:
        rows = db.execute(
            "SELECT max(seq), max(revisions.held IS NULL) FROM alerts JOIN revisions USING (id) "
            "WHERE status = 'open' OR last_seen_us >= ? GROUP BY id ORDER BY min(seq)",
            (since_us,),
        ).fetchall()
    for seq, was_delivered in rows:
        with store.database.reading() as db:
            found = db.execute("SELECT body FROM revisions WHERE seq = ?", (seq,)).fetchone()
        if found:
            yield StoredAlert(decode_alert(found[0]), bool(was_delivered))
