"""Takes settings, and gives all the live sources that they name and their resume positions."""

import asyncio
import zlib
from collections.abc import Callable, Coroutine
from itertools import groupby
from typing import Any

from monitor.config import Settings
from monitor.config.sources import SeedLinkSettings
from monitor.core.codes import matches
from monitor.sources.datacast import DatacastSource
from monitor.sources.seedlink.client import SeedLinkSource
from monitor.sources.seedlink.handshake import matching
from monitor.sources.seedlink.rewind import Positions
from monitor.sources.source import Deliver, Source


def shard_filter(settings: Settings) -> Callable[[str], bool] | None:
    """A station's share depends only on its name, so every picker agrees on it."""
    number, count = settings.shard_numbers
    if count == 1:
        return None
    return lambda station: zlib.crc32(station.encode()) % count == (number - 1) % count


def _key(server: SeedLinkSettings) -> str:
    """Positions are saved for each connection, and several may have one address."""
    return f"{server.address} {' '.join(server.streams)}"


def _restore(
    server: SeedLinkSettings, saved: dict[str, Any]
) -> tuple[Positions, tuple[int, float] | None]:
    """Return the saved positions of a server's stations, and the last record read for all of them.

    After a change of `streams` they come from every earlier connection to that address that had one
    of the stations. Where those connections differ, the earliest place counts.
    """
    same_address = [key for key in saved if key.split()[0] == server.address]
    positions: Positions = {}
    last_records = []
    for key in [_key(server)] if _key(server) in saved else same_address:
        own = {station: (sequence, start) for station, (sequence, start) in saved[key].items()}
        if staying := matching(own, server.streams):
            last_records.append(max(own.values()))
        for station in staying:
            positions[station] = min(own[station], positions.get(station, own[station]))
    return positions, min(last_records, default=None)


class LiveSources:
    """The sources of this daemon's shard, which hand their packets to `deliver`.

    SeedLink resumes from the positions that were `saved`, and reads only while `flowing` is set.
    Two datacasts that cannot be told apart raise OnsetdError.
    """

    def __init__(
        self,
        settings: Settings,
        deliver: Deliver,
        saved: dict[str, Any] | None,
        flowing: asyncio.Event,
    ) -> None:
        self._wanted = wanted = shard_filter(settings)
        self._patterns = [pattern for server in settings.seedlink for pattern in server.streams]
        self._patterns += [shake.station.upper() for shake in settings.datacast]
        self._seedlink: dict[str, SeedLinkSource] = {}
        for server in settings.seedlink:
            positions, last_record = _restore(server, saved or {})
            self._seedlink[_key(server)] = SeedLinkSource(
                server,
                deliver,
                flowing,
                from_oldest=settings.clock == "data",
                positions=positions,
                last_record=last_record,
                wanted=wanted,
            )
        shakes = [s for s in settings.datacast if wanted is None or wanted(s.station.upper())]
        ports = groupby(
            sorted(shakes, key=lambda s: s.host_and_port), key=lambda s: s.host_and_port
        )
        self._sources: list[Source] = [*self._seedlink.values()]
        self._sources += [DatacastSource(list(group), deliver) for _, group in ports]
        self.statuses = [source.status for source in self._sources]
        for number, status in enumerate(self.statuses):
            if any(other.name == status.name for other in self.statuses[:number]):
                status.name += f" #{number + 1}"
        self._saved = self._rewound()

    def runs(self) -> list[Coroutine[None, None, None]]:
        """One for each source, to run until it is cancelled."""
        return [source.run() for source in self._sources]

    @property
    def are_behind(self) -> bool:
        return any(status.behind for status in self.statuses)

    @property
    def are_idle(self) -> bool:
        """Whether this shard has no station on any source."""
        return self._wanted is not None and all(
            status.is_idle and not status.packets and not status.problem for status in self.statuses
        )

    def expected(self) -> dict[str, str | None]:
        """The stations asked for by name, each with the reason if a server refused it."""
        return {name: why for status in self.statuses for name, why in status.expected.items()}

    def is_selected(self, station: str) -> bool:
        """Whether the settings ask for it, in this shard."""
        is_named = any(matches(station, pattern) for pattern in self._patterns)
        return is_named and (self._wanted is None or self._wanted(station))

    def positions_to_save(self) -> dict[str, Positions] | None:
        """Those of a little while ago, by server and station; None if they have not changed."""
        last, self._saved = self._saved, self._rewound()
        return None if self._saved == last else self._saved

    def _rewound(self) -> dict[str, Positions]:
        return {key: source.rewind.positions for key, source in self._seedlink.items()}
