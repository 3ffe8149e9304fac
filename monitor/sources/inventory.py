"""Loading of one inventory from the files, folders and station services that the settings name.

A service's answer is kept on disk. Start-up uses that copy if there is one, so it never waits for a
service that has answered once. The daemon renews the copy while it runs.
"""

import hashlib
import logging
import time
import urllib.request
from collections.abc import Sequence
from http.client import HTTPException
from pathlib import Path
from urllib.parse import parse_qsl, urlencode, urlsplit

from monitor.config import Settings
from monitor.earth.instruments.inventory import Inventory
from monitor.errors import OnsetdError, cause
from monitor.formats.inventory.overlaps import note_hidden, resolve_in_folder
from monitor.formats.inventory.reading import parse_inventory
from monitor.formats.remarks import Remarks
from monitor.sources import inventory_cache
from monitor.sources.inventory_cache import Loaded
from monitor.system.disk import MAX_FILE_BYTES, cache_folder, read_bytes, write_atomically
from monitor.system.folders import input_files

logger = logging.getLogger(__name__)

_TIMEOUT_S = 20.0
# Files that take longer than this to read are cached.
_WORTH_CACHING_S = 1.0
# The limit on the total size of the files in one folder or archive.
_MAX_SOURCE_BYTES = 4 * MAX_FILE_BYTES


def load_inventory(settings: Settings, renew: bool = False, strict: bool = False) -> Inventory:
    """Return the merged inventory. `renew` asks each service again. One that cannot be reached
    gives a warning, or an error if `strict`.
    """
    inventory = Inventory()
    cache = settings.data_dir / "cache" if settings.data_dir else cache_folder()
    patterns = [pattern for server in settings.seedlink for pattern in server.streams]
    patterns += [f"{shake.station}.*.*" for shake in settings.datacast]
    for source in settings.inventory:
        path = Path(source)
        if is_service(source):
            url = query_url(source, patterns)
            name = f"stations-{hashlib.sha256(url.encode()).hexdigest()[:24]}.xml"
            path = cache / name
            try:
                if renew or not path.exists():
                    _fetch(url, path, cache)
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
        epochs, warnings = _read(path, cache)
        note_hidden(epochs, inventory, path, hidden := Remarks())
        inventory.add(epochs).warnings += warnings + hidden.lines()
    for warning in inventory.warnings:
        logger.warning("%s", warning)
    return inventory


def _read(path: Path, cache: Path) -> Loaded:
    remarks, files, size = Remarks(), [], 0
    for file in input_files([path], _MAX_SOURCE_BYTES, remarks.skip):
        with remarks.skipping(file):
            files.append((file.name, data := read_bytes(file.path, file)))
            size += len(data)
        if size > _MAX_SOURCE_BYTES:
            raise OnsetdError(f"{path}: larger than the limit of {_MAX_SOURCE_BYTES >> 20} MiB")
    epochs, warnings = _parse(files, path, cache, remarks)
    return Loaded(epochs, remarks.lines() + warnings)


def _parse(files: list[tuple[str, bytes]], source: object, cache: Path, unread: Remarks) -> Loaded:
    """Return the epochs of all files. A file that gives none is named, and is an error only if all
    give none.
    """
    cached = inventory_cache.cache_path(cache, files)
    if loaded := inventory_cache.load(cached):
        return loaded
    began, remarks, epochs = time.monotonic(), Remarks(), []
    for name, data in files:
        with remarks.skipping(name):
            epochs += parse_inventory(data, name, remarks)
    if not epochs:
        remarks.extend(unread)
        raise remarks.refusal(source, "stations")
    epochs = resolve_in_folder(epochs, source, remarks) if len(files) > 1 else epochs
    loaded = Loaded(epochs, remarks.lines())
    if time.monotonic() - began > _WORTH_CACHING_S:
        inventory_cache.save(cached, loaded)
    return loaded


def is_service(source: str) -> bool:
    return source.startswith(("http://", "https://"))


def query_url(source: str, patterns: Sequence[str]) -> str:
    """Return the address to fetch. A bare one is completed, and asks only for the configured
    stations.
    """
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


def _fetch(url: str, path: Path, cache: Path) -> None:
    name = f"station service {urlsplit(url).hostname}"
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT_S) as reply:
            data = reply.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise OnsetdError(f"{name}: the answer is too large; name the stations in `streams`")
        if not data:
            raise OnsetdError(f"{name}: it has none of the stations")
        # A bad answer must not replace a good copy.
        try:
            _parse([(str(path), data)], path, cache, Remarks())
        except OnsetdError as error:
            raise OnsetdError(str(error).replace(str(path), name)) from None
        write_atomically(path, data)
    except (OSError, HTTPException, ValueError) as error:
        raise OnsetdError(f"{name}: {cause(getattr(error, 'reason', error))}") from None
