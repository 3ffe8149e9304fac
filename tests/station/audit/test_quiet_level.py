import numpy as np
import pytest

from monitor.earth.instruments.response import Response
from monitor.station.audit.quiet_level import QuietLevel, Window, measure

BROADBAND, MEMS = Response(6e8, 1), Response(4e3, 2)


@pytest.mark.parametrize("rate", [40, 100, 250])
def test_the_levels_are_those_of_the_ground(rate):
    times = np.arange(20 * rate) / rate
    velocity = 1e-8 * np.sin(2 * np.pi * 3 * times) + 1e-7 * np.sin(2 * np.pi * times / 4)
    window = measure(5000 + 6e8 * velocity, rate, 20, BROADBAND)
    assert window.acceleration_m_s2 == pytest.approx(2 * np.pi * 3e-8 / 2**0.5, rel=0.05)
    assert window.microseism_m_s == pytest.approx(1e-7 / 2**0.5, rel=0.15)


def verdicts(response, accelerations_m_s2, microseism_m_s=None, step_s=20):
    level, found = QuietLevel(response), []
    for number, acceleration in enumerate(accelerations_m_s2):
        level.add(Window(number * step_s, 100, acceleration, microseism_m_s, True))
        found.append(int(bool(level.contradiction)))
    return found


def test_an_earthquake_does_not_excuse_a_level_that_was_too_low():
    assert verdicts(BROADBAND, [1e-6, 1e-10, 1e-3, 1e-6, 1e-6], step_s=250) == [0, 1, 1, 1, 0]


def test_missing_microseisms_show_too_high_a_gain_at_a_noisy_site_but_not_on_a_geophone():
    geophone = Response(6e11, 1, (0j, 0j), (-4.4 + 4.4j, -4.4 - 4.4j))
    found = [verdicts(r, [1e-7], 2e-10) for r in (Response(6e11, 1), BROADBAND, geophone)]
    assert found == [[1], [0], [0]]


def test_shaking_never_counts_against_a_channel_that_has_been_quiet():
    assert verdicts(MEMS, [1e-3, *[2.0] * 9]) == [0] * 10
    assert verdicts(Response(1, 2), [1e-3, *[2.0] * 9]) == [0] * 10


def test_a_channel_that_starts_in_an_earthquake_keeps_its_amplitudes():
    assert verdicts(MEMS, [0.3, 0.5, 2, 1.5, 0.4, 0.1, 0.05, 0.03, 0.01]) == [0] * 9
    assert verdicts(BROADBAND, [1e-6] * 9, microseism_m_s=1e-3) == [0] * 9


def test_a_loud_level_counts_at_once_with_an_unlikely_gain_and_else_when_it_is_steady():
    assert verdicts(Response(1500, 1), [0.3, 0.5, 0.2, 1e-4]) == [1, 1, 1, 0]
    assert verdicts(MEMS, [0.1, 0.12, 0.09, 0.1, 0.11, 3, 0.1]) == [0, 0, 0, 0, 1, 1, 1]
    assert verdicts(Response(6e5, 1), [1e-4] * 2, microseism_m_s=1e-4) == [1, 1]
