"""Helpers that run work concurrently with asyncio code, in a thread or as tasks."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeVar

_Result = TypeVar("_Result")


def in_background(work: Callable[[], _Result]) -> Awaitable[_Result]:
    """Run `work` in a thread like `asyncio.to_thread`, but let the process exit before it ends."""
    loop = asyncio.get_running_loop()
    result: asyncio.Future[_Result] = loop.create_future()

    def serve() -> None:
        with suppress(RuntimeError):  # The loop has closed.
            try:
                value = work()
            except Exception as error:
                loop.call_soon_threadsafe(settle, result, result.set_exception, error)
            else:
                loop.call_soon_threadsafe(settle, result, result.set_result, value)

    threading.Thread(target=serve, daemon=True).start()
    return result


def settle(future: "asyncio.Future[Any]", setter: Callable[[Any], None], value: object) -> None:
    if not future.done():
        setter(value)


async def until_one_fails(*works: Coroutine[Any, Any, object]) -> None:
    """Run coroutines concurrently until all finish, or until one fails, which cancels the rest.

    Unlike `asyncio.TaskGroup`, raise the first exception itself, not an exception group.
    """
    tasks = [asyncio.create_task(work) for work in works]
    failures: list[BaseException] = []

    def note(ended: "asyncio.Task[object]") -> None:
        if not ended.cancelled() and (error := ended.exception()):
            failures.append(error)

    for task in tasks:
        task.add_done_callback(note)
    try:
        # `gather` would lose a cancellation that comes just as one of the tasks fails.
        await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)
    finally:
        for task in tasks:
            task.cancel()
    if failures:
        raise failures[0]
