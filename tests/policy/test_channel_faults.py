from dataclasses import replace

import numpy as np
import pytest

from tests.support.scenes import RING_KM, START, of, replay, scene, stations

RANDOM = np.random.default_rng(0)
SCENE = scene(station=stations(RING_KM[:1], noise_m_s=3e-7), earthquake=[], duration_s=200)


def health_with(change, letters="E"):
    packets = [
        replace(p, samples=change(p.samples).astype(np.int32))
        if p.stream[-1] in letters and 50 <= p.start - START < 130
        else p
        for p in SCENE.packets(1)
    ]
    return of(replay(SCENE, [p for p in packets if len(p.samples)]), "health")


def dead(samples):
    return RANDOM.integers(-2, 3, len(samples))


@pytest.mark.parametrize(
    ("change", "letters", "fault", "state"),
    [
        (dead, "E", "dead", "flat"),
        (dead, "NE", "dead", "flat"),
        (dead, "Z", "dead", "flat"),
        (lambda samples: np.full(len(samples), 77), "N", "stuck", "flat"),
        (
            lambda samples: ((samples - samples.mean()) * 100_000).clip(-(2**23), 2**23 - 1),
            "E",
            "clipped",
            "clipped",
        ),
        (lambda samples: samples[:0], "E", "silent", "gappy"),
    ],
)
def test_an_unwell_channel_is_named_until_it_recovers(change, letters, fault, state):
    messages = health_with(change, letters)
    unwell = [health for health in messages if health.channel_faults]
    wanted = {f"XX.S0..HH{letter}": fault for letter in letters}
    assert (unwell[0].channel_faults, unwell[0].state) == (wanted, state)
    assert all(stream in unwell[0].reason for stream in wanted)
    assert (messages[-1].state, messages[-1].channel_faults) == ("ok", {})


def test_a_loud_channel_makes_no_other_look_dead():
    assert not any(health.channel_faults for health in health_with(lambda samples: samples * 100))
