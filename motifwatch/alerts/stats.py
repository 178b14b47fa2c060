"""What the engine reports about itself."""

import msgspec


class EngineStats(msgspec.Struct, frozen=True):
    """The counts of events carry on from a checkpoint."""

    edges: int
    duplicates: int
    self_loops: int
    withdrawn: int
    evicted: int
    window_edges: int
    window_accounts: int
    window_bytes: int
    """Allocated, for the window's largest part, the flows and the tensor."""
    history_pairs: int
    history_bytes: int
    tensor: dict[str, int]
    """The entries that have a weight, by motif."""
    cutoffs: dict[str, int]
    """The searches that ran out of budget, by kind."""
    scans: dict[str, int]
    scan_seconds: dict[str, float]
    open_alerts: int
    held: int
    """The alerts whose first revision was held back."""
    warming_up: bool
