import pytest

from monitor.config.processing import MagnitudeSettings
from monitor.network.magnitude.scales import (
    LocalMagnitude,
    PeakDisplacementMagnitude,
    VelocityMagnitude,
)


def test_ml_is_3_for_a_millimetre_on_a_wood_anderson_at_100_km():
    """That is Richter's definition. The instrument magnifies 2,080 times."""
    assert LocalMagnitude(MagnitudeSettings()).magnitude(1e-3 / 2080, 100) == pytest.approx(
        3, abs=0.01
    )


def test_the_other_scales_invert_their_published_amplitudes():
    pd_cm = 10 ** (-3.463 + 0.729 * 5 - 1.374 * 1)
    velocity_cm_s = 10 ** (0.85 * 3 - 2.50 - 1.73 * 2)
    assert PeakDisplacementMagnitude().magnitude(pd_cm / 100, 10) == pytest.approx(5)
    assert VelocityMagnitude().magnitude(velocity_cm_s / 100, 100) == pytest.approx(3)
