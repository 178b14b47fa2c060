"""Which rules of reading a state was built with. They must be known before any setting names an account."""

from contextlib import suppress
from pathlib import Path

import msgspec

from motifwatch.stream.state.checkpoint import numbered_files
from motifwatch.stream.state.frames import DamagedFrameError, read_frame


class _Place(msgspec.Struct):
    input_rules: int = 1


class _CheckpointOrStep(msgspec.Struct):
    place: _Place


def stored_input_rules(folder: Path) -> int | None:
    """None for a new state, and for one that cannot be read: opening that will say what is wrong."""
    with suppress(OSError):
        for path in [*numbered_files(folder, "checkpoint"), *numbered_files(folder, "journal")]:
            with suppress(DamagedFrameError, OSError), path.open("rb") as file:
                return read_frame(file, _CheckpointOrStep, with_arrays=False)[0].place.input_rules
    return None
