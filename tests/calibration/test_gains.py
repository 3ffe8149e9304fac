"""On synthetic waveforms, from their counts to the fault and back to the magnitude."""

from contextlib import closing
from dataclasses import replace

import pytest

from monitor.archive.database import Archive
from monitor.calibration.calibrate import calibrate
from monitor.config import Settings
from tests.support.scenes import quake, replay, scene, standing

PLACES = (0, 0), (5, 3), (-4, 6), (-6, -3), (3, -7), (8, -2), (-1, 9), (2, 2)
QUAKES = [quake(20 + 45 * n, place, strike_deg=40 * n) for n, place in enumerate(PLACES)]


@pytest.mark.parametrize("factor", [10, 0.1])
def test_a_wrong_gain_is_named_and_its_correction_mends_the_stations_magnitude(tmp_path, factor):
    synthetic = scene(earthquake=QUAKES, duration_s=390)
    packets = [
        replace(p, samples=p.samples * float(factor)) if p.stream.startswith("XX.S1.") else p
        for p in synthetic.packets(1)
    ]
    before = standing(replay(synthetic, packets, data_dir=tmp_path), "event")
    with closing(Archive(tmp_path, read_only=True)) as archive:
        found = calibrate(archive, synthetic.inventory, Settings())
    ((code, fault),) = [(code, f) for code, own in found.stations.items() for f in own.faults]
    assert (code, fault.kind, fault.value) == (
        "XX.S1",
        "gain",
        pytest.approx(factor, abs=2 * fault.error),
    )
    assert fault.error < 0.5 * fault.value

    synthetic.inventory = synthetic.inventory.with_corrections(
        found.corrections(synthetic.inventory)
    )
    after = standing(replay(synthetic, packets), "event")
    assert sum(e.magnitude_spread for e in after) < sum(e.magnitude_spread for e in before)
    assert [e.magnitude for e in after] == pytest.approx([e.magnitude for e in before], abs=0.2)
