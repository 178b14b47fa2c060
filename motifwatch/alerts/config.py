"""The settings that decide which alerts are raised."""

import hashlib
import math
import re
from datetime import timedelta
from difflib import get_close_matches
from typing import Literal

import msgspec

from motifwatch.alerts import tuning
from motifwatch.core.matching.limits import MOST_HOPS, MOST_THRESHOLDS
from motifwatch.core.motifs import LONGEST_LOOP, Motif, Order, hops_of
from motifwatch.errors import InputError
from motifwatch.times import DAY, MINUTE, parse_duration

METHODS = ("motloc", "hosploc", "psmc", "mosc-gl", "mosc-rw")
EVIDENCE = (
    "history",
    "order",
    "speed",
    "amounts",
    "size",
    "threshold",
    "flow",
    "network",
    "conductance",
    "watchlist",
)
RETIRED_EVIDENCE = ("associates", "precedent")
"""These are accepted, and add nothing."""
DEFAULT_MOTIFS = (
    *(f"loop:{size}" for size in range(2, LONGEST_LOOP + 1)),
    "fan-in:4",
    "fan-out:4",
    "scatter-gather:4",
    "gather-scatter:5",
    "relay",
    "structuring",
)
_ADJUSTABLE = (
    *("min_score", "min_amount", "daily_budget", "watchlist", "allow", "max_window_memory", "when_full"),
    *("rates", "scan_every", "window_scan_every"),
)
_BYTES = {"kb": 10**3, "mb": 10**6, "gb": 10**9, "kib": 2**10, "mib": 2**20, "gib": 2**30}


