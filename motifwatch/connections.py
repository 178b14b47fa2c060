"""What all outgoing connections share: the certificates to trust, and the proxy to go through."""

import ipaddress
import logging
import ssl
from collections.abc import Mapping
from typing import TYPE_CHECKING
from urllib.request import getproxies

from motifwatch.errors import InputError
from motifwatch.secrets import conceal

if TYPE_CHECKING:
    import httpx

# Below this level httpx logs each request's whole URL, and httpcore the reply's headers.
for _library in ("httpx", "httpcore"):
    logging.getLogger(_library).setLevel(logging.WARNING)


def tls_context(ca_file: str | None, setting: str) -> ssl.SSLContext:
    """Trusts the authorities in `ca_file`, or else the system's. `setting` is named in the error."""
    try:
        return _accept_private_authorities(ssl.create_default_context(cafile=ca_file))
    except OSError as error:
        raise InputError(
            f"{setting}: cannot read PEM certificates from {ca_file}: {error.strerror}"
        ) from None


def http_client(
    url: "httpx.URL", timeout_s: float, ca_file: str | None, ca_setting: str, headers: Mapping[str, str]
) -> "httpx.Client":
    """A client for requests to the host of `url`. Raises `InputError` for a proxy that cannot be used."""
    import httpx

    trust: ssl.SSLContext | bool = False
    if ca_file:
        trust = tls_context(ca_file, ca_setting)
    elif url.scheme == "https":
        trust = _accept_private_authorities(httpx.create_ssl_context())
    return httpx.Client(
        headers={"user-agent": "motifwatch", **headers},
        timeout=timeout_s,
        verify=trust,
        # httpx's own reading of NO_PROXY fails on IPv6 and knows no ranges.
        trust_env=False,
        proxy=_proxy_for(url),
    )


def _accept_private_authorities(context: ssl.SSLContext) -> ssl.SSLContext:
    """Python 3.13 would reject an authority without a key usage, which Java, curl and librdkafka accept."""
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def _proxy_for(url: "httpx.URL") -> "httpx.Proxy | None":
    import httpx

    proxies = getproxies()
    kind = url.scheme if proxies.get(url.scheme) else "all"
    # A proxy could not reach this machine's own ports.
    exempt = ["localhost", "127.0.0.1", "::1", *proxies.get("no", "").replace(",", " ").split()]
    port = url.port or {"http": 80, "https": 443}[url.scheme]
    if not (address := proxies.get(kind)) or any(_covers(entry, url.host, port) for entry in exempt):
        return None
    try:
        proxy = httpx.Proxy(address if "://" in address else f"http://{address}")
    except (ValueError, httpx.InvalidURL):
        raise InputError(
            f"{kind.upper()}_PROXY: expected an http://, https://, socks5:// or socks5h:// address; "
            f"correct it, or add {url.host} to NO_PROXY"
        ) from None
    conceal(*(proxy.auth or ())[1:])
    return proxy


def _covers(entry: str, host: str, port: int) -> bool:
    """Whether an entry of NO_PROXY covers a host: `*`, a domain, an address or a range, with any `:PORT`."""
    entry = entry.lower().rpartition("://")[2]
    name, colon, number = entry.rpartition(":")
    if colon and number.isdecimal() and (":" not in name or name.endswith("]")):
        if int(number) != port:
            return False
        entry = name
    try:
        network = ipaddress.ip_network(entry.replace("[", "").replace("]", ""), strict=False)
        return ipaddress.ip_address(host) in network
    except ValueError:
        return entry == "*" or f".{host.rstrip('.')}".endswith("." + entry.strip("*."))
