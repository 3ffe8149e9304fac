import pytest

from monitor.network.model import envelope
from monitor.network.model.records import P, S


def test_an_m6_moves_rock_at_20_km_vertically_by_6_percent_of_g():
    assert 10 ** envelope.peak_level(S, 6.0, 20.0) == pytest.approx(0.06 * 9.81, rel=0.05)


def test_acceleration_saturates_near_a_large_rupture_and_not_far_from_it():
    near, far = (
        envelope.peak_level(S, 7.0, km) - envelope.peak_level(S, 6.0, km) for km in (5.0, 200.0)
    )
    assert near < 0.3 < 0.5 < far


@pytest.mark.parametrize("phase", [P, S])
@pytest.mark.parametrize("size", [-1.0, 2.5])
def test_a_small_size_is_found_again_from_its_level(phase, size):
    level = envelope.peak_level(phase, size, 30.0)
    assert envelope.size_of(phase, level, 30.0) == pytest.approx(size, abs=0.02)


def test_the_level_is_that_of_p_then_of_s_and_then_decays():
    p, s, late, coda = (envelope.level_at(4.0, 30.0, 9.0, 12.0, t) for t in (6.0, 9.0, 12.0, 24.0))
    assert (p, s) == (envelope.peak_level(P, 4.0, 30.0), envelope.peak_level(S, 4.0, 30.0))
    assert (late, coda) == (s, pytest.approx(s - 1, abs=0.2))


def test_an_m7_ruptures_for_20_s():
    assert envelope.rupture_duration_s(7) == pytest.approx(20, abs=0.1)
    assert envelope.magnitude_reached(20.0) == pytest.approx(7, abs=0.01)
