import pytest

from tests.support.scenes import RING_KM, of, quake, replay, scene, stations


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
