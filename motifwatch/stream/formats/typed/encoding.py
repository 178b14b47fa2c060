"""Binary records are written as JSON and read as that, so that no rule can differ between the two."""

from collections.abc import Callable

import msgspec

from motifwatch.printing import printable

ToJson = Callable[[bytes], bytes]
"""Raises `Unreadable`."""

as_json = msgspec.json.Encoder(decimal_format="number").encode


def complaint(error: BaseException) -> str:
    """A library's error, in a short line that is safe to print."""
    return printable(str(error)[:200] or type(error).__name__)
