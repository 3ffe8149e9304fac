import asyncio
import sys
import time
from collections import Counter

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer, TestServer

from monitor.archive.database import Delivery
from monitor.config.alerts import AlertSettings
from monitor.messages import Status
from monitor.outputs.receivers import (
    DeliveryError,
    Outcomes,
    Receiver,
    Route,
    is_for_command,
    post_webhook,
    routes_of_rule,
    run_command,
)
from tests.support.messages import alert

NOTE = Status(id="s", instance="a-b", state="online")
OWED = Delivery("r", NOTE, 0.0)


async def test_a_command_gets_variables_but_no_shell_and_no_secrets(tmp_path, monkeypatch):
    monkeypatch.setenv("ONSETD_MQTT__PASSWORD", "hush")
    code = "import os, sys; open(sys.argv[1], 'w').write(repr((sys.argv[2], dict(os.environ))))"
    await run_command([sys.executable, "-c", code, str(tmp_path / "out"), "$HOME; *"], 30, NOTE)
    seen = (tmp_path / "out").read_text()
    assert "'$HOME; *'" in seen
    assert "'ONSETD_MESSAGE_STATE': 'online'" in seen
    assert "hush" not in seen
    with pytest.raises(DeliveryError, match="killed"):
        await run_command([sys.executable, "-c", "import signal; signal.pause()"], 0.2, NOTE)


async def test_a_receiver_that_raises_is_counted_and_goes_on(caplog):
    async def broken(message):
        raise KeyError("hush")

    receiver = Receiver(Route(broken), Outcomes("r", outcomes := Counter()), (settled := []).append)
    task = asyncio.create_task(receiver.run())
    receiver.put(OWED)
    receiver.put(OWED)
    await receiver.drained()
    assert task.cancel()
    assert (+outcomes, caplog.messages) == ({("r", "failed"): 2}, ["r: KeyError"])
    assert (settled, receiver.outcomes.problem) == ([OWED, OWED], "KeyError")


async def test_a_webhook_follows_no_redirect_and_a_hung_one_delays_no_other():
    paths, outcomes = [], Counter()

    async def handle(request):
        paths.append(request.path)
        if request.path == "/hang":
            await asyncio.Future()
        return web.Response(
            status=307 if request.path == "/moved" else 200, headers={"Location": "/other"}
        )

    app = web.Application()
    app.router.add_post("/{name}", handle)
    async with TestServer(app) as server:
        rule = AlertSettings(name="r", timeout_s=100)

        def receiver(path, **changes):
            own = AlertSettings(
                **rule.model_dump() | changes | {"webhook": str(server.make_url(path))}
            )
            ((_, route),) = routes_of_rule(own, late_after_s=1e12)
            return Receiver(
                route._replace(expire_after_s=1e12), Outcomes(path, outcomes), lambda _: None
            )

        receivers = [
            receiver("/hang"),
            receiver("/moved"),
            receiver("/ok"),
            receiver("/hang", timeout_s=0.1, retries=1),
        ]
        tasks = [asyncio.create_task(each.run()) for each in receivers]
        for each in receivers:
            each.put(OWED)
        for each in receivers[1:]:
            await each.drained()
        for task in tasks:
            task.cancel()
    assert +outcomes == {("/moved", "failed"): 1, ("/ok", "delivered"): 1, ("/hang", "failed"): 1}
    assert "/other" not in paths


async def test_a_message_that_has_waited_is_marked_late_and_at_last_given_up():
    sent, outcomes = [], Counter()

    async def send(message):
        sent.append(message.late)

    receiver = Receiver(Route(send, 1000, 5000), Outcomes("r", outcomes), lambda _: None)
    task = asyncio.create_task(receiver.run())
    for waited_s in (6000, 2000, 0):
        receiver.put(OWED._replace(queued_at=time.time() - waited_s))
    await receiver.drained()
    assert task.cancel()
    assert (sent, outcomes["r", "dropped"], receiver.outcomes.problem) == ([True, False], 1, None)


@pytest.mark.parametrize(
    ("given", "sent"),
    [
        ("/a%2Fb/../c?sp=%2Ftriggers%2Frun&sig=x%3d+y",) * 2,
        ("/é x?q=a b#top", "/%C3%A9%20x?q=a%20b"),
    ],
)
async def test_a_webhooks_address_is_sent_as_given(given, sent):
    heard = []

    async def handle(request):
        heard.append((request.raw_path, request.headers["Authorization"]))
        return web.Response()

    async with RawTestServer(handle) as server:
        address = f"http://ann:a%40b@127.0.0.1:{server.port}{given}"
        await post_webhook(AlertSettings(name="r", webhook=address), NOTE)
    assert heard == [(sent, "Basic YW5uOmFAYg==")]


@pytest.mark.parametrize(
    ("command_on", "wanted"),
    [
        (["issued"], "issued, drill"),
        (["issued", "cancelled"], "issued, drill, cancelled, late cancelled"),
        (["updated"], "updated"),
        (["late"], "late issued"),
        (["test"], "test issued"),
        (["issued", "test"], "issued, drill, test issued"),
        (["updated", "late"], "updated, late updated"),
    ],
)
def test_command_on_chooses_the_alerts(command_on, wanted):
    offered = {"drill": alert(test=True, drill=True)}
    for state in ("issued", "updated", "cancelled"):
        offered[state] = alert(state=state)
        offered |= {
            f"{mark} {state}": alert(state=state, **{mark: True}) for mark in ("late", "test")
        }
    rule = AlertSettings(name="r", command_on=command_on)
    found = {name for name, one in offered.items() if is_for_command(rule, one)}
    assert found == set(wanted.split(", "))


async def test_a_command_is_not_run_for_an_alert_that_has_become_late_in_its_queue(tmp_path):
    rule = AlertSettings(name="r", command=["touch", str(tmp_path / "siren")])
    ((name, route),) = routes_of_rule(rule, late_after_s=30)
    receiver = Receiver(route, Outcomes(name, outcomes := Counter()), lambda _: None)
    task = asyncio.create_task(receiver.run())
    receiver.put(Delivery(name, alert(), time.time() - 60))
    await receiver.drained()
    assert task.cancel()
    assert (+outcomes, (tmp_path / "siren").exists()) == ({(name, "dropped"): 1}, False)


async def test_a_webhooks_retry_is_marked_late_once_the_alert_is():
    heard = []

    async def handle(request):
        heard.append((await request.json())["late"])
        return web.Response(status=200 if heard[-1] else 503)

    async with RawTestServer(handle) as server:
        rule = AlertSettings(name="r", webhook=str(server.make_url("/")), retries=12)
        ((name, route),) = routes_of_rule(rule, late_after_s=2)
        receiver = Receiver(route, Outcomes(name, outcomes := Counter()), lambda _: None)
        task = asyncio.create_task(receiver.run())
        receiver.put(Delivery(name, alert(), time.time()))
        await receiver.drained()
        assert task.cancel()
    assert (heard[0], heard[-1], +outcomes) == (False, True, {(name, "delivered"): 1})
