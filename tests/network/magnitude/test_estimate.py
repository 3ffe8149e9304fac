import math

import pytest

from monitor.config.processing import MagnitudeSettings
from monitor.network.magnitude.estimate import event_magnitude
from monitor.network.magnitude.windows import StationPeaks
from tests.support.messages import amplitude, ml, pd


def rounded(found):
    return found and found._replace(value=round(found.value, 2))


def estimate(
    *stations, has_s=True, is_complete=True, sites="abcdefg", enough=None, is_ending=False
):
    peaks = [
        StationPeaks(site, 100, list(own), has_s, has_s and is_complete)
        for site, own in zip(sites, stations, strict=False)
    ]
    return rounded(
        event_magnitude(
            peaks, MagnitudeSettings(), enough or min(len(set(sites[: len(peaks)])), 3), is_ending
        )
    )


def large(size, displacement_size):
    """Both horizontals at 100 km, with that ML and that Mpgd."""
    pgd_m = 10 ** (displacement_size - 3.46 + 0.83 - 6) / math.sqrt(2)
    return [amplitude("pga", 1.0), *(ml(size, code, pgd_m=pgd_m) for code in ("HNN", "HNE"))]


def test_the_magnitude_is_the_median_of_the_stations_means_over_their_channels():
    found = estimate([ml(2.8), ml(3.2, "HHE")], [ml(2.9)], [ml(5)])
    assert found[:5] == (3.0, "ML", False, pytest.approx(0.148, abs=0.001), 3)
    assert estimate([]) is None


def test_a_station_group_counts_once():
    found = estimate([ml(5)], [ml(5)], [ml(5)], [ml(2)], [ml(2.2)], sites="aaabc")
    assert (found.value, found.station_count) == (2.2, 3)


def test_one_group_gives_no_magnitude_while_others_may_still_report():
    assert estimate([ml(5)], enough=3) is None
    assert estimate([ml(5)], enough=1).value == 5


def test_pd_serves_until_s_has_passed_and_a_vertical_alone_gives_mv():
    early = [pd(4.5), ml(3)]
    assert estimate(early, early, has_s=False)[:2] == (4.5, "Mpd")
    assert estimate(early, early).type == "ML"
    assert estimate([amplitude("pgv", 1e-5, "HHZ")]).type == "Mv"


def test_a_peak_in_the_noise_counts_only_if_it_is_one_of_the_three_clearest():
    noisy = [[ml(size, snr=snr)] for size, snr in ((3, 1.25), (2.1, 1.9), (3.1, 1.3), (2.2, 1.5))]
    assert estimate([ml(2)], *noisy).value == pytest.approx(2.03, abs=0.01)
    assert estimate([ml(1.8)], [ml(1.9)], [ml(2)], *noisy).value == 1.9


def test_in_a_coda_that_hides_its_long_periods_an_event_is_sized_by_acceleration():
    hidden = [ml(6, snr=1.0), amplitude("pga", 3e-3, snr=6)]
    assert estimate(hidden, hidden) is None
    assert estimate(hidden, hidden, is_ending=True)[:2] == (pytest.approx(4, abs=0.1), "Mpga")


def test_clipped_stations_give_a_lower_bound_unless_an_accelerometer_has_the_answer():
    clipped = [[ml(size, clipped=True)] for size in (5.0, 5.2, 5.4, 5.6, 5.8)]
    assert estimate(*clipped)[:3] == (5.6, "ML", True)
    assert estimate([ml(5, clipped=True), ml(6.1, "HNN")])[:3] == (6.1, "ML", False)


@pytest.mark.parametrize(
    ("station", "is_complete", "expected"),
    [
        (large(6.5, 7.2), True, (7.2, "Mpgd", False)),
        (large(6.5, 7.2), False, (7.2, "Mpgd", True)),
        (large(6.8, 7.9), True, (7.9, "Mpgd", True)),
        (large(6.2, 5.9), True, (6.2, "ML", False)),
        (large(5.0, 5.3), False, (5.0, "ML", False)),
        ([ml(6.7)], True, (6.7, "ML", True)),
        ([ml(5.7), pd(6.4)], False, (6.4, "Mpd", True)),
    ],
)
def test_a_large_earthquake_takes_the_largest_scale_and_says_when_that_is_a_lower_bound(
    station, is_complete, expected
):
    assert estimate(station, station, is_complete=is_complete)[:3] == expected
