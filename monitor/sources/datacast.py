"""The source for Raspberry Shake datacasts, which send samples as UDP datagrams."""

import asyncio
import logging
import time
from collections.abc import Sequence
from ipaddress import IPv6Address, ip_address

import numpy as np

from monitor.config.sources import DatacastSettings
from monitor.core.blocks import PacketBlock
from monitor.core.packet import Packet
from monitor.errors import OnsetdError, port_error
from monitor.formats.datacast import parse_datagram
from monitor.sources.source import Deliver, SourceStatus

logger = logging.getLogger(__name__)


_STANDARD_RATES_HZ = np.array([20, 25, 40, 50, 100, 125, 200, 250, 500, 1000])
_MAX_CHANNELS = 16
_DATAGRAMS_FOR_RATE = 4


class _Shake:
    """Converts one Raspberry Shake's datagrams to packets.

    A datagram does not state its sample rate. Unless the settings give the rate, a channel's first
    few datagrams are held until it can be inferred from their timestamps.
    """

    def __init__(self, settings: DatacastSettings) -> None:
        self._settings = settings
        self._rates: dict[str, float] = {}
        self._waiting: dict[str, dict[float, np.ndarray]] = {}

    def packets(self, channel: str, start: float, counts: np.ndarray) -> list[Packet]:
        if channel not in self._waiting and len(self._waiting) >= _MAX_CHANNELS:
            return []
        waiting = self._waiting.setdefault(channel, {})
        waiting[start] = counts
        rate = self._settings.rate_hz or self._rates.get(channel) or _rate_of(waiting)
        if rate is None:
            if len(waiting) > 4 * _DATAGRAMS_FOR_RATE:
                del waiting[next(iter(waiting))]
            return []
        self._rates[channel], self._waiting[channel] = rate, {}
        stream = f"{self._settings.station}.{self._settings.location}.{channel}".upper()
        return [Packet(stream, first, rate, waiting[first]) for first in sorted(waiting)]


def _rate_of(datagrams: dict[float, np.ndarray]) -> float | None:
    """Return the standard sample rate that the datagrams' timestamps imply, or None if unclear.

    Each pair of consecutive datagrams gives an estimate. A lost datagram can only lower an
    estimate, so the highest standard rate is taken, once two pairs agree on it.
    """
    if len(datagrams) < _DATAGRAMS_FOR_RATE:
        return None
    starts = sorted(datagrams)
    rates = np.array([len(datagrams[start]) for start in starts[:-1]]) / np.diff(starts)
    agreed = (np.abs(rates[:, None] / _STANDARD_RATES_HZ - 1) < 0.02).sum(axis=0)
    highest = np.flatnonzero(agreed)[-1:]
    return float(_STANDARD_RATES_HZ[highest[0]]) if (agreed[highest] >= 2).any() else None


class DatacastSource(asyncio.DatagramProtocol):
    """Listens on one UDP port, and passes the packets of `shakes` to `deliver`.

    The Shakes are told apart by their IP addresses. A datagram that is malformed or from another
    address is counted in `status` and dropped. Only the first fault of each kind is logged.
    """

    def __init__(self, shakes: Sequence[DatacastSettings], deliver: Deliver) -> None:
        self._address, self._deliver = shakes[0].host_and_port, deliver
        self._shakes = {str(shake.sender): _Shake(shake) for shake in shakes}
        if len(self._shakes) < len(shakes):
            raise OnsetdError(f"two datacasts to {shakes[0].listen} have one sender; use two ports")
        self.status = SourceStatus(f"udp {shakes[0].listen}")
        self.status.expected = dict.fromkeys(shake.station.upper() for shake in shakes)

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        try:
            transport, _ = await loop.create_datagram_endpoint(lambda: self, self._address)
        except OSError as error:
            raise port_error(error, *self._address, "change datacast.listen") from None
        self.status.connected, self.status.connections = True, 1
        try:
            await asyncio.Future()
        finally:
            transport.close()

    def datagram_received(self, data: bytes, address: tuple[str, int]) -> None:
        received, sender = time.perf_counter(), address[0]
        if ":" in sender and isinstance(ip := ip_address(sender), IPv6Address):
            sender = str(ip.ipv4_mapped or ip)
        if (shake := self._shakes.get(sender)) is None:
            self._fault(
                "unknown-sender", f"ignoring {sender}, which no [[datacast]] names as sender"
            )
        elif (parsed := parse_datagram(data)) is None:
            self._fault("corrupt", f"ignoring datagrams from {sender} that are not a datacast")
        elif packets := shake.packets(*parsed):
            self.status.packets += len(packets)
            self._deliver(PacketBlock.of(packets), received)

    def _fault(self, kind: str, warning: str) -> None:
        if not self.status.faults[kind]:
            logger.warning("%s: %s", self.status.name, warning)
        self.status.faults[kind] += 1
