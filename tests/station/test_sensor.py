import pytest

from monitor.config.processing import PickerSettings, TriggerSettings
from monitor.earth.instruments.inventory import Inventory
from monitor.station.audit.responses import Audit
from monitor.station.ingest.channel import Channel
from monitor.station.ingest.feeds import Feeds
from monitor.station.sensor import Sensor, Watch
from monitor.station.trigger.threshold import Threshold
from tests.support.scenes import START
from tests.support.station import ring_of


def channel(letter, rate=100, **trigger):
    (feeds := Feeds()).add(0)
    made = Channel(f"XX.A..HH{letter}", 0, Threshold(TriggerSettings(**trigger)), feeds)
    made.ring = ring_of([0], rate)
    made.role = made.possible_role(Inventory().channel(made.stream, START))
    return made


def test_a_role_needs_an_orientation_a_usable_rate_and_the_setting():
    assert [channel(letter).role for letter in "Z3X"] == ["vertical", "horizontal", None]
    assert (channel("Z", rate=10).role, channel("Z", enabled=False).role) == (None, None)


@pytest.mark.parametrize(("rate", "letters"), [(100.01, "EN"), (50, "")])
def test_horizontals_come_as_a_pair_at_the_verticals_rate(rate, letters):
    vertical, *others = channel("Z"), channel("N"), channel("E", rate)
    watch = Watch(vertical, vertical.ring, Audit(Inventory(), PickerSettings()), PickerSettings())
    sensor = Sensor("XX.A..HH", {c.stream: c for c in (vertical, *others)}, watch)
    assert "".join(stream[-1] for stream in sensor.horizontals()) == letters


def test_long_packets_put_off_silence():
    quiet = channel("Z")
    quiet.received_at, quiet.longest_packet_s = START, 30
    assert (quiet.is_silent(START + 69), quiet.is_silent(START + 71)) == (False, True)
