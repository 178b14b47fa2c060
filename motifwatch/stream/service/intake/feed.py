"""A source, with the way to read its records."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from motifwatch.stream.files.follow import FollowedFile
from motifwatch.stream.formats.decoded import Decoded
from motifwatch.stream.formats.messages import MessageDecoder
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.kafka.source import KafkaSource
from motifwatch.stream.order import Limits
from motifwatch.stream.sources import Fetched, Source


@dataclass(frozen=True)
class Feed:
    source: Source
    decode: Callable[[Fetched], Decoded]
    positions: Callable[[], Mapping[str, int]]
    """What `source.open` needs to carry on after the last poll."""
    is_unsorted: Callable[[Limits], bool] = lambda _: False
    knows_its_format: Callable[[], bool] = lambda: True
    """A file does only once it has been opened and has a record."""


def feed_of(source: Source, settings: InputSettings) -> Feed:
    """Any source but a `FollowedFile` gives messages."""
    if isinstance(source, FollowedFile):

        def has_records() -> bool:
            return all(each.position and each.backlog is not None for each in source.status().values())

        return Feed(source, source.decode, source.bookmark, source.is_unsorted, has_records)
    decoder = MessageDecoder(settings)

    def positions() -> dict[str, int]:
        return {name: each.position for name, each in source.status().items()}

    bookmark = source.bookmark if isinstance(source, KafkaSource) else positions
    return Feed(source, lambda fetched: decoder.decode(fetched.payloads), bookmark)
