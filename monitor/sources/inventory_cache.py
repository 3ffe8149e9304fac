"""A disk cache of parsed inventories, which saves parsing their files again at every start."""

import hashlib
import json
import logging
from collections.abc import Iterable
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import monitor
from monitor.earth.instruments.epochs import ChannelEpoch, StationEpoch
from monitor.earth.instruments.response import Response
from monitor.system.disk import write_atomically

logger = logging.getLogger(__name__)

# The most cache files that are kept; older ones are deleted. This is more inventories than an
# installation uses at once.
_MAX_KEPT = 32
_PREFIX = "inventory-"


class Loaded(NamedTuple):
    epochs: list[StationEpoch | ChannelEpoch]
    warnings: list[str]


def cache_path(folder: Path, files: Iterable[tuple[str, bytes]]) -> Path:
    """Return the cache file's path for an inventory's files, given as names and contents.

    The path is a hash of the files and of the code that parses them, so a cache file is never
    stale.
    """
    digest = hashlib.sha256(_readers_digest())
    for name, data in files:
        digest.update(repr((name, len(data))).encode())
        digest.update(data)
    return folder / f"{_PREFIX}{digest.hexdigest()[:32]}.json"


def load(path: Path) -> Loaded | None:
    try:
        stored = json.loads(path.read_bytes())
        return Loaded([_epoch(fields) for fields in stored["epochs"]], stored["warnings"])
    except (OSError, ValueError, LookupError, TypeError):
        return None


def save(path: Path, loaded: Loaded) -> None:
    stored = {"epochs": [asdict(epoch) for epoch in loaded.epochs], "warnings": loaded.warnings}
    try:
        write_atomically(path, json.dumps(stored, default=lambda z: [z.real, z.imag]).encode())
        kept = sorted(path.parent.glob(f"{_PREFIX}*.json"), key=lambda file: -file.stat().st_mtime)
        for old in kept[_MAX_KEPT:]:
            old.unlink(missing_ok=True)
    except OSError as error:
        logger.info("the inventory will be read in full at every start: %s", error)


def _epoch(fields: dict[str, Any]) -> StationEpoch | ChannelEpoch:
    if "latitude" in fields:
        return StationEpoch(**fields)
    if own := fields["response"]:
        roots = {n: tuple(complex(*root) for root in v) for n, v in own.items() if type(v) is list}
        fields["response"] = Response(**own | roots)
    fields["place"] = fields["place"] and tuple(fields["place"])
    return ChannelEpoch(**fields)


@cache
def _readers_digest() -> bytes:
    package = Path(monitor.__file__).parent
    sources = sorted(p for part in ("formats", "earth") for p in (package / part).rglob("*.py"))
    code = b"".join(path.read_bytes() for path in sources)
    return hashlib.sha256(f"{monitor.__version__} {version('obspy')}".encode() + code).digest()
