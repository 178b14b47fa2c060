"""Equal transfers under one hash, which must not be taken for redeliveries of one."""

import dataclasses

import numpy as np

from motifwatch.core.arrays import Bools, Ints
from motifwatch.core.texts import Texts
from motifwatch.stream.formats.cells import replaced
from motifwatch.stream.formats.decoded import Decoded


def count_earlier(digests: Ints, positions: Ints, reach: int) -> Ints:
    """For each edge, how many equal ones lie before it, at most `reach` away."""
    order = np.lexsort((positions, digests))
    # Spacing the groups of equal edges further apart than the reach lets one search serve them all.
    groups = np.cumsum(np.diff(digests[order], prepend=digests[order[:1]]) != 0)
    places = groups * (np.ptp(positions) + reach + 1) + positions[order]
    counts = np.empty(len(order), np.int64)
    counts[order] = np.arange(len(order)) - np.searchsorted(places, places - reach)
    return counts


def numbered(decoded: Decoded, earlier: Ints) -> Decoded:
    """Equal transfers under one hash become HASH, HASH#2, HASH#3, so that none is taken for a redelivery."""
    rows = np.flatnonzero(earlier)
    ids = [f"{decoded.edges.id.at(row)}#{earlier[row] + 1}" for row in rows.tolist()]
    return with_ids(decoded, rows, Texts.of(ids))


def with_ids(decoded: Decoded, rows: Ints, ids: Texts) -> Decoded:
    """Gives these edges other ids. Their reports still meet under the ids that they came with."""
    if not len(rows):
        return decoded
    edges, reports = (
        dataclasses.replace(decoded.edges, id=replaced(decoded.edges.id, rows, ids)),
        decoded.reports,
    )
    if decoded.reported is not None and len(reports):
        renamed = replaced(
            reports.edges.id,
            np.flatnonzero(reports.are_edges()),
            edges.id.take(np.flatnonzero(decoded.reported)),
        )
        reports = dataclasses.replace(reports, edges=dataclasses.replace(reports.edges, id=renamed))
    return dataclasses.replace(decoded, edges=edges, reports=reports)


class Twins:
    """Numbers the equal transfers under each hash, through all the chunks of one file."""

    def __init__(self) -> None:
        self._seen: Ints = np.empty(0, np.int64)

    def number(self, decoded: Decoded, shared: Bools) -> Decoded:
        if not shared.any():
            return decoded
        digests = decoded.edges.digests[shared]
        before = np.searchsorted(self._seen, digests, "right") - np.searchsorted(self._seen, digests)
        earlier = np.zeros(len(shared), np.int64)
        earlier[shared] = before + count_earlier(digests, np.arange(len(digests)), len(digests))
        self._seen = np.sort(np.concatenate([self._seen, np.sort(digests)]), kind="stable")
        return numbered(decoded, earlier)
