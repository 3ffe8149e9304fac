import asyncio
import json

import pytest

from monitor.core.packet import Packet
from tests.support.live import running, serving, until
from tests.support.scenes import START, of, quake, replay, scene, standing
from tools.harness.services import get

PLACES = (0, 0), (5, 3), (-4, 6), (-6, -3), (3, -7), (8, -2), (-1, 9), (2, 2)
SCENE = scene(
    earthquake=[quake(20 + 45 * n, place) for n, place in enumerate(PLACES)], duration_s=400
)
PACKETS = [
    Packet(p.stream, p.start + 2 * p.stream.startswith("XX.S1."), p.rate, p.samples)
    for p in SCENE.packets(1)
]
PAST, NEXT = (
    [p for p in sorted(PACKETS, key=lambda p: p.end) if (p.start < START + 320) == b]
    for b in (True, False)
)


@pytest.mark.parametrize("applies", [False, True])
async def test_the_daemon_names_a_wrong_clock_remembers_it_and_corrects_it_if_told(
    tmp_path, applies
):
    replay(SCENE, PAST, data_dir=tmp_path / "data")
    async with serving(NEXT[:100]) as server:
        settings = {
            "seedlink": {"address": f"127.0.0.1:{server.port}"},
            "data_dir": tmp_path / "data",
        }
        calibration = {"interval_s": 1, "apply": applies}
        async with running(tmp_path, SCENE, **settings, calibration=calibration) as (
            live,
            messages,
        ):
            await until(lambda: any(health.faults for health in of(messages, "health")))
            assert 'station_fault{kind="clock",station="XX.S1"} 1' in live.status.metrics().decode()
            _, about = await asyncio.to_thread(get, f"{live.http_url}page/stations/XX.S1")
    (health, *_) = [health for health in of(messages, "health") if health.faults]
    assert (health.station, health.faults[0].value) == ("XX.S1", pytest.approx(2, abs=0.15))
    assert json.loads(about)["calibration"]["faults"][0]["kind"] == "clock"

    async with serving(NEXT) as server:
        settings["seedlink"] = {"address": f"127.0.0.1:{server.port}"}
        calibration["interval_s"] = 3600
        async with running(tmp_path, SCENE, **settings, calibration=calibration) as (_, messages):
            await until(lambda: of(messages, "event", state="final"))
    assert of(messages, "health", station="XX.S1")[0].faults
    event = max(standing(messages, "event"), key=lambda event: event.station_count)
    used = {a.phase for a in event.arrivals if a.stream.startswith("XX.S1.") and a.weight}
    assert (used == {"P", "S"}) == applies
