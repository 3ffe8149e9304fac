"""The checks of `onsetd check` on the MQTT broker, the HTTP port and the receivers."""

import asyncio
import secrets
import shutil
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress

import aiohttp

from monitor import __version__
from monitor.config import Settings
from monitor.errors import OnsetdError, cause
from monitor.messages import Status
from monitor.outputs.addresses import check_addresses
from monitor.outputs.broker.child import MOSQUITTO
from monitor.outputs.mqtt.connection import TIMEOUT_S, BrokerError, Login, MqttConnection, connect
from monitor.outputs.mqtt.link import topics_of_role
from monitor.pipeline.publishing import instance_name
from monitor.setup.findings import CheckResult

# The message size that the broker should accept: an event with P and S at 1,000 stations.
_LARGE_EVENT_BYTES = 500_000


async def check_broker(settings: Settings) -> AsyncIterator[CheckResult]:
    mqtt = settings.mqtt
    if mqtt.url is None:
        advice = "set mqtt.url to use that broker, or change mqtt.embedded_port"
        result = _check_port("broker", *mqtt.host_and_port, advice)
        kind = "Mosquitto" if MOSQUITTO and mqtt.embedded_mosquitto else "the built-in broker"
        yield result._replace(text=result.text + f" for {kind}" * (result.level == "ok"))
        return
    if mqtt.unused_certificates:
        yield CheckResult("warning", "broker", mqtt.unused_certificates, "correct mqtt.url")
    name, echoed = f"{instance_name(settings)}-check", asyncio.Event()
    probe = Status(
        id=f"status-{name}",
        instance=name,
        state="online",
        version=__version__,
        run_id=secrets.token_hex(4),
    )
    try:
        connection = await connect(
            mqtt,
            Login(f"onsetd-{name}-{probe.run_id}"),
            lambda incoming: echoed.set() if incoming.topic == probe.topic else None,
        )
        try:
            async for result in _check_rights(settings, connection, probe, echoed):
                yield result._replace(text=f"{mqtt.broker_name} {result.text}")
        finally:
            connection.close()
    except BrokerError as error:
        text = f"{mqtt.broker_name}: {error}"
        yield CheckResult("problem", "broker", text, "start it, or correct [mqtt]")


async def _check_rights(
    settings: Settings, connection: MqttConnection, probe: Status, echoed: asyncio.Event
) -> AsyncIterator[CheckResult]:
    """Check that the broker lets this user subscribe and publish, and accepts large messages.

    The only message published is a status that is not retained, because a consumer might act on any
    other type.
    """
    prefix = settings.mqtt.prefix
    advice = f"its ACL must let this user write and read {prefix}/#"
    if refused := await connection.subscribe(topics := topics_of_role(settings.role), qos=0):
        topic, reason = next(iter(refused.items()))
        text = f"refuses the subscription to {prefix}/{topic}: {reason}"
        yield CheckResult("problem", "broker", text, advice)
    connection.unsubscribe(topics)
    expects_echo = not await connection.subscribe([probe.topic], qos=0)
    if refusal := await connection.publish_and_wait(probe.topic, probe.model_dump_json(), False):
        yield CheckResult("problem", "broker", f"refuses messages on {prefix}: {refusal}", advice)
        return
    with suppress(TimeoutError):
        await asyncio.wait_for(echoed.wait(), TIMEOUT_S * expects_echo)
    if expects_echo and not echoed.is_set():
        is_harmless = connection.is_version_5 and settings.role == "all"
        text = "does not pass back what we publish"
        yield CheckResult("warning" if is_harmless else "problem", "broker", text, advice)
    elif not refused:
        yield CheckResult("ok", "broker", "accepts us")
    if (limit := connection.max_packet_bytes) < _LARGE_EVENT_BYTES:
        text = f"takes no message over {limit} bytes, so a large event will lack arrivals"
        yield CheckResult("warning", "broker", text, "raise its max_packet_size")


async def check_http(settings: Settings) -> AsyncIterator[CheckResult]:
    """Check that the HTTP port is free.

    If a running daemon holds the port, report that daemon's warnings too, because they show
    refusals that only the daemon meets.
    """
    host, port = settings.http.host_and_port
    yield (result := _check_port("http", host, port, "change http.address"))
    if result.level == "ok":
        return
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    url = f"http://{f'[{host}]' if ':' in host else host}:{port}/page/warnings"
    token = settings.http.token
    headers = {"Authorization": f"Bearer {token.get_secret_value()}"} if token else {}
    warnings = []
    with suppress(aiohttp.ClientError, TimeoutError, ValueError, LookupError, TypeError):
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(TIMEOUT_S)) as session,
            session.get(url, headers=headers, allow_redirects=False) as reply,
        ):
            warnings = list((await reply.json())["warnings"])
    for warning in warnings:
        yield CheckResult("problem", "daemon", str(warning), "the running daemon's log has more")


def _check_port(subject: str, host: str, port: int, advice: str) -> CheckResult:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        text = f"cannot listen on {host}:{port}: {cause(error).partition(' (')[0]}"
        return CheckResult("problem", subject, text, f"unless that is onsetd itself, {advice}")
    return CheckResult("ok", subject, f"{host}:{port} is free")


def check_receivers(settings: Settings) -> Iterator[CheckResult]:
    for command in (settings.recorder.command, *(rule.command for rule in settings.alert)):
        if command and shutil.which(command[0]) is None:
            advice = "give the program and each argument as separate items of the list"
            yield CheckResult(
                "problem", "command", f"{command[0]} is not a program that can be run", advice
            )
    try:
        check_addresses(settings)
    except OnsetdError as error:
        text, _, advice = str(error).partition("; ")
        yield CheckResult("problem", "notify", text, advice)
