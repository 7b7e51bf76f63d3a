"""Which proxy the environment names for an address, read as curl reads it.

httpx's own reading raises on an IPv6 range or a SOCKS4 proxy, even one that no request would use.
"""

import os
import re
from importlib.util import find_spec
from ipaddress import IPv4Network, IPv6Network, ip_network
from urllib.parse import urlsplit

from atsm.exceptions import InputError
from atsm.support.redact import redact

_PORTS = {"http": 80, "https": 443}


def exemptions() -> list[str]:
    """The entries of `no_proxy` and of `NO_PROXY`. Most programs let the first hide the second."""
    text = f"{os.environ.get('no_proxy', '')},{os.environ.get('NO_PROXY', '')}"
    return list(dict.fromkeys(text.replace(",", " ").split()))


def network(text: str) -> IPv4Network | IPv6Network | None:
    """The IP addresses that a host or an entry stands for, unless it is a name."""
    try:
        return ip_network(re.sub(r"^\[(.*)\](?=/|$)", r"\1", text), strict=False)
    except ValueError:
        return None


def _covers(entry: str, host: str, port: int | None) -> bool:
    entry = entry.lower().rpartition("://")[2].rstrip("/")
    name, _, wanted = entry.rpartition(":")
    if wanted.isdecimal() and not network(entry):
        return int(wanted) == port and _covers(name, host, port)
    if addresses := network(entry):
        return (own := network(host)) is not None and own.network_address in addresses
    return entry == "*" or f".{host.rstrip('.')}".endswith(f".{entry.lstrip('*').strip('.')}")


def is_exempt(url: str) -> bool:
    """Whether `NO_PROXY` holds its host, a domain above it or a range around it, with its port or none."""
    parts = urlsplit(url)
    port = parts.port or _PORTS.get(parts.scheme)
    return any(_covers(entry, parts.hostname or "", port) for entry in exemptions())


def named_proxy(kind: str) -> str | None:
    """The proxy of `http`, `https` or `all`: that of a variable in either case, or the system's."""
    from urllib.request import getproxies  # it loads slowly

    proxy = getproxies().get(kind) or os.environ.get(f"{kind.upper()}_PROXY")
    return proxy and (proxy if "://" in proxy else f"http://{proxy}")


def is_usable(proxy: str) -> bool:
    schemes = [*_PORTS, *(("socks5", "socks5h") if find_spec("socksio") else ())]
    try:
        parts = urlsplit(proxy)
        return parts.scheme in schemes and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


def proxy_for(url: str) -> str | None:
    """The proxy through which to reach an address, if any. One that cannot be used is never gone round."""
    for kind in () if is_exempt(url) else (urlsplit(url).scheme, "all"):
        if not (proxy := named_proxy(kind)):
            continue
        if not is_usable(proxy):
            raise InputError(
                f"{kind.upper()}_PROXY is {redact(proxy)}, which cannot be used; name an http, https or "
                f"socks5 proxy as in http://HOST:PORT, or add {urlsplit(url).hostname} to NO_PROXY."
            )
        return proxy
    return None
