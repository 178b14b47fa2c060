"""The engine of a finished state, to be asked about accounts."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.engine import Engine
from motifwatch.errors import MotifwatchError
from motifwatch.stream.service.saving.recovery import load_engine

Answer = TypeVar("Answer")

_PAGE_PATIENCE_S = 0.5
_SEARCH_PATIENCE_S = 60.0


class SavedEngine:
    """Loads the newest checkpoint in the background, at the first question. The methods are as in `Hooks`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._engine: Future[Engine | None] = Future()
        self._loading = threading.Thread(target=self._load, name="engine", daemon=True)
        self._in_use = threading.Lock()

    def is_service(self, account: str) -> bool | None:
        with suppress(TimeoutError, MotifwatchError):
            return bool(self._ask(lambda engine: engine.is_service(account), _PAGE_PATIENCE_S))
        return None

    def cluster_around(self, account: str) -> list[Alert]:
        return list(self._ask(lambda engine: engine.cluster_around(account), _SEARCH_PATIENCE_S))

    def _ask(self, question: Callable[[Engine], Answer], patience_s: float) -> Answer:
        if not self._in_use.acquire(timeout=patience_s):
            raise TimeoutError
        try:
            if self._loading.ident is None:
                self._loading.start()
            if (engine := self._engine.result(patience_s)) is None:
                raise MotifwatchError(f"no checkpoint in {self._folder} can be read; run or replay again")
            return question(engine)
        finally:
            self._in_use.release()

    def _load(self) -> None:
        try:
            self._engine.set_result(load_engine(self._folder))
        except Exception as error:
            self._engine.set_exception(error)
