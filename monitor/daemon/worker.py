"""A thread for slow work, so that the event loop is free for triggers."""

import asyncio
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

from monitor.priority import give_way

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_LARGEST_BATCH = 500


class Worker(Generic[_Item, _Result]):
    """Gives `work` all the items that wait, and gives its result to `done` on the event loop.

    Batches begin at least `pace_s` apart, because each one costs two changes of thread.
    Beyond `limit` items, new ones are dropped and counted. An exception in `work` ends `run`.
    """

    def __init__(
        self,
        name: str,
        work: Callable[[list[_Item]], _Result],
        done: Callable[[_Result], None],
        limit: int,
        pace_s: float = 0.0,
    ) -> None:
        self.name, self.limit = name, limit
        self.dropped = self.depth = 0
        self._work, self._done, self._pace_s = work, done, pace_s
        self._queue: queue.SimpleQueue[_Item | None] = queue.SimpleQueue()
        self._idle = asyncio.Event()
        self._thread: threading.Thread | None = None

    def put(self, item: _Item) -> None:
        if self.depth >= self.limit:
            self.dropped += 1
        else:
            self.depth += 1
            self._queue.put(item)

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        failed: asyncio.Future[None] = loop.create_future()
        self._thread = threading.Thread(
            target=self._serve, args=(loop, failed), name=self.name, daemon=True
        )
        self._thread.start()
        try:
            await failed
        finally:
            self._queue.put(None)

    async def drained(self) -> None:
        while self.depth:
            self._idle.clear()
            await self._idle.wait()

    def _serve(self, loop: asyncio.AbstractEventLoop, failed: "asyncio.Future[None]") -> None:
        give_way()
        began = 0.0
        with suppress(RuntimeError):  # The loop has closed.
            while not failed.done():
                time.sleep(max(began + self._pace_s - time.monotonic(), 0))
                batch, began = [self._queue.get()], time.monotonic()
                while len(batch) < _LARGEST_BATCH and not self._queue.empty():
                    batch.append(self._queue.get())
                if failed.done():
                    return
                try:
                    result = self._work([item for item in batch if item is not None])
                except Exception as error:
                    loop.call_soon_threadsafe(_fail, failed, error)
                    return
                loop.call_soon_threadsafe(self._finish, len(batch), result, failed)

    def _finish(self, count: int, result: _Result, failed: "asyncio.Future[None]") -> None:
        self.depth -= count
        try:
            self._done(result)
        except Exception as error:
            _fail(failed, error)
        if not self.depth:
            self._idle.set()


def _fail(failed: "asyncio.Future[None]", error: Exception) -> None:
    if not failed.done():
        failed.set_exception(error)
