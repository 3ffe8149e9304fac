"""The set of live sources that the settings name, and their saved resume positions."""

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
    """Return a test of whether a station is in this daemon's shard, or None if there is one shard.

    A station's shard depends only on its name, so all pickers agree on it.
    """
    number, count = settings.shard_numbers
    if count == 1:
        return None
    return lambda station: zlib.crc32(station.encode()) % count == (number - 1) % count


def _key(server: SeedLinkSettings) -> str:
    """Return the key under which a connection's positions are saved.

    The key includes the streams, because several connections may have the same address.
    """
    return f"{server.address} {' '.join(server.streams)}"


def _restore(
    server: SeedLinkSettings, saved: dict[str, Any]
) -> tuple[Positions, tuple[int, float] | None]:
    """Return the saved positions of a server's stations, and the last record read from it.

    If `streams` has changed, they are taken from every saved connection to the same address that
    had one of the stations. Where those connections differ, the earliest position is used.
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
    """The sources of this daemon's shard, which pass their packets to `deliver`.

    SeedLink sources resume from the `saved` positions, and read only while `flowing` is set. Raises
    OnsetdError if two datacasts have the same port and sender.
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
        """Return a coroutine for each source, which runs until it is cancelled."""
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
        """Return the stations requested by name, each with a server's refusal of it or None."""
        return {name: why for status in self.statuses for name, why in status.expected.items()}

    def is_selected(self, station: str) -> bool:
        """Return whether the settings select a station, and it belongs to this shard."""
        is_named = any(matches(station, pattern) for pattern in self._patterns)
        return is_named and (self._wanted is None or self._wanted(station))

    def positions_to_save(self) -> dict[str, Positions] | None:
        """Return the restart positions by server and station, or None if they have not changed.

        These positions lag the newest data; see `Rewind`.
        """
        last, self._saved = self._saved, self._rewound()
        return None if self._saved == last else self._saved

    def _rewound(self) -> dict[str, Positions]:
        return {key: source.rewind.positions for key, source in self._seedlink.items()}
