"""Synthetic identities: accounts that share phones, e-mails, addresses and devices.

First HOSPLOC on 5-stars, around one suspect; then the same records as a stream, with no suspect.

    python examples/synthetic_identities.py
"""

import csv
import json
import random
import subprocess
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import motifwatch

KINDS = ("phone", "email", "address", "device")
OPENING = datetime(2026, 3, 1)


def applications():
    """(account, detail, time, kind): 300 customers, some of them couples, and 9 identities from one kit."""
    chance = random.Random(1)
    for number in range(300):
        time = OPENING + timedelta(hours=4 * number)
        home = number - 1 if number % 5 == 1 else number
        for kind in KINDS:
            yield f"customer-{number}", f"{kind}-{home if kind == 'address' else number}", time, kind
    for number in range(9):
        time = OPENING + timedelta(days=40, hours=5 * number)
        for kind in KINDS:
            yield f"synthetic-{number}", f"shared-{kind}-{chance.randrange(2)}", time, kind


def around_a_suspect(records):
    links = [(account, detail) for account, detail, _, _ in records]
    cluster = motifwatch.hosploc(links, "synthetic-0", motif="star:5")
    accounts = {account for account, _ in links}.intersection(cluster.accounts)
    print("cluster accounts:", *sorted(accounts))
    print("cluster details:", *sorted(set(cluster.accounts) - accounts))


def as_a_stream(records):
    """An edge of one of these kinds links an account to a detail, and moves no money."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "applications.csv"
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([("src", "dst", "time", "kind"), *records])
        replay = [sys.executable, "-m", "motifwatch", "replay", path, "--out", "-"]
        lines = subprocess.run(replay, check=True, stdout=subprocess.PIPE).stdout.splitlines()
    latest = {alert["id"]: alert for alert in map(json.loads, lines) if not alert.get("merged_into")}
    for alert in latest.values():
        details = [account["id"] for account in alert["accounts"] if account["role"] == "shared-detail"]
        print(f"alert {alert['typology']}:", *sorted(details))
        print(f"  {alert['reason']}")


if __name__ == "__main__":
    records = list(applications())
    around_a_suspect(records)
    as_a_stream(records)
