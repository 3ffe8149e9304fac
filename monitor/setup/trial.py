"""`onsetd check --send-test`, which sends a message marked as a test to each receiver."""

import asyncio
import secrets
import time
from collections.abc import AsyncIterator, Awaitable, Iterator

from monitor.config import Settings
from monitor.config.alerts import AlertSettings
from monitor.core.times import compact_time
from monitor.errors import DeliveryError
from monitor.messages import Alert, Recorder, revised
from monitor.outputs.addresses import addresses, send
from monitor.outputs.mqtt.connection import BrokerError, Login, connect
from monitor.outputs.receivers import Route, failure_of, routes_of_rule, run_command
from monitor.pipeline.publishing import instance_name
from monitor.setup.findings import CheckResult

_NOT_RUNNING = "not sent, since the embedded broker runs only with the daemon"
_NOT_ASKED = 'not run for a test; --drill runs it, and so does "test" in command_on'
_STATION = "XX.TEST"
# The time from the test's recorder start to its stop: long enough to hear a relay close and open.
_RECORDING_S = 1.0


async def send_tests(settings: Settings) -> AsyncIterator[CheckResult]:
    """Send to all receivers concurrently, with one attempt each, and yield results as they come."""
    trials = [_tried(name, sending) for name, sending in _sendings(settings, time.time())]
    if not trials:
        advice = "add an [[alert]], health.notify or recorder.command"
        yield CheckResult("warning", "test", "there is no receiver to send it to", advice)
    for trial in asyncio.as_completed(trials):
        yield await trial


async def _tried(name: str, sending: Awaitable[None]) -> CheckResult:
    if (problem := await failure_of(sending)) in (_NOT_RUNNING, _NOT_ASKED):
        return CheckResult("warning", "test", f"{name}: {problem}")
    if problem:
        return CheckResult("problem", "test", f"{name}: {problem}", "correct it, or start it")
    return CheckResult("ok", "test", f"{name}: delivered")


def _sendings(settings: Settings, now: float) -> Iterator[tuple[str, Awaitable[None]]]:
    words = f"TEST: this is a test of onsetd on {instance_name(settings)}, and no earthquake."
    for rule in settings.alert:
        alert = _alert(rule, words, now).model_copy(update={"drill": settings.drill})
        yield f"broker {settings.mqtt.prefix}/{alert.topic}", _publish(settings, alert)
        for name, route in routes_of_rule(rule, settings.late_after_s):
            yield name, _send_if_wanted(route, alert)
    for address in addresses(settings):
        yield address.name, send(address.secret, "TEST: onsetd", words, "info")
    if settings.recorder.command:
        yield "recorder command", _start_and_stop(settings, now)


async def _send_if_wanted(route: Route, alert: Alert) -> None:
    if not route.wants(alert):
        raise DeliveryError(_NOT_ASKED)
    await route.send(alert)


def _alert(rule: AlertSettings, words: str, now: float) -> Alert:
    name = f"test-{rule.name}-{compact_time(now)}"
    return Alert(
        id=name, state="issued", rule=rule.name, time=now, decided_at=now, reason=words, test=True
    )


async def _publish(settings: Settings, alert: Alert) -> None:
    login = Login(f"onsetd-{instance_name(settings)}-test-{secrets.token_hex(4)}")
    try:
        connection = await connect(settings.mqtt, login, lambda _: None)
        try:
            refusal = await connection.publish_and_wait(alert.topic, alert.model_dump_json(), False)
        finally:
            connection.close()
    except BrokerError as error:
        raise DeliveryError(str(error) if settings.mqtt.url else _NOT_RUNNING) from None
    if refusal:
        raise DeliveryError(f"it refuses: {refusal}")


async def _start_and_stop(settings: Settings, now: float) -> None:
    recorder = settings.recorder
    start = Recorder(
        id=f"test-recorder-{compact_time(now)}",
        station=_STATION,
        state="start",
        start_time=now,
        expires_at=now + recorder.lease_s,
        instance=instance_name(settings),
        cause="test",
        decided_at=now,
    )
    stop = revised(start, state="stop", end_time=now + _RECORDING_S, expires_at=None)
    try:
        await run_command(recorder.command, recorder.command_timeout_s, start)
        await asyncio.sleep(_RECORDING_S)
    finally:  # A start that failed halfway must not leave the relay on.
        await run_command(recorder.command, recorder.command_timeout_s, stop)
