import base64

import numpy as np
import pytest

from monitor.core.packet import Packet
from monitor.earth.instruments.response import Response
from monitor.station.dsp.response_filters import PGA, PGV
from monitor.web.station.motion import Spectrogram
from monitor.web.traces import TraceFilter

TIMES = np.arange(6000) / 100
# 1 mm/s at 5 Hz, on a seismometer with an offset.
COUNTS = 7e5 + 1e9 * 1e-3 * np.sin(2 * np.pi * 5 * TIMES)


@pytest.mark.parametrize(
    ("kind", "unit", "peak"), [(PGV, "m/s", 1e-3), (PGA, "m/s2", 0.0314), (None, "counts", 1e6)]
)
def test_counts_become_the_motion_that_is_asked_for(kind, unit, peak):
    shown = TraceFilter(100.0, Response(1e9, 1), kind)
    values = np.concatenate([shown.apply(part) for part in COUNTS.reshape(-1, 25)])
    assert (shown.unit, values[3000:].max()) == (unit, pytest.approx(peak, rel=0.02))


def test_a_tone_is_in_its_band_with_its_power_however_the_samples_come():
    spectrogram, whole = Spectrogram(100.0), Packet("XX.A..HHZ", 0.0, 100.0, COUNTS)
    updates = [u for n in range(0, 6000, 30) if (u := spectrogram.extend(whole.part(n, n + 30)))]
    levels_db = np.concatenate(
        [np.frombuffer(base64.b64decode(u["values"]), "<f4") for u in updates]
    )
    power, band_hz = 10 ** (levels_db.reshape(-1, 64).astype(float) / 10), 50 / 64
    assert (len(power), updates[0]["start"], updates[-1]["start"] > 59) == (
        294,
        pytest.approx(0.64),
        True,
    )
    assert (power.argmax(axis=1) + 1) * band_hz == pytest.approx(5, abs=band_hz)
    assert power.sum(axis=1) * band_hz == pytest.approx(1e12 / 2, rel=0.02)
