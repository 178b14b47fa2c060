"""Find rings of payments in a stream by their temporal motifs.

What is exported here is the whole Python interface. It is imported on first use, since numba is slow to load.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from motifwatch.alerts.alert import Alert
    from motifwatch.alerts.config import Config
    from motifwatch.core.motifs import Motif
    from motifwatch.methods import (
        Cluster,
        hosgrap,
        hosploc,
        mosc_gl,
        mosc_rw,
        motloc,
        nibble,
        psmc,
        psmc_plus,
    )
    from motifwatch.monitor import Monitor
    from motifwatch.prepared_graph import PreparedGraph
    from motifwatch.tidy import AlertTables, alert_tables

__all__ = [
    "Alert",
    "AlertTables",
    "Cluster",
    "Config",
    "Monitor",
    "Motif",
    "PreparedGraph",
    "alert_tables",
    "hosgrap",
    "hosploc",
    "mosc_gl",
    "mosc_rw",
    "motloc",
    "nibble",
    "psmc",
    "psmc_plus",
]

_HOMES = {
    "Alert": "alerts.alert",
    "Config": "alerts.config",
    "Monitor": "monitor",
    "Motif": "core.motifs",
    "PreparedGraph": "prepared_graph",
    "AlertTables": "tidy",
    "alert_tables": "tidy",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'motifwatch' has no attribute {name!r}")
    return getattr(import_module(f"motifwatch.{_HOMES.get(name, 'methods')}"), name)


def __dir__() -> list[str]:
    return __all__
