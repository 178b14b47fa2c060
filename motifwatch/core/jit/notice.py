"""Telling whoever waits for the compiler why, be it through a command or through Python."""

import logging
import math
import time
from typing import Any

from numba.core import event

log = logging.getLogger(__name__)

_SAME_WAIT_S = 10.0


class CompileNotice(event.Listener):  # type: ignore[misc]
    """numba calls it for each function that it compiles, and not for one that it loads from its cache."""

    def __init__(self) -> None:
        self._quiet_until = -math.inf

    def on_start(self, compiling: Any) -> None:
        if _is_ours(compiling):
            if time.monotonic() > self._quiet_until:
                log.warning(
                    "Compiling kernels for this machine. This takes about half a minute, and they are kept."
                )
            self._quiet_until = math.inf

    def on_end(self, compiling: Any) -> None:
        if _is_ours(compiling):
            self._quiet_until = time.monotonic() + _SAME_WAIT_S


def _is_ours(compiling: Any) -> bool:
    return bool(compiling.data["dispatcher"].py_func.__module__.startswith("motifwatch."))
