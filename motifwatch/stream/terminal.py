"""What the commands show on standard error while they work."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from motifwatch.printing import printable

_LOG_EVERY_S = 10.0


def tell(text: str) -> None:
    """One line for the user, on standard error."""
    print(printable(text), file=sys.stderr, flush=True)


@contextmanager
def progress(
    description: str, total: int | None, say: Callable[[str], object] | None = None
) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes how much more is done.

    A terminal gets a bar, which is gone afterwards. Anything else gets a line every ten seconds, as does
    `say` where it is given.
    """
    if say or not sys.stderr.isatty():
        yield _ProgressLog(description, total, say or tell).advance
        return
    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        refresh_per_second=4,
        # Results for a pipe or a file must not be diverted to the bar's console.
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task(printable(description), total=total)
        yield lambda amount: bar.advance(task, amount)


class _ProgressLog:
    def __init__(self, description: str, total: int | None, say: Callable[[str], object]) -> None:
        self._say = say
        self._description = description
        self._total = total
        self._done = 0
        self._told_at = time.monotonic()

    def advance(self, amount: int) -> None:
        self._done += amount
        if time.monotonic() - self._told_at >= _LOG_EVERY_S:
            self._told_at = time.monotonic()
            share = f"{min(self._done / self._total, 1):.0%}" if self._total else f"{self._done:,}"
            self._say(f"{self._description}: {share}")
