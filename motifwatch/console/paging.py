"""Long lists, a page at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar

import msgspec

from motifwatch.alerts.store.records import Query, Summary
from motifwatch.console.case_service import CaseService

Row = TypeVar("Row")
PageNumber = Annotated[int, msgspec.Meta(ge=1, lt=2**31)]

ROWS_PER_PAGE = 25


@dataclass(frozen=True)
class Paged(Generic[Row]):
    rows: Sequence[Row]
    page: int
    pages: int
    total: int | None
    """None where the rows are not counted, and `pages` says only whether more follow."""


def paged(rows: Sequence[Row], page: int) -> Paged[Row]:
    pages = max(1, math.ceil(len(rows) / ROWS_PER_PAGE))
    page = min(page, pages)
    return Paged(rows[(page - 1) * ROWS_PER_PAGE : page * ROWS_PER_PAGE], page, pages, len(rows))


def one_page(rows: Sequence[Row], page: int, total: int) -> Paged[Row]:
    """Of rows that were fetched for this page alone."""
    return Paged(rows, page, math.ceil(total / ROWS_PER_PAGE), total)


def queue_page(cases: CaseService, query: Query, page: int) -> Paged[Summary]:
    found = cases.queue(
        msgspec.structs.replace(query, limit=ROWS_PER_PAGE, offset=(page - 1) * ROWS_PER_PAGE)
    )
    return one_page(found.alerts, page, found.total)
