"""Orderly shutdown: the daemon's parts are stopped in an order that loses no data."""

import asyncio
import logging
from contextlib import suppress

from monitor.daemon.assembly import Assembly

logger = logging.getLogger(__name__)

# How long to wait for waveforms to be written. It allows for thousands of files on a slow disk. Any
# that remain are written at the next start.
_RECORDINGS_TIMEOUT_S = 60.0
# How long to wait for queued messages to be sent. Allowing for the connections to close, the
# process then ends within 2 s of writing its last file.
_MESSAGES_TIMEOUT_S = 0.8


async def shut_down(parts: Assembly) -> None:
    parts.stop_input()
    now = parts.clock.now()
    if parts.driver:
        parts.driver.shut_down(now)
    parts.continuous.flush(is_last=True)
    try:
        async with asyncio.timeout(_RECORDINGS_TIMEOUT_S):
            await parts.recordings.drained()
            await parts.continuous.drained()
    except TimeoutError:
        logger.warning("some waveforms are not written yet; the next start finishes them")
    with suppress(TimeoutError):
        await asyncio.wait_for(_send_what_waits(parts, now), _MESSAGES_TIMEOUT_S)
    if left := len(parts.outbox) + sum(parts.deliveries.depths().values()):
        fate = "the next start sends the lasting ones" if parts.archive.folder else "they are lost"
        logger.warning("%d messages have not gone out; %s", left, fate)


async def _send_what_waits(parts: Assembly, now: float) -> None:
    # Open events are ended here, unless there is an archive from which the next run can resume
    # them.
    if parts.archive.folder is None:
        parts.router.dispatch_located(await parts.locator.end_open_events(now))
    await parts.locator.drained()
    if parts.link.connected:
        await parts.outbox.drained()
    parts.locator.checkpoint(None, {})
    await parts.deliveries.drained()
    await parts.locator.drained()
