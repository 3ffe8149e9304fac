"""A daemon at and past its limits."""

import asyncio
import logging
import re
import resource
import threading

import psutil
import pytest

from monitor.pipeline.network import NetworkPipeline
from tests.support.crowd import crowd
from tests.support.live import running, serving, until
from tests.support.scenes import START, of, replay, scene, standing, usual
from tools.harness.mosquitto import subscribed
from tools.harness.processes import wait_for
from tools.harness.services import FAST, daemon, get


async def test_the_limits_on_channels_results_and_http_clients_hold(tmp_path, monkeypatch):
    monkeypatch.setattr("monitor.station.ingest.admission.MAX_CHANNELS", 12)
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


def metric(process, name):
    lines = re.findall(rf"^{name}\S* (\S+)$", get(process.url + "metrics")[1], re.MULTILINE)
    return sum(map(float, lines))


def test_when_memory_runs_out_new_channels_are_refused_once_and_the_others_go_on(tmp_path):
    # At 1000 Hz a channel takes 250 kB, so these would need twice the memory that is left.
    stations, spare_bytes = range(3000), 350 * 2**20
    packets, settings = list(scene().packets(1)), tmp_path / "onsetd.toml"
    with crowd() as server:
        source = f'[[seedlink]]\naddress = "{server.address}"\ntimeout_s = 600\n'
        settings.write_text(f"{source}[mqtt]\nembedded_port = 0\n")
        with daemon(settings, *FAST) as live:
            port, process = int(live.expect(r"mqtt://\S+:(\d+)")[1]), psutil.Process(live.popen.pid)

            def wait_for_refusals(records):
                wait_for(lambda: metric(live, "onsetd_packets_total") == server.sent)
                name = 'onsetd_data_faults_total{kind="too-many-channels"}'
                wait_for(lambda: metric(live, name) == records, f"{records} refused records")

            server.accept()
            server.send(packet for packet in packets if packet.start < START + 2)
            wait_for_refusals(0)
            process.rlimit(resource.RLIMIT_AS, [process.memory_info().vms + spare_bytes] * 2)
            server.send_noise(stations, 2, length_s=0.25, rate=1000.0)
            live.expect("memory has run out|Traceback")
            assert "Traceback" not in live.output
            admitted = int(live.expect(r"memory has run out at (\d+) channels")[1])
            assert admitted > 18
            wait_for_refusals(refused := 18 + len(stations) - admitted)
            server.send_noise(stations, 2.25, length_s=0.25, rate=1000.0)
            wait_for_refusals(2 * refused)
            with subscribed(port) as subscriber:
                server.send(packet for packet in packets if packet.start >= START + 2)
                for number in range(6):
                    subscriber.expect("trigger", stream=f"XX.S{number}..HHZ", state="confirmed")
    assert (live.output.count("are ignored"), live.output.count("error")) == (1, 0), live.output
    assert live.popen.returncode == 0


@pytest.mark.parametrize("slow", ["location", "reading"])
async def test_past_its_capacity_the_daemon_says_so_and_then_catches_up(
    tmp_path, monkeypatch, caplog, slow
):
    (synthetic, packets), free, receive = usual(), threading.Event(), NetworkPipeline.receive
    if slow == "location":
        monkeypatch.setattr("monitor.daemon.routing.backpressure._HIGH_WATER_JOBS", 6)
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
