import numpy as np
import pytest

from monitor.config.processing import TriggerSettings
from monitor.station.buffers.ring import SampleStore
from monitor.station.trigger.detector import Detector, Growth
from monitor.station.trigger.scanner import Scanner
from monitor.station.trigger.threshold import Threshold
from monitor.station.trigger.verdict import Confirmation
from tests.support.scenes import START, arrival
from tests.support.station import VERTICAL, grown, lone, noise, ring_of


def detect(samples, **settings):
    scanner, found = Scanner(store := SampleStore()), []
    ring = ring_of(samples, 100, store)
    detector = Detector(VERTICAL, ring, Threshold(TriggerSettings(**settings)))
    scanner.add("a", ring)
    scanner.set_attention("a", detector.attention)
    for _, scanned in scanner.scan(np.arange(1)):
        found += detector.look(scanned)
        scanner.set_attention("a", detector.attention)
    return found, detector


def test_a_clear_p_is_confirmed_at_the_early_look():
    onset = arrival(synthetic := lone())
    (trigger, verdict, confirmation, *_), _ = detect(next(synthetic.packets(40)).samples)
    assert (trigger.state, verdict.state, verdict.id) == ("triggered", "confirmed", trigger.id)
    assert isinstance(confirmation, Confirmation)
    assert confirmation.onset.time == verdict.time == pytest.approx(onset, abs=0.02)
    assert verdict.decided_at - onset < 0.6


@pytest.mark.parametrize("reason", ["a step or a spike", "random samples", "a single tone"])
def test_an_artefact_is_retracted_by_name_and_gives_no_emergent_trigger(reason):
    samples = noise(100)
    samples[8000:] += {
        "a step or a spike": 1e5,
        "random samples": 1e5 * noise(20, seed=2),
        "a single tone": 1e5 * np.sin(np.arange(2000) / 3),
    }[reason]
    (trigger, verdict), _ = detect(samples)
    assert (verdict.state, verdict.reason) == ("retracted", reason)
    assert verdict.decided_at - trigger.decided_at <= 1


def test_growth_gives_one_emergent_trigger_and_the_threshold_setting_governs_it():
    samples = grown(100, 8)[0].samples
    (trigger, verdict, growth), _ = detect(samples)
    assert (trigger.emergent, verdict.state) == (True, "confirmed")
    assert (type(growth), growth.trigger_id, growth.timing.time) == (
        Growth,
        trigger.id,
        trigger.time,
    )
    assert detect(samples, threshold=42)[0] == []


def test_a_trigger_that_the_data_leaves_in_doubt_is_retracted():
    onset = arrival(synthetic := lone())
    samples = next(synthetic.packets(40)).samples[: round(100 * (onset - START)) + 12]
    (trigger,), detector = detect(samples)
    assert (detector.is_busy, detector.first_unjudged) == (True, trigger.decided_at)
    (verdict,) = detector.finish("the data broke off")
    assert (verdict.state, verdict.reason, detector.is_busy) == (
        "retracted",
        "the data broke off",
        False,
    )
