"""Noticing, at a start, the parts of a state that do not belong with its checkpoint and journal."""

import logging
from itertools import pairwise
from typing import TYPE_CHECKING

from motifwatch.alerts.store.provenance import read_provenance
from motifwatch.alerts.store.settings import STORE_FILE
from motifwatch.alerts.store.store import Store
from motifwatch.errors import MotifwatchError
from motifwatch.stream.ledger.position import LedgerPosition
from motifwatch.stream.service.steps import Checkpoint
from motifwatch.stream.state.checkpoint import StateFolder

if TYPE_CHECKING:
    from motifwatch.stream.ledger.writer import LedgerWriter

log = logging.getLogger(__name__)

_RESTORE = "restore the whole folder from one `motifwatch backup`"


def check_store(
    store: Store, state: StateFolder, state_id: str, checkpoint: Checkpoint | None, *, may_lack: bool
) -> None:
    """Refuse another state's store, and one that lacks revisions which the journal cannot give again."""
    path, provenance = state.path / STORE_FILE, read_provenance(store)
    needed = checkpoint.tally.revisions - len(checkpoint.unstored) if checkpoint else 0
    if provenance == ("", 0):
        if needed:
            log.warning(
                "%s is new and empty: %d revisions are gone, with any verdicts and flags", path, needed
            )
        return
    if _differ(provenance.state_id, state_id):
        raise MotifwatchError(
            f"{path} belongs to another state than the checkpoint and journal beside it; {_RESTORE}, or move "
            "that file away to go on with an empty store"
        )
    if provenance.revisions < needed and not may_lack:
        raise MotifwatchError(
            f"{path} is older than the checkpoint beside it, and lacks {needed - provenance.revisions:,} of "
            f"its {needed:,} revisions; {_RESTORE}, or pass --rebuild to find its rings again in the ledger"
        )


def _differ(state_id: str, other: str) -> bool:
    """What was written before states had ids may belong to any."""
    return bool(state_id and other) and state_id != other


def check_ledger(
    ledger: "LedgerWriter", state_id: str, position: LedgerPosition | None, *, is_blank: bool
) -> int:
    """Refuse another state's ledger, and one that lacks rows. Returns the `seq` after its last payment."""
    stops = {}
    for name, folder in ledger.folders.items():
        segments, problem = folder.segments(), None
        stops[name] = folder.stop()
        if segments and is_blank:
            problem = "has no checkpoint or journal beside it"
        elif any(_differ(segment.label.state, state_id) for segment in segments):
            problem = "belongs to another state than the checkpoint and journal beside it"
        elif position:
            begins, needed = position.complete_from if name == "payments" else 0, getattr(position, name)
            spans = [(before.stop, after.first) for before, after in pairwise(segments)]
            for stop, resumes in [*spans, (stops[name], needed)]:
                if (lacking := min(resumes, needed) - max(stop, begins)) > 0:
                    problem = f"lacks {lacking:,} of the {name} that the checkpoint beside it has counted"
        if problem:
            raise MotifwatchError(
                f"{ledger.path} {problem}; {_RESTORE}, or move the ledger away to begin a new one"
            )
    return stops["payments"]


def warn_if_ahead(state: StateFolder, revisions: int, payments: int) -> None:
    """The store and the ledger had this many more than the checkpoint and the journal came to."""
    if revisions > 0 and not state.step:
        log.warning(
            "%s holds alerts but no checkpoint: the monitor starts cold, and the open ones stay open. "
            "To warm it up, `motifwatch replay --state` into a new folder",
            state.path,
        )
    elif revisions > 0 or payments > 0:
        log.warning(
            "the checkpoint and journal in %s are older than the rest, by %d revisions and %d payments. "
            "Those payments are read from the source again; if it no longer has them, %s",
            state.path,
            max(revisions, 0),
            max(payments, 0),
            _RESTORE,
        )
