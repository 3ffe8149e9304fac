import pytest

from monitor.config import Settings
from monitor.pipeline.station import StationPipeline
from tests.support.scenes import RING_KM, START, of, quake, replay, scene, stations


def test_health_goes_from_warming_up_to_ok_and_names_noise_and_clipping():
    spikes = [
        {"kind": "spike", "station": "XX.S0", "at_s": time, "size": 5000}
        for time in range(30, 200, 12)
    ]
    synthetic = scene(
        station=stations(RING_KM[:2]),
        earthquake=[quake(230, magnitude=6.5)],
        disturbance=spikes,
        duration_s=260,
    )
    noisy, quiet = (of(replay(synthetic), "health", station=code) for code in ("XX.S0", "XX.S1"))
    assert [health.state for health in quiet[:3]] == ["warming-up", "ok", "clipped"]
    assert (quiet[1].availability, quiet[1].packet_length_s) == (1, 1)
    assert quiet[1].noise_counts["3-10"] == pytest.approx(8, rel=0.5)
    (unwell,) = of(noisy, "health", state="noisy")[:1]
    assert unwell.triggers_per_hour > 10
    assert unwell.threshold > quiet[1].threshold


def test_the_latest_health_is_fresh_even_when_nothing_is_published():
    synthetic = scene(station=stations(RING_KM[:1]), earthquake=[], duration_s=30)
    pipeline, published = StationPipeline(Settings(), synthetic.inventory), []
    for number, packet in enumerate(synthetic.packets(1)):
        pipeline.receive([packet], packet.end)
        published += [
            m for part in pipeline.tick(packet.end, number, {}) for m in of(part, "health")
        ]
    latest = pipeline.health.latest("XX.S0")
    assert [(h.state, h.checked_at - START) for h in published] == [("warming-up", 1), ("ok", 6)]
    assert (latest.checked_at - START, latest.noise_counts) == (26, published[-1].noise_counts)
    assert pipeline.health.latest("XX.S0") is latest
