"""Every setting of every command: one TOML file, with flags laid over it."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal

import msgspec
from msgspec import inspect
from msgspec.structs import replace

from motifwatch.alerts.config import Config
from motifwatch.alerts.sinks.settings import SinkSettings, check_names
from motifwatch.alerts.store.settings import StoreSettings
from motifwatch.errors import InputError
from motifwatch.stream.accounts.settings import AccountSettings
from motifwatch.stream.console_settings import ConsoleSettings
from motifwatch.stream.formats.settings import RULES, InputSettings
from motifwatch.stream.kafka.settings import KafkaSettings
from motifwatch.stream.ledger.settings import LedgerSettings
from motifwatch.times import parse_duration


class ServiceSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[service]` table, which `run` reads."""

    follow: str | None = None
    state: str | None = None
    """The folder for checkpoints, the store and dead letters. Without it a restart begins again."""
    out: str | None = None
    dead_letters: str | None = None
    """Default: `dead-letters.jsonl` in the state folder."""
    watchlist_file: str | None = None
    """A watchlist that is read again whenever it changes."""
    rates_file: str | None = None
    """Exchange rates, laid over `rates` and read again whenever the file changes."""
    checkpoint_every: str | None = None
    """Default: whenever a restart would otherwise take too long."""
    stop_at_end: bool = False
    lateness: str | None = None
    """How long an edge waits for earlier ones, inclusive. Default: 1s, or 1m with `stop_at_end`."""
    max_ahead: str = "1d"
    """How far an edge may lead the edges around it, or this machine's clock, inclusive."""
    idle_after: str = "5s"
    """A partition that has had nothing to read for this long, by the wall clock, is not waited for."""
    max_buffered_edges: int = 2_000_000
    drain_timeout: str = "2m"
    """At the end of the input, how long to wait for sinks that take nothing."""
    log_format: Literal["text", "json"] = "text"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    def __post_init__(self) -> None:
        for name in ("lateness", "drain_timeout"):
            self.duration_us(name)
        for name in ("checkpoint_every", "max_ahead", "idle_after"):
            if getattr(self, name) is not None and not self.duration_us(name):
                raise InputError(f"service.{name}: 0 is out of range; use a duration such as 5s")
        if self.max_buffered_edges < 1:
            raise InputError("service.max_buffered_edges: use a number above 0")

    def duration_us(self, name: str) -> int:
        value = getattr(self, name)
        if value is None and name == "lateness":
            # Waiting costs nothing where the input is all there.
            value = "1m" if self.stop_at_end else "1s"
        return parse_duration(value, f"service.{name}")


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    detection: Config = msgspec.field(default_factory=Config)
    """The file's top-level keys. Every other field is the table of its name."""
    input: InputSettings = msgspec.field(default_factory=InputSettings)
    kafka: KafkaSettings = msgspec.field(default_factory=KafkaSettings)
    service: ServiceSettings = msgspec.field(default_factory=ServiceSettings)
    store: StoreSettings = msgspec.field(default_factory=StoreSettings)
    ledger: LedgerSettings = msgspec.field(default_factory=LedgerSettings)
    accounts: AccountSettings = msgspec.field(default_factory=AccountSettings)
    sinks: tuple[SinkSettings, ...] = ()
    console: ConsoleSettings = msgspec.field(default_factory=ConsoleSettings)


def load_settings(path: Path | None = None, flags: Mapping[str, object] | None = None) -> Settings:
    """Read the file, if there is one, and lay `flags` over it.

    A flag is named by its setting, as in `{"tau": "1h", "input.strict": True}`. None means not given.
    """
    document = _read_toml(path) if path else {}
    fields = _fields_of(inspect.type_info(Settings))
    top_level = _fields_of(fields.pop("detection")) | fields
    for problem in _unknown_names(document, top_level, "", _all_names(top_level)):
        raise InputError(f"{path}: {problem}")
    for name, value in (flags or {}).items():
        table, _, key = name.rpartition(".")
        target = document.setdefault(table, {}) if table else document
        if value is not None and isinstance(target, dict):
            target[key] = str(value) if isinstance(value, Path) else value
    tables = {name: document.pop(name) for name in fields if name in document}
    try:
        settings = msgspec.convert({"detection": document, **tables}, Settings)
    except msgspec.ValidationError as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        raise InputError(
            f"{path}: {_explain(error, top_level)}" if path else _explain(error, top_level)
        ) from None
    check_names(settings.sinks)
    config, rules = settings.detection, settings.input.rules
    config = replace(
        config, watchlist=_account_ids(config.watchlist, rules), allow=_account_ids(config.allow, rules)
    )
    return replace(settings, detection=config)


def read_watchlist(path: Path, rules: int = RULES) -> tuple[str, ...]:
    """The accounts in a file, one to a line. Blank lines and lines that start with `#` are passed over."""
    lines = (line.strip() for line in read_text(path, "the watchlist").splitlines())
    return _account_ids([line for line in lines if line and not line.startswith("#")], rules)


