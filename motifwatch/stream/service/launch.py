"""`motifwatch run` as a process: its source, its port, its signals and its last words."""

import logging
import os
import select
import signal
import stat
import threading
from pathlib import Path

import msgspec
from msgspec.structs import replace

from motifwatch.core.matching.parts import Host
from motifwatch.errors import InputError, MotifwatchError
from motifwatch.secrets import ask_to_reload
from motifwatch.stream.files.follow import FollowedFile
from motifwatch.stream.kafka.source import KafkaSource
from motifwatch.stream.logs import start_logging
from motifwatch.stream.ray_cluster.joining import host_at
from motifwatch.stream.service.console_hooks import OpenConsole
from motifwatch.stream.service.lifecycle import Service
from motifwatch.stream.settings import Settings
from motifwatch.stream.sources import Source

log = logging.getLogger(__name__)

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_STDOUT = 1


def launch(
    settings: Settings, open_console: OpenConsole, *, ray: str | None = None, rebuild: bool = False
) -> None:
    """Run the service on the main thread until a signal or, with `stop_at_end`, the end of the input."""
    start_logging(settings.service.log_format, settings.service.log_level)
    signal.signal(signal.SIGHUP, lambda *_: ask_to_reload())
    try:
        with host_at(ray) as host:
            _serve(settings, open_console, host, rebuild)
    except Exception as error:
        if settings.service.log_format != "json":
            raise
        expected = isinstance(error, MotifwatchError)
        log.error("%s", error, exc_info=not expected)
        raise SystemExit(getattr(error, "exit_status", 1)) from None


def _serve(settings: Settings, open_console: OpenConsole, host: Host, rebuild: bool) -> None:
    if not (settings.service.out or settings.sinks):
        settings = replace(settings, service=replace(settings.service, out="-"))
    _check_files_differ(settings)
    if Path(settings.service.out or "").suffix.lower() == ".csv":
        log.warning(
            "--out: %s gets JSON Lines, whatever its name; the console exports CSV", settings.service.out
        )
    source = _open_source(settings)
    console = open_console(settings.console)
    with Service(settings, source, console=console, host=host, rebuild=rebuild) as service:
        _stop_on_signals(service)
        if settings.service.out == "-" and not settings.sinks:
            _stop_when_nobody_reads(service)
        log.info(
            "the console, the API and /metrics are at %s", console.url, extra={"fields": {"url": console.url}}
        )
        if not settings.service.state:
            log.warning("without --state nothing is kept: a restart reads the source again from its start")
        summary = service.run()
        set_aside = (
            f"; those set aside are in {service.dead_letter_path}" if summary.late or summary.rejected else ""
        )
        log.info("%s%s", summary, set_aside, extra={"fields": {"summary": msgspec.to_builtins(summary)}})
        undelivered = {} if service.was_stopped else service.undelivered()
    if undelivered:
        waiting = ", ".join(f"{count:,} to {sink}" for sink, count in undelivered.items())
        fate = (
            "the next start sends them" if settings.service.state else "run again, with --state to keep them"
        )
        raise MotifwatchError(
            f"the input has ended, but revisions could not be delivered ({waiting}); {fate}"
        )


def _open_source(settings: Settings) -> Source:
    service, kafka = settings.service, settings.kafka
    if service.follow and kafka.topics:
        raise InputError("--follow and --topic each name a source; choose one")
    if service.follow:
        path, resumable = Path(service.follow), service.state is not None
        return FollowedFile(path, settings.input, to_the_end=service.stop_at_end, resumable=resumable)
    if not kafka.servers:
        raise InputError("nothing to read; pass --kafka HOST:PORT --topic NAME, or --follow FILE")
    return KafkaSource(kafka, kafka.topics, must_exist=service.stop_at_end)


def _check_files_differ(settings: Settings) -> None:
    service = settings.service
    files = {
        "--follow": service.follow,
        "--watchlist": service.watchlist_file,
        "--rates": service.rates_file,
        "--dead-letters": service.dead_letters,
        "--out": service.out,
    } | {sink.setting("path"): getattr(sink, "path", None) for sink in settings.sinks}
    uses: dict[str, str] = {}
    for use, file in files.items():
        if file and file != "-" and (other := uses.setdefault(os.path.realpath(file), use)) != use:
            raise InputError(f"{other} and {use} both name {file}; give each a file of its own")


def _stop_when_nobody_reads(service: Service) -> None:
    """As any filter does once `head`, say, has seen enough."""

    def watch() -> None:
        closed = select.poll()
        closed.register(_STDOUT, 0)
        closed.poll()
        service.stop()

    if stat.S_ISFIFO(os.fstat(_STDOUT).st_mode):
        threading.Thread(target=watch, name="stdout", daemon=True).start()


def _stop_on_signals(service: Service) -> None:
    def stop(*_: object) -> None:
        if not service.has_started:
            # Compiling cannot be interrupted, and nothing new has been read: this is as safe as a crash.
            os._exit(0)
        service.stop()
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)

    for number in STOP_SIGNALS:
        signal.signal(number, stop)
