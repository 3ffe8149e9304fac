"""The `onsetd run` command, which runs the daemon until a signal stops it."""

import click

from monitor.cli import options


@click.command()
@options.config_argument
@options.with_settings(*options.LIVE_FLAGS)
@options.jsonl
def run(read_settings: options.ReadSettings, jsonl: bool) -> None:
    """Run the daemon on live streams.

    SIGHUP reloads the inventory, the thresholds and the alert rules.
    """
    import asyncio
    import os
    import signal
    import sys

    # Until the daemon installs its own signal handlers there is nothing to clean up, so just exit.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    read_settings()  # Report a mistake in the settings before the slow imports.

    from monitor.cli.printer import MessagePrinter
    from monitor.daemon.service import Daemon, handle_signals

    async def serve() -> None:
        daemon = Daemon(read_settings, [MessagePrinter(jsonl=True).print] if jsonl else [])
        handle_signals(daemon)
        await daemon.run()
        # Everything is closed. A normal exit would wait for any hung connection or DNS look-up.
        os._exit(0)

    asyncio.run(serve())
