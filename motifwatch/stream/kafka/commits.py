"""Publishing positions to a consumer group, for those who watch lag. Nothing reads them back."""

import logging
import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING

from motifwatch.errors import MotifwatchError
from motifwatch.stream.kafka.connection import Connector

if TYPE_CHECKING:
    from motifwatch.stream.kafka.admin import Admin

log = logging.getLogger(__name__)

_LONGEST_BACKOFF_S = 5.0
_RENEW_S = 3600.0
"""Kafka forgets the offsets of a group without members some days after they were committed."""
_QUIET_FAILURES = 3
"""A new cluster needs a moment for its first commit, and an idle connection may have been closed."""
_LAST_COMMIT_WAIT_S = 5.0


class Committer:
    """Commits the latest positions from a thread of its own, and keeps trying until they are in."""

    def __init__(self, connector: Connector) -> None:
        self._connector = connector
        self._admin: Admin | None = None
        self._changed = threading.Condition()
        self._positions: dict[str, int] = {}
        self._pending = False
        self._failing = False
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="kafka-commits", daemon=True)

    def submit(self, positions: Mapping[str, int]) -> None:
        with self._changed:
            if positions and positions != self._positions:
                self._positions, self._pending = dict(positions), True
                self._changed.notify_all()
                if self._thread.ident is None:
                    self._thread.start()

    def close(self, wait: bool) -> None:
        with self._changed:
            if wait:
                self._changed.wait_for(lambda: not self._pending or self._failing, _LAST_COMMIT_WAIT_S)
            if self._pending and not self._closed:
                log.warning("the last offsets were not committed; the checkpoint has them")
            self._closed = True
            self._changed.notify_all()
        if self._thread.is_alive():
            self._thread.join(1)

    def _run(self) -> None:
        failures = 0
        while not self._closed:
            positions = self._positions
            try:
                if self._connector.should_reconnect():
                    self._disconnect()
                self._admin = self._admin or self._connector.admin()
                self._admin.commit(self._connector.settings.group, positions)
                failures = 0
            except MotifwatchError as fault:
                self._disconnect()
                failures += 1
                if failures == _QUIET_FAILURES + 1:
                    log.warning("offsets are not committed, which loses nothing: %s", fault)
            with self._changed:
                self._failing = failures > _QUIET_FAILURES
                if failures:
                    self._changed.wait_for(lambda: self._closed, min(failures / 4, _LONGEST_BACKOFF_S))
                else:
                    self._pending = positions is not self._positions
                    self._changed.notify_all()
                    self._changed.wait_for(lambda: self._pending or self._closed, _RENEW_S)
        self._disconnect()

    def _disconnect(self) -> None:
        if self._admin:
            self._admin.close()
            self._admin = None
