import pytest

from monitor.config import Settings
from monitor.core.packet import Packet
from monitor.earth.instruments.inventory import Inventory
from monitor.station.stage import StationStage
from monitor.station.trigger.primed import PrimedWindow
from tests.support.scenes import START, of
from tests.support.station import VERTICAL, noise, with_onset

WEAK = with_onset(20, 7)


def window(known_s=18, earliest_s=18, latest_s=23):
    return PrimedWindow("cause", *(START + s for s in (known_s, earliest_s, latest_s)))


def run(samples, primed=None, packet_s=1.0, told_s=17, **trigger):
    """Return the stage's messages, if it hears of the window when the data has reached `told_s`."""
    stage = StationStage(Settings(trigger=trigger), Inventory())
    whole, size, messages = Packet(VERTICAL, START, 100.0, samples), round(100 * packet_s), []
    for first in range(0, len(samples), size):
        messages += stage.receive([packet := whole.part(first, first + size)], packet.end)
        if primed and packet.end >= START + told_s:
            stage.prime("XX.S0", primed)
            primed = None
        messages += stage.look_primed()
    return messages + stage.finish()


def test_an_onset_under_the_threshold_triggers_in_time_only_while_primed():
    assert not of(run(WEAK), "trigger")
    trigger, verdict = of(run(WEAK, window()), "trigger")
    assert (trigger.primed, verdict.primed, verdict.state) == (True, True, "confirmed")
    assert trigger.threshold <= trigger.score < Settings().trigger.base_threshold
    assert 0 < trigger.decided_at - START - 20 <= 0.32


@pytest.mark.parametrize("outside", [window(latest_s=19.5), window(earliest_s=21), window(21)])
def test_nothing_triggers_outside_the_window_or_before_its_cause_was_decided(outside):
    assert not of(run(WEAK, outside), "trigger")


@pytest.mark.parametrize("settings", [{"priming": False}, {"method": "sta-lta"}])
def test_only_the_spectral_method_is_primed_and_a_setting_stops_it(settings):
    assert not of(run(WEAK, window(), **settings), "trigger", primed=True)


@pytest.mark.parametrize(("packet_s", "told_s"), [(0.1, 17), (5, 15), (1, 22)])
def test_the_packets_and_a_cause_that_comes_late_change_nothing(packet_s, told_s):
    assert of(run(WEAK, window(), packet_s, told_s), "trigger") == of(
        run(WEAK, window()), "trigger"
    )


@pytest.mark.parametrize("size", [7, 10, 20, 300])
def test_all_other_messages_stay_as_they_are(size):
    samples = with_onset(20, size)
    others = [m for m in run(samples, window()) if not getattr(m, "primed", False)]
    assert others == run(samples)


def test_a_clear_onset_triggers_once_and_uses_up_the_window():
    samples = with_onset(10, 30) + WEAK - noise(30)
    assert of(run(samples, window(), told_s=1), "trigger", primed=True)
    assert not of(run(samples, window(8, 8), told_s=1), "trigger", primed=True)


def test_a_primed_trigger_is_retracted_if_the_data_breaks_off():
    _, verdict = of(run(WEAK[:2035], window()), "trigger")
    assert (verdict.state, verdict.reason) == ("retracted", "the data broke off")
