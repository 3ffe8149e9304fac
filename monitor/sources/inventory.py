"""Takes the files and FDSN station services that the settings name, and gives one inventory.

A service's answer is kept on disk. Start-up uses that copy if there is one, so it never waits for
a service that has answered once; the daemon renews the copy while it runs.
"""

import hashlib
import logging
import urllib.request
from collections.abc import Sequence
from http.client import HTTPException
from pathlib import Path
from urllib.parse import parse_qsl, urlencode, urlsplit

from monitor.config import Settings
from monitor.disk import MAX_FILE_BYTES, cache_folder, read_text, write_atomically
from monitor.earth.inventory import Inventory
from monitor.errors import OnsetdError, cause
from monitor.formats.inventories import parse_inventory

logger = logging.getLogger(__name__)

_TIMEOUT_S = 20.0


def load_inventory(settings: Settings, renew: bool = False, strict: bool = False) -> Inventory:
    """A service that cannot be reached is only a warning, unless `strict`."""
    inventory = Inventory()
    patterns = [pattern for server in settings.seedlink for pattern in server.streams]
    patterns += [f"{shake.station}.*.*" for shake in settings.datacast]
    for source in settings.inventory:
        path = Path(source)
        if is_service(source):
            url = query_url(source, patterns)
            name = f"stations-{hashlib.sha256(url.encode()).hexdigest()[:24]}.xml"
            path = (settings.data_dir / "cache" if settings.data_dir else cache_folder()) / name
            try:
                if renew or not path.exists():
                    _fetch(url, path)
            except OnsetdError as error:
                if strict:
                    raise
                logger.warning(
                    "%s; %s",
                    error,
                    "using the last copy" if path.exists() else "going on without it",
                )
            if not path.exists():
                continue
        inventory.add(parse_inventory(read_text(path), path))
    return inventory


def is_service(source: str) -> bool:
    return source.startswith(("http://", "https://"))


def query_url(source: str, patterns: Sequence[str]) -> str:
    """A bare address is completed, and asked only for the configured stations."""
    parts = urlsplit(source)
    path = parts.path.rstrip("/")
    if path.endswith((".xml", ".txt", ".csv")):
        return source
    if not path.endswith("/query"):
        path = path.partition("/fdsnws")[0] + "/fdsnws/station/1/query"
    query = dict(parse_qsl(parts.query))
    if not query and patterns:
        for number, name in enumerate(("network", "station")):
            query[name] = ",".join(sorted({pattern.split(".")[number] for pattern in patterns}))
    query.setdefault("level", "channel" if query.get("format") == "text" else "response")
    return parts._replace(path=path, query=urlencode(query, safe="*?,:")).geturl()


def _fetch(url: str, path: Path) -> None:
    name = f"station service {urlsplit(url).hostname}"
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT_S) as reply:
            data = reply.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise OnsetdError(f"{name}: the answer is too large; name the stations in `streams`")
        if not data:
            raise OnsetdError(f"{name}: it has none of the stations")
        # A bad answer must not replace a good copy.
        parse_inventory(data.decode(errors="replace"), name)
        write_atomically(path, data)
    except (OSError, HTTPException, ValueError) as error:
        raise OnsetdError(f"{name}: {cause(getattr(error, 'reason', error))}") from None
