"""A mark on a state folder that a command has begun to write and not finished, so that nothing runs on it."""

from pathlib import Path
from typing import Literal

import msgspec

from motifwatch.errors import InputError
from motifwatch.stream.state.disk import sync_folder, write_whole

MARK_FILE = "unfinished"
Command = Literal["replay", "backup", "erase"]
_WAY_FORWARD = {
    "replay": "run that `motifwatch replay` again",
    "backup": "make the backup again, or restore another",
    "erase": "run that `motifwatch erase` again, which finishes it",
}


class Unfinished(msgspec.Struct, frozen=True):
    command: Command
    memo: dict[str, str] = {}
    """What the command needs in order to go on."""
    version: int = 1


def mark_unfinished(folder: Path, mark: Unfinished) -> None:
    write_whole(folder / MARK_FILE, [msgspec.json.encode(mark)])


def mark_finished(folder: Path) -> None:
    (folder / MARK_FILE).unlink()
    sync_folder(folder)


def check_finished(folder: Path, *, unless: Command | None = None) -> Unfinished | None:
    """Refuse a folder that was left unfinished. The mark of the command `unless` is returned instead."""
    try:
        mark = msgspec.json.decode((folder / MARK_FILE).read_bytes(), type=Unfinished)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, msgspec.DecodeError) as error:
        raise InputError(f"{folder} is marked as unfinished, and the mark cannot be read: {error}") from None
    if mark.command != unless:
        raise InputError(
            f"{folder} is incomplete: `motifwatch {mark.command}` was interrupted, or is still writing it; "
            + _WAY_FORWARD[mark.command]
        )
    return mark
