"""Takes a running daemon's parts, and stops them in the order that loses nothing."""

from monitor.daemon.assembly import Assembly


async def shut_down(parts: Assembly) -> None:
    """It waits for the broker and the receivers without limit, so the caller sets a deadline."""
    parts.stop_input()
    now = parts.clock.now()
    if parts.driver:
        parts.driver.shut_down(now)
    # Open events end here, unless there is an archive from which the next run takes them up.
    if parts.archive.folder is None:
        parts.router.dispatch_located(await parts.locator.end_open_events(now))
    await parts.recordings.drained()
    await parts.locator.drained()
    if parts.link.connected:
        await parts.outbox.drained()
    parts.locator.checkpoint(None, {})
    await parts.locator.drained()
    await parts.deliveries.drained()
