"""Takes live packets, and gives the station pipeline's messages to the router, triggers first."""

import asyncio
import time
from collections.abc import Callable, Iterator, Mapping

from monitor.daemon.clock import Clock
from monitor.daemon.recording_worker import RecordingWorker
from monitor.daemon.router import Router
from monitor.messages import Message, Progress
from monitor.packet import Packet
from monitor.pipeline import StationPipeline

# Picks and amplitudes give the event loop back after this long, so that no trigger waits longer.
_SLICE_S = 0.0005


class StationDriver:
    """Runs `stations` on the event loop. `instance` names this daemon to a locator."""

    def __init__(
        self,
        stations: StationPipeline,
        clock: Clock,
        router: Router,
        recordings: RecordingWorker,
        instance: str,
    ) -> None:
        self._stations, self._clock, self._router = stations, clock, router
        self._recordings, self._instance = recordings, instance
        self._revision, self._is_working = 0, False
        # When the packet was received that first left work to do.
        self._deferred_since: asyncio.Queue[float] = asyncio.Queue(1)

    def receive(self, packets: list[Packet], now: float, received: float) -> None:
        if messages := self._stations.receive(packets, now):
            self._router.dispatch(messages, now, received)
        # The triggers are out. The rest is mostly brief, and not worth another turn of the loop.
        is_first = self._deferred_since.empty() and not self._is_working
        if is_first and (messages := self._stations.do_deferred(now, _for_seconds(_SLICE_S))):
            self._router.dispatch(messages, now, received)
        if self._stations.has_deferred_work and self._deferred_since.empty():
            self._deferred_since.put_nowait(received)

    async def run(self) -> None:
        """Make picks and amplitudes in slices, between which packets come and triggers go."""
        while True:
            received = await self._deferred_since.get()
            self._is_working = True
            while self._stations.has_deferred_work:
                await asyncio.sleep(0)
                now = self._clock.now()
                messages = self._stations.do_deferred(now, _for_seconds(_SLICE_S))
                self._router.dispatch(messages, now, received)
            self._is_working = False

    def tick(self, now: float, expected: Mapping[str, str | None]) -> Iterator[None]:
        """It pauses wherever packets may be taken."""
        # In milliseconds since 1970, so that it is above those of earlier runs.
        self._revision = max(self._revision + 1, int(time.time() * 1000))
        for messages in self._stations.tick(now, self._revision, expected):
            self._router.dispatch(list(map(self._signed, messages)), now)
            yield
        self._recordings.write(self._stations.take_recordings(now))

    def shut_down(self, now: float) -> None:
        """Finish the picks, stop the recorders, and hand over their samples."""
        self._router.dispatch(self._stations.do_deferred(now, lambda: True), now)
        self._router.dispatch(self._stations.stop_recorders(now), now)
        self._recordings.write(self._stations.take_recordings())

    def _signed(self, message: Message) -> Message:
        """A locator tells its pickers' progress apart by the id."""
        if isinstance(message, Progress):
            return message.model_copy(update={"id": self._instance, "revision": self._revision})
        return message


def _for_seconds(seconds: float) -> Callable[[], bool]:
    end = time.perf_counter() + seconds
    return lambda: time.perf_counter() < end
