import asyncio
import sys
from collections import Counter

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from monitor.config.outputs import AlertSettings
from monitor.messages import Status
from monitor.outputs.receivers import DeliveryError, Receiver, post_webhook, run_command

NOTE = Status(id="s", instance="a-b", state="online")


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

    receiver = Receiver("r", broken, outcomes := Counter())
    task = asyncio.create_task(receiver.run())
    receiver.put(NOTE)
    receiver.put(NOTE)
    await receiver.drained()
    assert task.cancel()
    assert (+outcomes, caplog.messages) == ({("r", "failed"): 2}, ["r: KeyError"])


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
            return Receiver(path, lambda message: post_webhook(own, message), outcomes)

        receivers = [
            receiver("/hang"),
            receiver("/moved"),
            receiver("/ok"),
            receiver("/hang", timeout_s=0.1, retries=1),
        ]
        tasks = [asyncio.create_task(each.run()) for each in receivers]
        for each in receivers:
            each.put(NOTE)
        for each in receivers[1:]:
            await each.drained()
        for task in tasks:
            task.cancel()
    assert +outcomes == {("/moved", "failed"): 1, ("/ok", "delivered"): 1, ("/hang", "failed"): 1}
    assert "/other" not in paths
