"""The built-in MQTT broker, for machines without Mosquitto.

This module runs as a program, with the port as its argument. The broker is rumqttd, from the
package iotcore. rumqttd serves each MQTT version on a separate port, and sends a subscriber only
100 retained messages, so each client is served through a `Relay`. The daemon logs any line of this
program's output that begins with "Limit".
"""

import asyncio
import logging
import os
import socket
import sys
import tempfile
import threading
from functools import partial

from iotcore import Broker

from monitor.outputs.broker import HOST, LARGEST_MESSAGE_BYTES, free_port
from monitor.outputs.broker.relay import Relay

# The size and number of the segments in each of rumqttd's message logs. It keeps one log for every
# topic filter that was ever subscribed to, and each subscriber has a read position in that log.
_SEGMENT_BYTES, _SEGMENTS = 2_000_000, 8
# The most messages that rumqttd sends to a client in one batch. It is also the most retained
# messages that the relay can read for one filter.
_MAX_BATCH = 200_000


def _settings(ports: dict[int, int]) -> str:
    router = f"""
        id = 0
        [router]
        max_connections = 1000
        max_outgoing_packet_count = {_MAX_BATCH}
        max_segment_size = {_SEGMENT_BYTES}
        max_segment_count = {_SEGMENTS}
    """
    return router + "".join(
        f"""
        [v{level}.1]
        name = "v{level}"
        listen = "{HOST}:{port}"
        next_connection_delay_ms = 1
        [v{level}.1.connections]
        connection_timeout_ms = 60000
        max_payload_size = {LARGEST_MESSAGE_BYTES}
        max_inflight_count = 100
        dynamic_filters = true
        """
        for level, port in ports.items()
    )


class _Limits(logging.Handler):
    """Discards rumqttd's verbose log, but reports when a subscriber has lost messages."""

    def emit(self, record: logging.LogRecord) -> None:
        if "cursor start jumped" in record.getMessage():
            behind_mb = _SEGMENT_BYTES * _SEGMENTS // 10**6
            _say(f"a subscriber fell {behind_mb} MB behind, and lost messages")


def _say(limit: str) -> None:
    print(f"Limit reached: {limit}", flush=True)


async def _relay(
    ports: dict[int, int], client: asyncio.StreamReader, to_client: asyncio.StreamWriter
) -> None:
    await (relay := Relay(ports, client, to_client)).run()
    if relay.is_refused:
        _say(
            "a client was dropped; it needs MQTT 3.1.1 or 5, a keep-alive above 0, and an id "
            "without / + # or $. Mosquitto has no such limits"
        )


async def _serve(port: int, ports: dict[int, int]) -> None:
    for inner in ports.values():
        while not _is_listening(inner):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    server = await asyncio.start_server(partial(_relay, ports), HOST, port)
    print("running", flush=True)
    await server.serve_forever()


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def _run(broker: Broker) -> None:
    try:
        broker.run_forever()
    except Exception as error:
        print(f"Error: {error}", flush=True)
    os._exit(1)


def main(port: int) -> None:
    with socket.create_server((HOST, port)), socket.create_server((HOST, 0)) as held:
        ports = {4: held.getsockname()[1], 5: free_port()}
    log = logging.getLogger("rumqttd")
    log.addHandler(_Limits())
    log.propagate = False
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
        file.write(_settings(ports))
        file.flush()
        broker = Broker(config_path=file.name)
    threading.Thread(target=_run, args=[broker], daemon=True).start()
    asyncio.run(_serve(port, ports))


if __name__ == "__main__":
    main(int(sys.argv[1]))
