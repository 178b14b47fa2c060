"""The detector's terms in an analyst's words. A term that is not listed is shown as it is."""

from collections import Counter, defaultdict
from collections.abc import Mapping

TYPOLOGIES = {
    "loop": "Money goes round and comes back to where it started.",
    "chain": "Money is passed on from account to account, and does not come back.",
    "circle": "A closed group trades within itself.",
    "structuring": "Payments are kept just under a reporting threshold.",
    "fan-in": "Many accounts pay one.",
    "fan-out": "One account pays many.",
    "scatter-gather": "Money is split over several accounts, and gathered again in one.",
    "gather-scatter": "Money is gathered in one account, and split again.",
    "layering": "Money passes through several stages of accounts.",
    "shared-identity": "Accounts gave the same phone, address or device.",
}
ROLES = {
    "origin": "Where the money started",
    "intermediary": "Passed the money on",
    "collector": "Gathered money from several accounts",
    "distributor": "Split money among several accounts",
    "hub": "Both gathered and split money",
    "sender": "One of many that paid in",
    "recipient": "One of many that were paid",
    "sink": "Where the money came to rest",
    "feeder": "Paid into the ring from outside",
    "member": "Dealt within the group",
    "shared-detail": "A phone, address or device that accounts share",
}
_MOTIFS = {
    "loop": "a round trip",
    "fan-in": "many paying one",
    "fan-out": "one paying many",
    "star": "one dealing with many",
    "scatter-gather": "money split and gathered again",
    "gather-scatter": "money gathered and split again",
    "relay": "money that came into an account and soon went on",
    "structuring": "payments kept just under a threshold",
}
_EVIDENCE = {"conductance": "Other dealings"}
_METHODS = {
    "motloc": "a search around one account (MOTLOC)",
    "hosploc": "a search around one account, in any order of time (HOSPLOC)",
    "psmc": "a search for tightly knit groups (PSMC)",
    "mosc": "a cut between groups that touch (MOSC)",
}


def motifs(counts: Mapping[str, int]) -> list[str]:
    """A line for each shape, whatever its sizes: `3 × a round trip, with 4 to 6 accounts`."""
    totals: Counter[str] = Counter()
    sizes = defaultdict(set)
    for name, count in counts.items():
        shape, _, size = name.partition(":")
        totals[shape if shape in _MOTIFS else name] += count
        if size.isdecimal():
            sizes[shape].add(int(size))
    lines = []
    for shape, count in totals.most_common():
        ends = sorted({min(sizes[shape]), max(sizes[shape])}) if sizes[shape] else []
        among = f", with {' to '.join(map('{:,}'.format, ends))} accounts" if ends else ""
        lines.append(f"{count:,} × {_MOTIFS.get(shape, shape)}{among}")
    return lines


def evidence(kind: str) -> str:
    return _EVIDENCE.get(kind) or kind.replace("-", " ").capitalize()


def method(name: str) -> str:
    return _METHODS.get(name.partition("-")[0], name.upper())