def with_watchlist(config: Config, path: Path | None) -> Config:
    """The settings with the accounts in a watchlist file added to their own."""
    if path is None:
        return config
    return replace(config, watchlist=(*config.watchlist, *read_watchlist(path)))


def _account_ids(names: Sequence[str], rules: int) -> tuple[str, ...]:
    """Each once, spelt as the readers spell it."""
    if not names:
        return ()
    from motifwatch.stream.formats.values.identifiers import account_id  # loads numba

    return tuple(dict.fromkeys(account_id(name, rules) for name in names))


def read_text(path: Path, what: str) -> str:
    try:
        data = path.read_bytes()
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: cannot read {what}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} of {what} is not UTF-8; save it as UTF-8") from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, "the configuration"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f'{path}: not valid TOML: {error}. Text needs quotes, as in tau = "4d"') from None


def _alternatives(kind: inspect.Type) -> Iterator[inspect.Type]:
    """The types that a setting, or an item of it, may have."""
    if isinstance(kind, inspect.UnionType):
        for member in kind.types:
            yield from _alternatives(member)
    elif isinstance(kind, inspect.CollectionType):
        yield from _alternatives(kind.item_type)
    else:
        yield kind


def _fields_of(kind: inspect.Type, table: Mapping[str, object] | None = None) -> dict[str, inspect.Type]:
    """The settings of a table. Where tables come in several types, those of the type that `table` names."""
    structs = [member for member in _alternatives(kind) if isinstance(member, inspect.StructType)]
    named = [each for each in structs if table and each.tag_field and table.get(each.tag_field) == each.tag]
    fields = {field.encode_name: field.type for struct in named or structs for field in struct.fields}
    if structs and structs[0].tag_field:
        fields[structs[0].tag_field] = inspect.LiteralType(tuple(str(struct.tag) for struct in structs))
    return fields


def _all_names(fields: Mapping[str, inspect.Type], prefix: str = "") -> dict[str, inspect.Type]:
    names: dict[str, inspect.Type] = {}
    for name, kind in fields.items():
        names |= {prefix + name: kind} | _all_names(_fields_of(kind), f"{prefix}{name}.")
    return names


def _unknown_names(
    table: Mapping[str, object], fields: Mapping[str, inspect.Type], prefix: str, known: Mapping[str, object]
) -> Iterator[str]:
    for name, value in table.items():
        if name not in fields:
            yield f"unknown setting {prefix + name!r}; {_suggestion(name, prefix, list(fields), list(known))}"
            continue
        for inner in value if isinstance(value, list) else [value]:
            if isinstance(inner, dict) and (inner_fields := _fields_of(fields[name], inner)):
                yield from _unknown_names(inner, inner_fields, f"{prefix}{name}.", known)


def _suggestion(name: str, prefix: str, siblings: list[str], known: list[str]) -> str:
    name = name.lower().replace("-", "_")
    if not prefix and name == "detection":
        return "detection settings go at the top of the file, before any [table]"
    places = {each.rpartition(".")[2]: each for each in reversed(known) if not each.startswith(prefix or ".")}
    places |= {sibling: prefix + sibling for sibling in siblings}
    # A slip in this table, then a right name in the wrong table, then looser matches here and elsewhere.
    searches = ((siblings, 0.85), (list(places), 1.0), (siblings, 0.6), (list(places), 0.7))
    for match in (match for names, cutoff in searches for match in get_close_matches(name, names, 1, cutoff)):
        table = places[match].rpartition(".")[0]
        where = f" It goes in [{table}]" if table else " It goes at the top of the file, before any [table]"
        return f"did you mean {places[match]}?" + ("" if match in siblings else where)
    return f"use one of {', '.join(siblings)}"


def _explain(error: msgspec.ValidationError, top_level: Mapping[str, inspect.Type]) -> str:
    """msgspec's complaint about a value, with the setting named as the file names it."""
    problem, _, place = str(error).partition(" - at `$.")
    setting = place.rstrip("`").removeprefix("detection.")
    kind = _all_names(top_level).get(re.sub(r"\[.*?\]", "", setting), inspect.AnyType())
    choices = [each.values for each in _alternatives(kind) if isinstance(each, inspect.LiteralType)]
    if choices:
        return f"{setting}: use one of {', '.join(map(str, choices[0]))}"
    for term, plain in _TOML_TERMS.items():
        problem = problem.replace(term, plain)
    hint = '; put text and durations in quotes, as in "90s"' if problem.startswith("Expected text") else ""
    return f"{setting}: {problem[0].lower()}{problem[1:]}{hint}"


_TOML_TERMS = {
    " | null": "",
    "`str`": "text",
    "`int`": "a whole number",
    "`float`": "a number",
    "`bool`": "true or false",
    "`array`": "a list",
    "`object`": "a table",
    "Object missing": "missing",
}
