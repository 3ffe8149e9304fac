import pytest

from monitor.config.processing import TriggerSettings
from monitor.station.trigger.threshold import Threshold


def after(*verdicts):
    threshold = Threshold(TriggerSettings(threshold=10))
    for confirmed in verdicts:
        threshold.record(0, confirmed)
    return threshold


def test_each_retraction_after_the_first_raises_it_up_to_the_limit():
    assert [after(*[False] * n).at(0) for n in (1, 2, 3, 99)] == pytest.approx([10, 11.5, 13, 15])


def test_confirmations_and_time_lower_it():
    assert after(False, False, True).at(0) == after(False, False).at(1800) == 10
