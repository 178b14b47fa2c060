"""What the user should know about how the input was understood."""

import logging
import re
from collections.abc import Callable

import numpy as np

from motifwatch.core.edges import EdgeBatch
from motifwatch.printing import printable
from motifwatch.stream.formats.cells import Chunk
from motifwatch.stream.formats.decoded import Decoded, shown
from motifwatch.stream.formats.values.conventions import ValueSurvey

NO_AMOUNTS = (
    "no amounts were found, so rings are judged by their shape and timing alone, and many will be missed; "
    "if there are amounts, name their column with --columns amount=COLUMN"
)
_MOST_NOTICES = 50
_FORMATTED_NUMBER = re.compile(
    r"[0-9]+[.,]0+|[0-9][.,][0-9]+[eE]\+[0-9]+|[0-9]{1,3}([,. \xa0\u202f])[0-9]{3}(\1[0-9]{3})*"
)
_NO_ACCOUNT = {"null", "none", "nan", "n/a", "#n/a", "\\n", "-", "unknown"}
_IP_ADDRESS = re.compile(r"[0-9]+(\.[0-9]+){3}")

log = logging.getLogger(__name__)


def gather_notices(chunk: Chunk, survey: ValueSurvey) -> None:
    for notice in chunk.notices + [notice for cells in chunk.groups for notice in cells.mapping.notices]:
        if len(survey.notices) < _MOST_NOTICES:
            survey.notices[notice] = notice


def check_accounts(edges: EdgeBatch, survey: ValueSurvey) -> None:
    """Looks, in a sample, for ids that a spreadsheet reformatted and words that stand for no account."""
    sample = np.arange(0, len(edges), max(1, len(edges) // 32))
    for account in dict.fromkeys(edges.src.take(sample).strings() + edges.dst.take(sample).strings()):
        if any(map(_FORMATTED_NUMBER.fullmatch, account.split(":"))) and not _IP_ADDRESS.fullmatch(account):
            survey.notices.setdefault(
                "formatted",
                f"the account {shown(account)} looks like a number that a spreadsheet reformatted. Ids are "
                "text, so it matches only itself; export the account columns as text",
            )
        elif account.lower() in _NO_ACCOUNT:
            survey.notices.setdefault(
                "no account",
                f"{shown(account)} is read as one account; if it stands for none, put it on the allow list",
            )


class NoticeLog:
    """A stream has no end at which to report, so each notice is told when it first applies."""

    def __init__(self, tell: Callable[[str], object] = log.warning) -> None:
        self._tell = tell
        self._told: set[str] = set()
        self._has_amounts = False

    def log(self, chunk: Chunk, survey: ValueSurvey, decoded: Decoded) -> None:
        gather_notices(chunk, survey)
        self._has_amounts |= bool(survey.counts["amount"])
        if len(decoded.edges) and not self._has_amounts:
            survey.notices["no amounts"] = NO_AMOUNTS
        for topic, notice in survey.notices.items():
            if topic not in self._told and len(self._told) < _MOST_NOTICES:
                self._told.add(topic)
                self._tell(printable(notice))
