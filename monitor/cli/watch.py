"""The `onsetd watch` command, which prints the messages that reach an MQTT broker."""

import click

from monitor.cli import options


@click.command()
@options.config_argument
@options.with_settings("mqtt")
@click.option(
    "--all",
    "everything",
    is_flag=True,
    help="Also print amplitudes, recorder messages and every revision.",
)
@options.jsonl
def watch(read_settings: options.ReadSettings, everything: bool, jsonl: bool) -> None:
    """Print a daemon's messages as they reach the broker."""
    import asyncio
    from contextlib import suppress

    from monitor.cli.printer import MessagePrinter
    from monitor.outputs.mqtt.watch import watch as watch_broker

    with suppress(KeyboardInterrupt):
        asyncio.run(watch_broker(read_settings().mqtt, MessagePrinter(jsonl, everything).print))
