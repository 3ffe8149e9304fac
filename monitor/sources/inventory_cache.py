"""Keeps what was read from an inventory's files, where reading them again would slow a start."""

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

# More than one installation names at once. Older ones are deleted.
_MAX_KEPT = 32
_PREFIX = "inventory-"


class Loaded(NamedTuple):
    epochs: list[StationEpoch | ChannelEpoch]
    warnings: list[str]


def cache_path(folder: Path, files: Iterable[tuple[str, bytes]]) -> Path:
    """By the files' names and contents, and by the code that reads them, so it is never stale."""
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
