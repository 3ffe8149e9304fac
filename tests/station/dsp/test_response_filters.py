import numpy as np
import pytest
from scipy import signal

from monitor.earth.instruments.response import Response
from monitor.station.dsp.response_filters import PD, PGA, PGV, motion_filters

POLE = 2 * np.pi * 4.5 * (-0.7 + 0.7j)


@pytest.mark.parametrize(
    "response",
    [Response(5.0, 1), Response(5.0, 2), Response(5.0, 1, (0j, 0j), (POLE, POLE.conjugate()))],
)
def test_the_filters_undo_the_sensor_and_pass_no_offset(response):
    s, filters = 2j * np.pi * 2, motion_filters(response, 200)
    sensor = s ** (response.derivative + len(response.zeros)) / np.prod(
        [s - p for p in response.poles]
    )
    for kind, derivative in ((PD, 0), (PGV, 1), (PGA, 2)):
        near_zero, at_two_hertz = np.abs(signal.sosfreqz(filters[kind], [1e-7, 2], fs=200)[1])
        assert at_two_hertz * abs(sensor) == pytest.approx(abs(s) ** derivative, rel=0.01)
        assert near_zero < 0.02 * at_two_hertz
