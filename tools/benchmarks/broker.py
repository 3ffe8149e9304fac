"""What each embedded broker does with 2 GB of messages, 3,000 retained ones, and both versions."""

import asyncio
import logging
from contextlib import ExitStack, suppress

import psutil

from monitor.outputs.broker.child import embedded_broker
from tools.benchmarks.report import table, write_section
from tools.harness.mosquitto import counting
from tools.harness.processes import wait_for

MESSAGE_BYTES, TOTAL_BYTES, RETAINED = 10_000, 2_000_000_000, 3000
_BATCH = 100


def retained_delivered(port: int, version: int, qos: int) -> int:
    with counting(port, "kept/#", qos, version) as (_, heard), suppress(TimeoutError):
        wait_for(lambda: heard["messages"] >= RETAINED, timeout_s=5)
    return heard["messages"]


def _measure(port: int) -> list[object]:
    (child,) = psutil.Process().children()
    memory_mb = []
    with counting(port, "live/#", name="away"):
        pass
    with ExitStack() as stack:
        sender, _ = stack.enter_context(counting(port))
        for number in range(RETAINED):
            sender.publish(f"kept/{number}", bytes(600), 1, retain=True).wait_for_publish()
        retained = [retained_delivered(port, v, qos) for v in (4, 5) for qos in (0, 1)]
        counts = [stack.enter_context(counting(port, "live/#", version=v))[1] for v in (4, 5)]
        total = TOTAL_BYTES // MESSAGE_BYTES
        for sent in range(_BATCH, total + 1, _BATCH):
            for _ in range(_BATCH):
                sender.publish("live/a", bytes(MESSAGE_BYTES), 1)
            wait_for(lambda n=sent: all(c["messages"] >= n - 3 * _BATCH for c in counts))
            if sent % (total // 4) == 0:
                memory_mb.append(round(child.memory_info().rss / 1e6))
        wait_for(lambda: all(count["messages"] == total for count in counts), "every message")
    return [", ".join(map(str, memory_mb)), *(f"{count:,}" for count in retained)]


async def _row(uses_mosquitto: bool) -> list[object]:
    async with embedded_broker(0, uses_mosquitto) as broker:
        watcher = asyncio.create_task(broker.keep_running())
        row = [broker.kind, *await asyncio.to_thread(_measure, broker.port)]
        watcher.cancel()
        return row


if __name__ == "__main__":
    logging.basicConfig()
    header = (
        "Broker",
        "Memory after each 500 MB, in MB",
        *(f"Retained to MQTT {v}, QoS {qos}" for v in ("3.1.1", "5") for qos in (0, 1)),
    )
    rows = [asyncio.run(_row(uses_mosquitto)) for uses_mosquitto in (True, False)]
    write_section("peers.md", "brokers", table(header, *rows))
