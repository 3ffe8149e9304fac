"""The base class of the worker threads, which do slow work and return results to the event loop."""

import asyncio
import queue
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

from monitor.system.background import settle
from monitor.system.priority import lower_priority

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# The most items in one batch, so that the first results of a backlog do not wait for all of it.
_MAX_BATCH = 500


class Worker(ABC, Generic[_Item, _Result]):
    """A low-priority thread that passes queued items to `_work` in batches.

    `name` labels the queue's metrics. While `limit` items are pending, new ones are dropped and
    counted in `dropped`. Batches begin at least `pace_s` apart.
    """

    def __init__(self, name: str, limit: int, pace_s: float = 0.0) -> None:
        self.name = name
        self.dropped = self.depth = 0
        self._limit, self._pace_s = limit, pace_s
        self._queue: queue.SimpleQueue[_Item | None] = queue.SimpleQueue()
        self._idle = asyncio.Event()

    async def run(self, on_result: Callable[[_Result], None]) -> None:
        """Run the thread until cancelled, calling `on_result` on the event loop after each batch.

        An exception in `on_result` or `_work` is raised from this method.
        """
        loop = asyncio.get_running_loop()
        failed: asyncio.Future[None] = loop.create_future()

        def finish(count: int, result: _Result) -> None:
            self.depth -= count
            try:
                on_result(result)
            except Exception as error:
                settle(failed, failed.set_exception, error)
            if not self.depth:
                self._idle.set()

        arguments = loop, failed, finish
        threading.Thread(target=self._serve, args=arguments, name=self.name, daemon=True).start()
        try:
            await failed
        finally:
            self._queue.put(None)

    async def drained(self) -> None:
        while self.depth:
            self._idle.clear()
            await self._idle.wait()

    @abstractmethod
    def _work(self, items: list[_Item], /) -> _Result:
        """Process one batch of items. This method runs in the worker thread."""

    def _put(self, item: _Item) -> None:
        if self.depth >= self._limit:
            self.dropped += 1
        else:
            self.depth += 1
            self._queue.put(item)

    def _serve(
        self,
        loop: asyncio.AbstractEventLoop,
        failed: "asyncio.Future[None]",
        finish: Callable[[int, _Result], None],
    ) -> None:
        lower_priority()
        began = 0.0
        with suppress(RuntimeError):  # The loop has closed.
            while not failed.done():
                time.sleep(max(began + self._pace_s - time.monotonic(), 0))
                batch, began = [self._queue.get()], time.monotonic()
                while len(batch) < _MAX_BATCH and not self._queue.empty():
                    batch.append(self._queue.get())
                if failed.done():
                    return
                try:
                    result = self._work([item for item in batch if item is not None])
                except Exception as error:
                    loop.call_soon_threadsafe(settle, failed, failed.set_exception, error)
                    return
                loop.call_soon_threadsafe(finish, len(batch), result)
