import asyncio
import threading

from monitor.archive.continuous.store import ContinuousStore
from tests.support.live import running, serving, until
from tests.support.scenes import of, scene
from tools.harness.services import get


def stored(folder, stream):
    return b"".join(path.read_bytes() for path in folder.glob(f"continuous/**/{stream}.D.*"))


async def test_a_stalled_disk_delays_no_trigger_and_no_position_gets_ahead_of_it(
    tmp_path, monkeypatch
):
    gate, write, synthetic = threading.Event(), ContinuousStore.write, scene()
    monkeypatch.setattr(ContinuousStore, "write", lambda *given: gate.wait() and write(*given))
    async with serving(synthetic.packets(1)) as server:
        settings = {"seedlink": {"address": f"127.0.0.1:{server.port}"}, "data_dir": tmp_path}
        continuous = {"enabled": True, "min_free_mb": 0}
        async with running(tmp_path, synthetic, **settings, continuous=continuous) as (
            live,
            messages,
        ):
            try:
                await until(
                    lambda: of(messages, "event", state="final") and live.parts.continuous.depth > 1
                )
                assert live.parts.archive.state("positions") is None
            finally:
                gate.set()
            await until(lambda: live.parts.archive.state("positions"))
            (health, *_) = [h for h in of(messages, "health") if h.timing_quality_percent][-1:]
            await until(
                lambda: "onsetd_station_rsam_meters_per_second{" in live.status.metrics().decode()
            )
        sent = [server.ring[number] for number in range(server.ring.oldest, server.ring.next)]
    assert health.timing_quality_percent == 100
    assert stored(tmp_path, "XX.S0..HHZ") == b"".join(
        r.data for r in sent if r.stream == "XX.S0..HHZ"
    )


async def test_a_full_disk_shows_on_the_page_and_stops_nothing(tmp_path):
    synthetic = scene()
    async with serving(synthetic.packets(1)) as server:
        settings = {"seedlink": {"address": f"127.0.0.1:{server.port}"}, "data_dir": tmp_path}
        continuous = {"enabled": True, "min_free_mb": 1e12}
        async with running(tmp_path, synthetic, **settings, continuous=continuous) as (
            live,
            messages,
        ):
            await until(
                lambda: of(messages, "event", state="final") and live.parts.continuous.problem
            )
            _, warnings = await asyncio.to_thread(get, f"{live.http_url}page/warnings")
    assert "continuous: under 1e+12 MB of the disk are free" in warnings
