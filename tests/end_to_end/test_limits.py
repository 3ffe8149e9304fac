"""A daemon at and past its limits."""

import asyncio
import logging
import threading

import pytest

from harness.services import get
from monitor.pipeline import NetworkPipeline
from tests.support.live import running, serving, until
from tests.support.scenes import START, of, replay, scene, standing, usual


async def test_the_limits_on_channels_results_and_http_clients_hold(tmp_path, monkeypatch):
    monkeypatch.setattr("monitor.station.stage.MAX_CHANNELS", 12)
    monkeypatch.setattr("monitor.web.fdsn.event.MAX_RESULTS", 0)
    synthetic = scene()
    async with serving(synthetic.packets(1)) as server:
        source = {"address": f"127.0.0.1:{server.port}"}
        async with running(tmp_path, synthetic, seedlink=source) as (live, messages):
            await until(lambda: of(messages, "event"))
            query = live.http_url + "fdsnws/event/1/query"
            assert (await asyncio.to_thread(get, query))[0] == 413
            monkeypatch.setattr("monitor.web.server.MAX_CLIENTS", 0)
            assert (await asyncio.to_thread(get, query))[0] == 503
            assert (await asyncio.to_thread(get, live.http_url + "healthz"))[0] == 200
    assert len(live.parts.stations.view.streams) == 12
    assert live.parts.stations.view.fault_counts()["too-many-channels"]


@pytest.mark.parametrize("slow", ["location", "reading"])
async def test_past_its_capacity_the_daemon_says_so_and_then_catches_up(
    tmp_path, monkeypatch, caplog, slow
):
    (synthetic, packets), free, receive = usual(), threading.Event(), NetworkPipeline.receive
    if slow == "location":
        monkeypatch.setattr("monitor.daemon.backpressure._HIGH_WATER_JOBS", 6)
    else:
        monkeypatch.setattr("monitor.sources.seedlink.client._BEHIND_AFTER_S", 0.0)
    monkeypatch.setattr("monitor.daemon.service.warm_up", lambda settings: None)
    monkeypatch.setattr(
        NetworkPipeline, "receive", lambda *given: free.wait(60) and receive(*given)
    )
    caplog.set_level(logging.INFO)
    async with serving(packets) as server:
        source = {"address": f"127.0.0.1:{server.port}"}
        async with running(tmp_path, synthetic, seedlink=source) as (live, messages):
            await until(lambda: "over capacity" in caplog.text)
            if slow == "location":
                await until(lambda: live.parts.locator.depth > 12)  # Only ticks add to it now.
                assert live.parts.sources.statuses[0].packets < len(packets) / 2
                assert "over capacity: falling behind" in live.status.warnings()
            free.set()
            await until(lambda: "caught up" in caplog.text and of(messages, "event", state="final"))
    assert ("location cannot" in caplog.text) == (slow == "location")
    picks = [{(p.id, p.time) for p in standing(m, "pick")} for m in (messages, replay(synthetic))]
    assert picks[0] == picks[1]
    assert live.parts.locator.dropped == 0
    assert of(messages, "event")[-1].time == pytest.approx(START + 70, abs=0.3)
