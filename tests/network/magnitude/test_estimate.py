import pytest

from monitor.config.processing import MagnitudeSettings
from monitor.network.magnitude.estimate import event_magnitude
from monitor.network.magnitude.windows import StationPeaks
from tests.support.messages import amplitude


def ml(magnitude, channel="HHN", **more):
    """The peak that gives it at 100 km."""
    return amplitude("wood-anderson", 10 ** (magnitude - 6) / 2084.5, channel, **more)


def estimate(*stations, is_complete=True):
    peaks = [StationPeaks(100, list(own), is_complete) for own in stations]
    return event_magnitude(peaks, MagnitudeSettings())


def test_the_magnitude_is_the_median_of_the_stations_means_over_their_channels():
    found = estimate([ml(2.8), ml(3.2, "HHE")], [ml(2.9)], [ml(5)])
    assert found == (3.0, "ML", False, pytest.approx(0.148, abs=0.001), 3)
    assert estimate([]) is None


def test_pd_serves_until_s_has_passed_and_a_vertical_alone_gives_mv():
    early = [amplitude("pd", 1e-5, "HHZ"), ml(3)]
    assert estimate(early, early, is_complete=False).type == "Mpd"
    assert estimate(early, early).type == "ML"
    assert estimate([amplitude("pgv", 1e-5, "HHZ")]).type == "Mv"


def test_a_peak_in_the_noise_counts_only_if_it_is_one_of_the_three_clearest():
    noisy = [[ml(size, snr=snr)] for size, snr in ((3, 1.1), (2.1, 1.9), (3.1, 1.2), (2.2, 1.5))]
    assert estimate([ml(2)], *noisy).value == 2.1
    assert estimate([ml(1.8)], [ml(1.9)], [ml(2)], *noisy).value == 1.9
    assert estimate([ml(3, snr=1.2)]).value == 3


def test_clipped_stations_give_a_lower_bound_unless_an_accelerometer_has_the_answer():
    clipped = [[ml(size, clipped=True)] for size in (5.0, 5.2, 5.4, 5.6, 5.8)]
    assert estimate(*clipped)[:3] == (5.6, "ML", True)
    assert estimate([ml(5, clipped=True), ml(6.1, "HNN")])[:3] == (6.1, "ML", False)
