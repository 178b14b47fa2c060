"""Looking up accounts' attributes, and adding them to alerts."""

import logging
import sqlite3
import threading
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

import msgspec
from msgspec.structs import replace

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.spelling import totals_of
from motifwatch.errors import InputError
from motifwatch.secrets import ReloadWatch
from motifwatch.stream.accounts.accounts_file import read_accounts
from motifwatch.stream.accounts.settings import AccountSettings
from motifwatch.stream.formats.values.identifiers import account_id

log = logging.getLogger(__name__)

Attributes = dict[str, str]

_NO_OWNER = {"", "-", "?", "0", "n/a", "na", "nan", "none", "null", "unknown"}
_MOST_OWNERS = 3


class AccountDirectory:
    """The accounts file, indexed in a temporary database. Without a file it knows nothing.

    Any thread may call it. A changed file is read in the background, and one that cannot be read then leaves
    the old attributes in place. Only the constructor raises `InputError`.
    """

    def __init__(self, settings: AccountSettings | None = None) -> None:
        self._settings = settings or AccountSettings()
        self._path = Path(self._settings.file) if self._settings.file else None
        self._lock = threading.Lock()
        self._reload = ReloadWatch()
        self._loading = threading.Thread()
        self._stamp = self._file_stamp()
        self._index = self._load(self._path) if self._path else None

    def look_up(self, accounts: Iterable[str]) -> dict[str, Attributes]:
        """Of those accounts that the file has."""
        if not self._index:
            return {}
        spellings = {account: account_id(account) for account in accounts}
        with self._lock:
            self._notice_changes()
            rows = self._index.execute(
                "SELECT id, attributes FROM accounts WHERE id IN (SELECT value FROM json_each(?))",
                (msgspec.json.encode([*spellings.values()]).decode(),),
            ).fetchall()
        found = dict(rows)
        return {account: msgspec.json.decode(found[id]) for account, id in spellings.items() if id in found}

    def describe(self, alert: Alert) -> Alert:
        """The alert with its accounts' `attributes`, and with `ownership` if some have one owner."""
        if not (known := self.look_up(account.id for account in alert.accounts)):
            return alert
        accounts = [replace(account, attributes=known.get(account.id, {})) for account in alert.accounts]
        return replace(alert, accounts=accounts, ownership=_ownership(known, totals_of(alert).accounts))

    def _notice_changes(self) -> None:
        if self._loading.is_alive():
            return
        stamp = self._file_stamp()
        if self._reload.take() or stamp != self._stamp:
            self._stamp = stamp
            self._loading = threading.Thread(
                target=self._renew, args=[self._path], name="accounts", daemon=True
            )
            self._loading.start()

    def _renew(self, path: Path) -> None:
        try:
            index = self._load(path)
        except InputError as error:
            log.error("%s; the attributes stay as they were", error)
            return
        with self._lock:
            old, self._index = self._index, index
        if old:
            old.close()
        log.info("read the accounts file %s again", path)

    def _load(self, path: Path) -> sqlite3.Connection:
        # The empty name gives a private database that spills to a temporary file as it grows.
        index = sqlite3.connect("", check_same_thread=False)
        rows = ((id, msgspec.json.encode(cells)) for id, cells in read_accounts(path, self._settings))
        try:
            with index:
                index.execute("CREATE TABLE accounts (id TEXT PRIMARY KEY, attributes BLOB)")
                index.executemany("INSERT OR REPLACE INTO accounts VALUES (?, ?)", rows)
        except sqlite3.Error as error:
            raise InputError(f"cannot index {path}: {error}; set TMPDIR to a folder with more room") from None
        return index

    def _file_stamp(self) -> tuple[int, ...] | None:
        try:
            status = self._path.stat() if self._path else None
        except OSError:
            return None
        return (status.st_ino, status.st_size, status.st_mtime_ns) if status else None


def _ownership(known: Mapping[str, Attributes], accounts: int) -> str | None:
    spellings = defaultdict(list)
    for attributes in known.values():
        owner = " ".join(attributes.get("owner", "").split())
        if owner.casefold() not in _NO_OWNER:
            spellings[owner.casefold()].append(owner)
    shared = sorted((-len(each), min(each)) for each in spellings.values() if len(each) > 1)
    if not shared:
        return None
    (count, owner), *others = [(-negated, owner) for negated, owner in shared[:_MOST_OWNERS]]
    whose = (
        f"{count:,} of the {accounts:,}" if count < accounts else "Both" if count == 2 else f"All {count:,}"
    )
    clauses = [f"{whose} accounts have one owner, {owner}"]
    return "; ".join(clauses + [f"{count:,} have another, {owner}" for count, owner in others]) + "."
