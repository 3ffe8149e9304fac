from itertools import cycle, islice

import pytest

from monitor.station.classifier.model import SECOND_LOOK, P
from monitor.station.classifier.peaks import Peak
from monitor.station.picking.site_odds import SiteOdds


def peak(time, probability):
    return Peak(SECOND_LOOK, P, time, probability, 0.04, time + 2.5)


def after_an_hour(probabilities, count):
    site = SiteOdds()
    for number, probability in enumerate(islice(cycle(probabilities), count)):
        site.count(peak(3600 * number / count, probability))
    return site


def test_a_new_site_and_one_with_only_faint_peaks_change_nothing():
    for site in SiteOdds(), after_an_hour([0.2, 0.3], 500):
        assert site.adjusted(peak(3600, 0.9)) == pytest.approx(0.9)


def test_the_odds_fall_with_the_rate_of_middling_peaks():
    few, many = (after_an_hour([0.45, 0.6], n).adjusted(peak(3600, 0.9)) for n in (2, 40))
    assert 0.85 < few < 0.9
    assert many < 0.7


def test_a_clear_onset_stays_likely_at_the_noisiest_site():
    assert after_an_hour([0.5], 5000).adjusted(peak(3600, 0.99)) > 0.95


def test_the_weak_onsets_of_an_aftershock_sequence_do_not_lower_the_odds():
    site = after_an_hour([0.5, 0.7, 0.85, 0.95, 0.99], 500)
    assert site.adjusted(peak(3600, 0.9)) == pytest.approx(0.9)


def test_the_odds_recover_when_the_noise_stops():
    assert after_an_hour([0.5], 40).adjusted(peak(7 * 3600, 0.9)) == pytest.approx(0.9, abs=0.01)
