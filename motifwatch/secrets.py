"""Secrets, which settings name (`env:NAME`, `file:PATH`) and never hold."""

import os
import re
from pathlib import Path

from motifwatch.errors import InputError

MASK = "***"
# Masking anything shorter would garble ordinary words and numbers, and so give the secret away.
_SHORTEST = 4
_known: set[str] = set()


def is_reference(value: str) -> bool:
    return value.startswith(("env:", "file:"))


def check_reference(reference: str, setting: str) -> None:
    """Refuse a secret that is written out in the settings, without repeating it."""
    if not is_reference(reference):
        raise InputError(
            f'{setting}: a secret is not written in the settings; write "env:NAME" to read it from the '
            'environment, or "file:PATH" to read it from a file'
        )


def read_secret(reference: str, setting: str) -> str:
    """The secret that `reference` names, without a final line break. `redact` masks it from then on."""
    check_reference(reference, setting)
    origin, _, name = reference.partition(":")
    if origin == "env":
        secret, place = os.environ.get(name, ""), f"the environment variable {name}"
    else:
        place = f"the file {name}"
        try:
            secret = Path(name).read_text(encoding="utf-8-sig")
        except OSError as error:
            raise InputError(f"{setting}: cannot read {place}: {error.strerror}") from None
        except ValueError:
            raise InputError(f"{setting}: {place} is not UTF-8 text") from None
    if not (secret := secret.rstrip("\r\n")):
        raise InputError(
            f"{setting}: {place} is {'unset or ' * (origin == 'env')}empty; put the secret there"
        )
    conceal(secret)
    return secret


def conceal(*secrets: str) -> None:
    """Have `redact` mask these too: a token inside a URL, say."""
    _known.update(secret for secret in secrets if len(secret) >= _SHORTEST)


def redact(text: str) -> str:
    """Mask every secret read so far, and the credentials of any URL. For text that others wrote."""
    for secret in sorted(_known.copy(), key=len, reverse=True):
        text = text.replace(secret, MASK)
    return re.sub(r"(?<=://)[^/\s]+@", f"{MASK}@", text)


def ask_to_reload() -> None:
    """Have everything that holds a secret read it again before its next use. Safe in a signal handler."""
    ReloadWatch.requests += 1


class ReloadWatch:
    """Tells one holder of secrets that `ask_to_reload` has been called."""

    requests = 0

    def __init__(self) -> None:
        self._served = ReloadWatch.requests

    def take(self) -> bool:
        """True once for any number of requests since the last call."""
        served, self._served = self._served, ReloadWatch.requests
        return served != self._served
