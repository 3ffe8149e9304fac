"""The worker thread that writes and prunes the built-in recorder's files."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Iterable
from functools import partial

from monitor.archive.database import Archive
from monitor.archive.importance import importance
from monitor.archive.pre_event import Excerpt
from monitor.archive.recordings import RecordingStore
from monitor.config import Settings
from monitor.daemon.workers.base import Worker
from monitor.messages import Message, Recording
from monitor.system.priority import giving_way

_Step = Callable[[], list[Recording]]
# The queue's limit. It allows every station of the largest network to stop recording at once, twice
# over.
_MAX_QUEUED = 20_000
_TEND_EVERY_S = 1.0
# The interval between checks for expired recordings. Age limits are in days, so this is enough.
_PRUNE_EVERY_S = 600.0


class RecordingWorker(Worker[_Step, list[Message]]):
    """Runs the file operations of `store` off the event loop, and returns `Recording` messages.

    Without a store it does nothing.
    """

    def __init__(self, store: RecordingStore | None, archive: Archive) -> None:
        super().__init__("recording", _MAX_QUEUED)
        self._store, self._archive, self._pruned_at = store, archive, -math.inf

    @property
    def size_bytes(self) -> int:
        return self._store.size_bytes if self._store else 0

    @property
    def failures(self) -> int:
        return self._store.failures if self._store else 0

    @property
    def problem(self) -> str | None:
        return self._store.problem if self._store else None

    def configure(self, settings: Settings) -> None:
        if self._store:
            self._store.configure(settings.recorder)
            self._pruned_at = -math.inf

    def reconcile(self) -> None:
        if self._store:
            self._put(partial(self._store.reconcile, self._archive.recordings()))

    def save_parts(self, parts: Iterable[Excerpt]) -> None:
        """Queue parts of recordings in progress for saving.

        Parts are dropped once the queue is half full, to leave room for finished recordings on a
        slow disk.
        """
        for part in parts:
            if self.depth > _MAX_QUEUED / 2:
                self.dropped += 1
            elif self._store:
                self._put(partial(self._store.save_part, part))

    def write(self, recordings: Iterable[Excerpt]) -> None:
        if self._store:
            for recording in recordings:
                self._put(partial(self._store.write, recording))

    async def tend(self, located: Callable[[], Awaitable[None]]) -> None:
        """Enforce the files' size and age limits, and retry failed writes, until cancelled.

        A file's importance depends on the events and alerts that overlap it. So `located` is
        awaited before any file is deleted, and must return only when all of those have been
        archived.
        """
        while store := self._store:
            if store.problem:
                self._put(store.retry)
            if store.is_over_size or time.monotonic() - self._pruned_at > _PRUNE_EVERY_S:
                await located()
                self._pruned_at = time.monotonic()
                self._put(partial(store.prune, partial(importance, self._archive)))
            await asyncio.sleep(_TEND_EVERY_S)
            await self.drained()

    def _work(self, steps: list[_Step]) -> list[Message]:
        return [message for step in giving_way(steps) for message in step()]