class Config(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Detection settings. Durations read `90s`, `15m`, `1h`, `4d`. A wrong value raises `ValueError`."""

    tau: str = "4d"
    """A motif's last edge is at most this long after its first."""
    delta: str = "0"
    """Each edge of a motif lasts at least this long. An edge without a duration passes."""
    window: str | None = None
    """How long an edge is kept. Default: 2τ."""
    history: str | None = None
    """How long the monitor remembers who dealt with whom. Default: 100 days or 4 windows, if longer."""
    order: Literal["time", "strict", "any"] | None = None
    """Default: ordered motifs among all edges, and shuffled ones as well."""
    motifs: tuple[str, ...] = DEFAULT_MOTIFS
    methods: tuple[str, ...] = ("motloc", "hosploc", "psmc", "mosc-gl")
    evidence: tuple[str, ...] = EVIDENCE
    scan_every: str = "1s"
    """The spacing of scans, in event time."""
    window_scan_every: str | None = None
    """The spacing of the scans that busy accounts, large components and small revisions wait for. Default:
    τ/8."""
    search_budget: int = 1000
    """The steps that one search for motifs may take."""
    rates: dict[str, float] = {}
    """The value of one unit of each currency, in any common unit."""
    reporting_thresholds: tuple[float, ...] = (10_000.0,)
    """Amounts that sit just under one of these are evidence."""
    identity_kinds: tuple[str, ...] = ("phone", "email", "e-mail", "address", "device")
    """An edge of one of these kinds links an account to a detail that it gave, and moves no money."""
    min_score: float = tuning.ALERT_SCORE
    """The least score that raises an alert."""
    min_amount: float = 0.0
    """A ring that moved less, through `rates`, raises nothing. One without amounts is raised regardless."""
    daily_budget: int | None = None
    """About how many new alerts to deliver per day of event time. The rest are held in the store."""
    watchlist: tuple[str, ...] = ()
    allow: tuple[str, ...] = ()
    """Accounts whose edges form no motif."""
    max_window_memory: str = "4GiB"
    when_full: Literal["stop", "evict"] = "stop"

    def __post_init__(self) -> None:
        for name in ("motifs", "methods", "evidence", "identity_kinds", "watchlist", "allow"):
            values = getattr(self, name)
            if isinstance(values, str) or not all(isinstance(value, str) for value in values):
                raise InputError(f'{name}: expected a list of strings, such as ["a", "b"]')
        self._check_durations()
        _check_names("methods", self.methods, METHODS)
        _check_names("evidence", self.evidence, EVIDENCE + RETIRED_EVIDENCE)
        _check_names("when_full", (self.when_full,), ("stop", "evict"))
        if self.order is not None:
            Order.parse(self.order)
        if not [Motif(name) for name in self.motifs]:
            raise InputError("motifs: the list is empty, so nothing could be found; name at least one")
        if not self.methods:
            raise InputError("methods: the list is empty, so nothing could be found; name at least one")
        if not self.min_score >= 0:
            raise InputError(f"min_score: {self.min_score} is not a score; use 0 or more")
        if not 0 <= self.min_amount < math.inf:
            raise InputError(f"min_amount: {self.min_amount} is not an amount; use 0 or more")
        if len(set(self.reporting_thresholds)) > MOST_THRESHOLDS:
            raise InputError(f"reporting_thresholds: name at most {MOST_THRESHOLDS}")
        for motif in map(Motif, self.motifs):
            if motif.family == "shape" and len(hops_of(motif)) > MOST_HOPS:
                raise InputError(
                    f"motif {motif.name!r} has {len(hops_of(motif))} hops; the limit is {MOST_HOPS}"
                )
        positive = {"search_budget": self.search_budget, "max_window_memory": self.max_window_bytes}
        positive |= {} if self.daily_budget is None else {"daily_budget": self.daily_budget}
        amounts = [("reporting_thresholds", threshold) for threshold in self.reporting_thresholds]
        amounts += [(f"rates.{currency}", rate) for currency, rate in self.rates.items()]
        for name, value in [*positive.items(), *amounts]:
            if not 0 < value < math.inf:
                raise InputError(f"{name}: {value} is out of range; use a number above 0")

    def _check_durations(self) -> None:
        parse_duration(self.delta, "delta")
        if self.window_us < self.tau_us:
            raise InputError(f"window: {self.window} is shorter than tau, {self.tau}; no motif would fit")
        if self.history_us < self.window_us:
            raise InputError(f"history: {self.history} is shorter than the window; lengthen it")
        if not self.scan_every_us:
            raise InputError("scan_every: 0 is out of range; use 1s or 1m, say")
        if self.window_scan_every_us < self.scan_every_us:
            raise InputError(f"window_scan_every: must be at least scan_every, {self.scan_every}")

    @property
    def tau_us(self) -> int:
        return parse_duration(self.tau, "tau")

    @property
    def delta_us(self) -> int:
        return parse_duration(self.delta, "delta")

    @property
    def window_us(self) -> int:
        return _duration_or(self.window, "window", 2 * self.tau_us)

    @property
    def history_us(self) -> int:
        return _duration_or(self.history, "history", max(100 * DAY, 4 * self.window_us))

    @property
    def scan_every_us(self) -> int:
        return parse_duration(self.scan_every, "scan_every")

    @property
    def window_scan_every_us(self) -> int:
        """A whole number of local scans."""
        local = self.scan_every_us or MINUTE
        spacing = _duration_or(self.window_scan_every, "window_scan_every", max(self.tau_us // 8, local))
        return spacing // local * local

    @property
    def max_window_bytes(self) -> int:
        size = re.fullmatch(r"(\d+(?:\.\d+)?)\s*([kmg]i?b)", str(self.max_window_memory).strip().lower())
        if not size:
            raise InputError(
                f"max_window_memory: cannot read {self.max_window_memory!r}; write 512MB or 4GiB"
            )
        return int(float(size[1]) * _BYTES[size[2]])


def detection_settings(config: Config) -> dict[str, object]:
    """The settings that shape the engine's state, in one spelling. The others may change at a restart."""
    settings: dict[str, object] = {}
    for name in config.__struct_fields__:
        if name not in _ADJUSTABLE:
            value = getattr(config, f"{name}_us", getattr(config, name))
            settings[name] = sorted(set(value)) if isinstance(value, tuple | list) else value
    settings["evidence"] = sorted(set(config.evidence) - set(RETIRED_EVIDENCE))
    return settings


def config_hash(config: Config) -> str:
    """The `config` field of an alert."""
    return hashlib.sha256(msgspec.json.encode(detection_settings(config), order="sorted")).hexdigest()[:12]


def _duration_or(value: str | timedelta | None, setting: str, default_us: int) -> int:
    return default_us if value is None else parse_duration(value, setting)


def _check_names(setting: str, names: tuple[str, ...], known: tuple[str, ...]) -> None:
    for name in names:
        if name not in known:
            nearest = get_close_matches(name, known, n=1)
            hint = f"did you mean {nearest[0]}?" if nearest else f"use {', '.join(known)}"
            raise InputError(f"{setting}: {name!r} is unknown; {hint}")
