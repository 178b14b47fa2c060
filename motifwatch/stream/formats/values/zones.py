"""Time zones: by name, by abbreviation or by offset."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from motifwatch.core.arrays import Ints
from motifwatch.times import DAY, MINUTE, to_datetime

# Abbreviations that stand for several zones, such as CST, IST and BST, are left out.
ZONE_HOURS = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2}
ZONE_HOURS |= {"eest": 3, "msk": 3, "sgt": 8, "hkt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
ZONE_HOURS |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+])(?![0-9]{3}$)([01]?[0-9]|2[0-3])(?::?([0-5][0-9]))?")
"""Not three digits, which would more likely be minutes."""
_known_names = lru_cache(1)(available_timezones)


@lru_cache(1024)
def zone_named(name: str) -> tzinfo | None:
    """For a cell in a column of zones. None if it names no one zone."""
    if name.lower() in ZONE_HOURS:
        return timezone(timedelta(hours=ZONE_HOURS[name.lower()]))
    if offset := _OFFSET.fullmatch(name.lower()):
        return timezone(int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    return ZoneInfo(name) if name in _known_names() else None


def zone_of_setting(name: str) -> tzinfo:
    return UTC if name == "UTC" else ZoneInfo(name)


def zone_offsets(local: Ints, zone: tzinfo) -> Ints:
    """How far the zone's clocks are ahead of UTC. An hour that comes twice is read as its first passing."""
    if zone is UTC:
        return np.zeros(len(local), np.int64)
    quarter = 15 * MINUTE
    quarters, inverse = np.unique(
        np.clip(local, -700_000 * DAY, 2_900_000 * DAY) // quarter, return_inverse=True
    )
    offsets = [zone.utcoffset(to_datetime(q * quarter).replace(tzinfo=None)) for q in quarters.tolist()]
    return np.array([(offset or timedelta()) // timedelta(microseconds=1) for offset in offsets], np.int64)[
        inverse
    ]
