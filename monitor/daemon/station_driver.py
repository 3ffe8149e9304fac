"""Scheduling of the station pipeline on the event loop.

Triggers are computed and routed as soon as their packets arrive. Picks and amplitudes are deferred,
and computed in short time slices so that they do not delay a trigger.
"""

import asyncio
import time
from collections.abc import Callable, Iterator, Mapping

from monitor.core.blocks import PacketBlock
from monitor.daemon.clock import Clock
from monitor.daemon.routing.router import Router
from monitor.daemon.workers.recordings import RecordingWorker
from monitor.messages import Message, Progress
from monitor.pipeline.station import StationPipeline
from monitor.system.priority import loop_is_free

# The length of one time slice of deferred work. The work then yields to the event loop, so that no
# trigger waits longer than this.
_SLICE_S = 0.0005
# The classifier is most efficient on many channels at once, so deferred work waits _GATHER_S for
# more samples. The next packet then starts it, or a timer does at _LATEST_S if no packet arrives.
_GATHER_S, _LATEST_S = 0.02, 0.04


class StationDriver:
    """Runs `stations` on the event loop. `instance` identifies this daemon to a locator."""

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
        self._revision, self._loop = 0, asyncio.get_running_loop()
        # When the earliest packet with deferred work was received, or None if no work is waiting.
        self._since: float | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._wakeup, self.excuse_silence = asyncio.Event(), stations.excuse_silence

    def receive(self, packets: PacketBlock, now: float, received: float) -> None:
        if messages := self._stations.receive(packets, now):
            self._router.dispatch(messages, now, received)
        if primed := self._stations.look_primed(now):
            self._router.dispatch(primed, now, received)
        if orders := self._stations.follow_backlog(packets, now):
            self._router.dispatch(orders, now)
        if self._since is None and self._stations.has_deferred_work:
            self._since = received
            self._timer = self._loop.call_later(_LATEST_S, self._wakeup.set)
        elif self._timer and self._since is not None and received - self._since >= _GATHER_S:
            self._work_a_slice()

    def _work_a_slice(self) -> None:
        """Do one time slice of deferred work, which usually finishes it. `run` does the rest."""
        if self._timer:
            self._timer.cancel()
        now, self._timer = self._clock.now(), None
        if messages := self._stations.do_deferred(now, _for_seconds(_SLICE_S)):
            self._router.dispatch(messages, now, self._since)
        if self._stations.has_deferred_work:
            loop_is_free.clear()
            self._wakeup.set()
        else:
            loop_is_free.set()
            self._since = None

    async def run(self) -> None:
        """Compute picks and amplitudes in time slices, letting the event loop run between them."""
        try:
            while True:
                await self._wakeup.wait()
                self._wakeup.clear()
                await asyncio.sleep(0)
                self._work_a_slice()
        finally:
            loop_is_free.set()

    def tick(self, now: float, expected: Mapping[str, str | None]) -> Iterator[None]:
        """Do the stations' periodic work, yielding wherever the event loop may receive packets."""
        # The revision is the time in milliseconds since 1970, so it exceeds those of earlier runs.
        self._revision = max(self._revision + 1, int(time.time() * 1000))
        for messages in self._stations.tick(now, self._revision, expected):
            self._router.dispatch(list(map(self._signed, messages)), now)
            yield
        self._router.dispatch_history(self._stations.take_history())
        self._recordings.write(self._stations.take_recordings(now))
        for parts in self._stations.take_unsaved(now):
            self._recordings.save_parts(parts)
            yield

    def shut_down(self, now: float) -> None:
        """Finish the deferred work, stop the recorders, and queue their samples for writing."""
        self._router.dispatch(self._stations.do_deferred(now, lambda: True), now)
        loop_is_free.set()
        # Save partial recordings first, in case the process is killed before all files are written.
        for parts in self._stations.take_unsaved():
            self._recordings.save_parts(parts)
        self._router.dispatch(self._stations.stop_recorders(now), now)
        self._recordings.write(self._stations.take_recordings())
        self._router.dispatch_history(self._stations.take_history(ended_at=now))

    def _signed(self, message: Message) -> Message:
        """Give a progress message this daemon's id, by which a locator tells its pickers apart."""
        if isinstance(message, Progress):
            return message.model_copy(update={"id": self._instance, "revision": self._revision})
        return message


def _for_seconds(seconds: float) -> Callable[[], bool]:
    end = time.perf_counter() + seconds
    return lambda: time.perf_counter() < end
