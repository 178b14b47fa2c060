"""The service's log, on standard error: one line to a record, as text or JSON, without secrets."""

import logging
from datetime import UTC, datetime

import msgspec

from motifwatch.printing import printable
from motifwatch.secrets import redact


def start_logging(log_format: str, level: str) -> None:
    """Libraries are heard only from warnings up, since their detail may hold credentials."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter() if log_format == "json" else _TextFormatter())
    logging.basicConfig(
        handlers=[handler], level=logging.ERROR if level == "error" else logging.WARNING, force=True
    )
    logging.getLogger("motifwatch").setLevel(level.upper())
    logging.captureWarnings(True)
    # A log on a full disk must not fill the screen with tracebacks.
    logging.raiseExceptions = False


class _TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = f"{_time(record)} {record.levelname.lower():<7} {printable(redact(record.getMessage()))}"
        return f"{line}\n{redact(self.formatException(record.exc_info))}" if record.exc_info else line


class _JsonFormatter(logging.Formatter):
    """A record's `fields`, given through `extra`, become keys of their own."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": printable(redact(record.getMessage())),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["traceback"] = printable(redact(self.formatException(record.exc_info)))
        return msgspec.json.encode(line).decode()


def _time(record: logging.LogRecord) -> str:
    return (
        datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    )
