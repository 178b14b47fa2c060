"""A plain count of what alerts found, to check the backtest and the demo against."""

import json
from collections import defaultdict
from datetime import datetime


def count_found(rows, json_lines, is_target=lambda typology, accounts: True):
    """Targets, those found, and alerts that count, by comparing every standing alert with every ring."""
    rings = defaultdict(list)
    for row in filter(lambda row: row["pattern"], rows):
        rings[row["pattern"]].append(row)
    members = {name: {row[end] for row in ring for end in ("src", "dst")} for name, ring in rings.items()}
    targets = {name for name, ring in rings.items() if is_target(ring[0]["typology"], members[name])}
    found, counted = set(), 0
    for alert in {alert["id"]: alert for alert in map(json.loads, json_lines.splitlines())}.values():
        accounts = {account["id"] for account in alert["accounts"]}
        first, last = (datetime.fromisoformat(alert[end]).timestamp() for end in ("first_seen", "last_seen"))
        matched = {
            name
            for name, ring in rings.items()
            if 4 * len(accounts & members[name]) >= len(accounts) + len(members[name])
            and max(first, int(ring[0]["time"])) <= min(last, int(ring[-1]["time"]))
        }
        if "merged_into" not in alert:
            found |= matched & targets
            counted += bool(matched & targets) or not matched
    return len(targets), len(found), counted
