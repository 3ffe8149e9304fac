import numpy as np

from simulator.playback import filled
from tests.support.scenes import quake, scene, stations


def test_a_seed_fixes_the_samples_however_they_are_packed():
    def samples(packets):
        return np.concatenate([p.samples for p in packets if p.stream == "XX.S0..HHZ"]).tolist()

    synthetic = scene(station=stations()[:1], traffic_per_hour=200, earthquake=[quake(40)])
    full = list(filled(synthetic.packets(0.25), 2, 512))
    assert samples(full) == samples(synthetic.packets(0.1)) != samples(scene(seed=2).packets(1))
    assert 2 < full[0].end - full[0].start < 7.3
