"""All the live sources that the settings name, and the places from which they resume."""

import asyncio
import zlib
from collections import deque
from collections.abc import Callable
from itertools import groupby
from typing import Any

from monitor.config import Settings
from monitor.sources.datacast import DatacastSource
from monitor.sources.feed import Deliver, Source
from monitor.sources.seedlink.client import SeedLinkSource, refusal

# A restart goes back this far, so the trigger is warm again where it left off.
_REWIND_S = 20.0
_NOTE_EVERY_S = 2.0


def shard_filter(settings: Settings) -> Callable[[str], bool] | None:
    """A station's share depends only on its name, so every picker agrees on it."""
    number, count = settings.shard_numbers
    if count == 1:
        return None
    return lambda station: zlib.crc32(station.encode()) % count == (number - 1) % count


class Feeds:
    def __init__(self, settings: Settings, deliver: Deliver, saved: dict[str, Any] | None) -> None:
        self.flowing = asyncio.Event()
        self.flowing.set()
        wanted = shard_filter(settings)
        self._seedlink: dict[str, SeedLinkSource] = {}
        for server in settings.seedlink:
            key = f"{server.address} {' '.join(server.streams)}"
            places = {name: (p[0], p[1]) for name, p in (saved or {}).get(key, {}).items()}
            self._seedlink[key] = SeedLinkSource(
                server,
                deliver,
                self.flowing,
                from_oldest=settings.clock == "data",
                positions=places,
                wanted=wanted,
            )
        shakes = [s for s in settings.datacast if wanted is None or wanted(s.station.upper())]
        ports = groupby(
            sorted(shakes, key=lambda s: s.host_and_port), key=lambda s: s.host_and_port
        )
        self.sources: list[Source] = [*self._seedlink.values()]
        self.sources += [DatacastSource(list(group), deliver) for _, group in ports]
        for number, source in enumerate(self.sources):
            if any(other.status.name == source.status.name for other in self.sources[:number]):
                source.status.name += f" #{number + 1}"
        self._notes: deque[tuple[float, dict[str, object]]] = deque()

    def expected(self) -> dict[str, str | None]:
        """The stations asked for by name, each with the reason if a server refused it."""
        return {
            station: reply and refusal(station, reply)
            for source in self.sources
            for station, reply in source.status.expected.items()
        }

    def resume_from(self, now: float) -> dict[str, object] | None:
        """New places to save, now and then."""
        notes = self._notes
        if notes and abs(now - notes[-1][0]) < _NOTE_EVERY_S:
            return None
        places: dict[str, object] = {key: dict(s.positions) for key, s in self._seedlink.items()}
        if not any(places.values()):
            return None
        notes.append((now, places))
        while len(notes) > 1 and abs(now - notes[1][0]) >= _REWIND_S:
            notes.popleft()
        return notes[0][1]
