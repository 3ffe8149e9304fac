from xml.etree.ElementTree import fromstring

import capvalidator
import feedparser
import pytest

from monitor.formats.feeds.cap import CapSender, to_atom, to_cap
from monitor.messages import Site, revised
from tests.support.messages import ALERT, alert
from tests.support.scenes import START

SENDER = CapSender("north", "http://quakes.example.org/", is_test=False)
MARKUP = "<b>&amp;]]></b>\r\nBcc: x\x00\x1b\ufffe\u2028台北"


def checked(message, earlier=(), sender=SENDER, station=None):
    """Gives a reader of its texts, once the OASIS schema has passed it."""
    document = to_cap(message, earlier, sender, station)
    result = capvalidator.check_schema(document)
    assert result.passed, result.message
    return lambda name: fromstring(document).findtext(f".//{{*}}{name}")


def test_an_update_and_a_cancellation_refer_to_all_before_them():
    first = alert(intensity=4.4)
    second = revised(first, state="updated", intensity=6.1, decided_at=START + 7.9)
    last = revised(second, state="cancelled", reason="why")
    one, two, three = checked(first), checked(second, [first]), checked(last, [first, second])
    assert [text("msgType") for text in (one, two, three)] == ["Alert", "Update", "Cancel"]
    assert [text("severity") for text in (one, two)] == ["Moderate", "Severe"]
    keys = [",".join(map(text, ("sender", "identifier", "sent"))) for text in (one, two)]
    assert keys[1] == "onsetd@north,a_2,2023-11-14T22:13:27-00:00"
    assert [text("references") for text in (one, two, three)] == [None, keys[0], " ".join(keys)]
    assert one("circle") == "35.0000,135.0000 28"


@pytest.mark.parametrize(
    ("test", "is_test", "status"),
    [(False, False, "Actual"), (True, False, "Test"), (False, True, "Test")],
)
def test_what_was_or_is_played_back_is_a_test(test, is_test, status):
    text = checked(alert(test=test), sender=SENDER._replace(is_test=is_test))
    assert (text("status"), text("headline").startswith("TEST")) == (status, status == "Test")


def test_an_alert_without_an_event_is_placed_at_its_station():
    shaken = revised(ALERT, station="XX.A", pga_m_s2=1.2)
    text = checked(shaken, station=(10, 350))
    assert text("headline") == "Strong shaking (VI) at station XX.A"
    assert (text("circle"), checked(shaken)("circle")) == ("10.0000,-10.0000 10", None)


def test_text_stays_text_in_cap_and_in_atom():
    odd = alert(sites=[Site(name=MARKUP, distance_km=1, intensity=5)], place=MARKUP)
    shown = "<b>&amp;]]></b>  Bcc: x    台北"
    assert shown in checked(odd)("description")
    feed = feedparser.parse(to_atom([odd], SENDER, "http://quakes.example.org/feeds/cap.atom", 0))
    (entry,) = feed.entries
    assert (feed.bozo, feed.version, entry.title_detail.type) == (False, "atom10", "text/plain")
    assert shown in entry.title
    assert entry.links[0].href == "http://quakes.example.org/feeds/cap/a_1.xml"


def test_the_validator_can_fail():
    document = to_cap(alert(), (), SENDER, None).replace(b"-00:00", b"Z")
    assert not capvalidator.check_schema(document).passed
