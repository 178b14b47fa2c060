"""All the parts of the first stage, and the way to reach them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Concatenate, ParamSpec, Protocol, TypeVar

from motifwatch.core.arrays import Records, copied
from motifwatch.core.matching.part_owner import PartOwner

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")
SavedPart = Mapping[str, Records]


class Parts(Protocol):
    """`method` is one of `PartOwner`'s. Answers come in the order of the parts."""

    count: int
    rows_at_once: int
    """The most arrivals for one run."""

    def change(
        self,
        method: Callable[Concatenate[PartOwner, Arguments], Answer],
        *args: Arguments.args,
        **_: Arguments.kwargs,
    ) -> list[Answer]: ...

    def ask(self, method: Callable[..., Answer], arguments: Mapping[int, tuple[object, ...]]) -> list[Answer]:
        """Only the parts that are given arguments. The method must change nothing."""

    def snapshot(self) -> list[dict[str, Records]]:
        """A copy of each part's arrays."""

    def restore(self, saved: Sequence[SavedPart]) -> None:
        """From a snapshot of any number of parts, before any other call."""


Host = Callable[[Records], Parts]
"""Makes empty parts that follow the given rules."""


class LocalParts:
    """Parts in this process."""

    rows_at_once = 16_384  # each stage must first win the processor's caches back from the others

    def __init__(self, rules: Records, count: int = 1) -> None:
        self.count = count
        self._owners = [PartOwner(rules, number, count) for number in range(count)]

    def change(
        self,
        method: Callable[Concatenate[PartOwner, Arguments], Answer],
        *args: Arguments.args,
        **_: Arguments.kwargs,
    ) -> list[Answer]:
        return [method(owner, *args, **_) for owner in self._owners]

    def ask(self, method: Callable[..., Answer], arguments: Mapping[int, tuple[object, ...]]) -> list[Answer]:
        return [method(self._owners[number], *own) for number, own in arguments.items()]

    def snapshot(self) -> list[dict[str, Records]]:
        return [{name: copied(array) for name, array in owner.arrays().items()} for owner in self._owners]

    def restore(self, saved: Sequence[SavedPart]) -> None:
        for number, owner in enumerate(self._owners):
            owner.restore(sources_of(number, self.count, saved))


def sources_of(number: int, count: int, saved: Sequence[SavedPart]) -> Sequence[SavedPart]:
    """The saved parts that one of `count` parts is restored from."""
    return saved[number : number + 1] if len(saved) == count else saved
