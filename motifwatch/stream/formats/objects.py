"""Records and tables that a program hands over, a call at a time."""

import dataclasses
from collections import Counter
from typing import Any

from motifwatch.errors import InputError
from motifwatch.stream.formats.decoded import Decoded
from motifwatch.stream.formats.mapping.column_map import Request
from motifwatch.stream.formats.notices import NoticeLog
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.formats.typed.tables import table_chunk
from motifwatch.stream.formats.values.conventions import Conventions, ValueSurvey
from motifwatch.stream.formats.values.conversion import Converter
from motifwatch.stream.formats.values.twins import Twins


class ObjectDecoder:
    """What a value leaves open, such as the order of day and month, is settled by all the calls so far."""

    def __init__(self, settings: InputSettings) -> None:
        self._request = Request(settings)
        self._counts: Counter[str] = Counter()
        self._notices = NoticeLog()

    def decode(self, table: Any) -> Decoded:
        """Raises `InputError` for the first row that cannot be read."""
        chunk = table_chunk(table, self._request)
        converter = Converter(self._request, self._conventions(self._counts))
        decoded, shared = converter.convert(chunk)
        counts = self._counts + converter.survey.counts
        if (settled := self._conventions(counts)) != converter.conventions:
            converter = Converter(self._request, settled)
            decoded, shared = converter.convert(chunk)
        for row, _, detail in decoded.rejected:
            raise InputError(f"row {row}: {detail}")
        self._counts = counts
        self._notices.log(chunk, converter.survey, decoded)
        return Twins().number(decoded, shared)

    def _conventions(self, counts: Counter[str]) -> Conventions:
        # Each number's size gives its own unit of time, so that no call can change the unit of the next.
        return dataclasses.replace(ValueSurvey(counts).conventions(self._request.settings), time_unit=None)
