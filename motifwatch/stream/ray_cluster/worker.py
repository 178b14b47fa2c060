"""What runs in a Ray actor."""

import hashlib
import pickle
from collections.abc import Callable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from motifwatch.core.arrays import Records
from motifwatch.core.matching.part_owner import PartOwner, PartResult
from motifwatch.core.spooling import blocks_of, bytes_of, spooled
from motifwatch.errors import MotifwatchError

Layout = dict[str, tuple[tuple[int, ...], np.dtype[Any]]]
"""The shape and type of each of a part's arrays."""


class Worker:
    """Holds one part of each engine that uses the cluster, by that engine's number."""

    def __init__(self) -> None:
        self._owners: dict[int, PartOwner] = {}
        self._inbox: list[dict[str, Records]] = []

    def answer(self, request: bytes) -> bytes | PartResult:
        """To a pickled method of this class and its arguments. Ray's own pickles give read-only arrays.

        Only a run's matches are left to those: they can be many, and the driver reads them in Ray's store.
        """
        method, arguments = pickle.loads(request)
        try:
            answer = method(self, *arguments)
        except MotifwatchError as error:
            answer = error
        return answer if isinstance(answer, PartResult) else pickle.dumps(answer)

    def version(self) -> str:
        return source_digest()

    def create(self, engine: int, rules: Records, number: int, parts: int) -> None:
        self._owners[engine] = PartOwner(rules, number, parts)

    def drop(self, engine: int) -> None:
        self._owners.pop(engine, None)

    def call(self, engine: int, method: Callable[..., object], arguments: tuple[object, ...]) -> object:
        """One of `PartOwner`'s methods."""
        return method(self._owners[engine], *arguments)

    def layout(self, engine: int) -> Layout:
        return layout_of(self._owners[engine].arrays())

    def read(self, engine: int, name: str, start: int, stop: int) -> bytes:
        return bytes(bytes_of(self._owners[engine].arrays()[name])[start:stop])

    def expect(self, layout: Layout) -> None:
        """A saved part is about to come, through `write_block`."""
        self._inbox.append({name: spooled(*described) for name, described in layout.items()})

    def write_block(self, name: str, block: int, data: bytes) -> None:
        next(islice(blocks_of(self._inbox[-1][name]), block, None))[:] = data

    def restore(self, engine: int) -> None:
        """From the saved parts that have come."""
        saved, self._inbox = self._inbox, []
        self._owners[engine].restore(saved)


def layout_of(arrays: Mapping[str, Records]) -> Layout:
    return {name: (array.shape, array.dtype) for name, array in arrays.items()}


def source_digest() -> str:
    """Of the code that workers run. Slots and records mean the same only to the same code."""
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    for path in sorted([*package.glob("core/**/*.py"), Path(__file__)]):
        digest.update(path.read_bytes())
    return digest.hexdigest()
