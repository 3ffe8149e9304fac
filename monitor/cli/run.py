"""`onsetd run`: takes settings, and runs the daemon until a signal stops it."""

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

    # Until the daemon takes them over, signals find nothing to tidy up.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    read_settings()  # A mistake in them is reported before the slow imports.

    from monitor.cli.printer import MessagePrinter
    from monitor.daemon.service import Daemon, handle_signals

    async def serve() -> None:
        daemon = Daemon(read_settings, [MessagePrinter(jsonl=True).print] if jsonl else [])
        handle_signals(daemon)
        await daemon.run()
        # All is closed. Leaving in the usual way would wait for a hung connect or name look-up.
        os._exit(0)

    asyncio.run(serve())
