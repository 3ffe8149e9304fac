from monitor.policy.notices.stations import StationDigest
from tests.support.messages import health

CODES = [f"XX.S{n:03}" for n in range(300)]


def told(changes, until_s=200):
    digest, said = StationDigest("north", is_test=False), []
    for code in CODES:
        digest.take(health(code, "warming-up"), 0)
    for now in range(until_s):
        for code, state in changes.get(now, ()):
            digest.take(health(code, state), now)
        if notice := digest.next_notice(now):
            said.append((now, notice.text(0)))
    return said


def test_a_station_is_told_once_when_it_goes_down_and_once_when_it_is_back():
    states = {1: "gappy", 5: "silent", 30: "silent", 40: "flat", 90: "warming-up", 95: "ok"}
    assert told({at_s: [("XX.S001", state)] for at_s, state in states.items()}) == [
        (15, "Station XX.S001 is down: why (from north)."),
        (100, "Station XX.S001 is back (from north)."),
    ]


def test_a_whole_network_that_falls_silent_over_some_seconds_gives_one_message():
    changes = {n: [(code, "silent") for code in CODES[n::8]] for n in range(8)}
    down, back = told(changes | {100: [(code, "ok") for code in CODES[:50]]})
    assert down[1].startswith("All 300 stations are down: XX.S000, XX.S001")
    assert back[1].startswith("50 of 300 stations are back")


def test_a_short_outage_is_not_told_and_a_flapping_station_seldom():
    assert told({1: [("XX.S001", "silent")], 6: [("XX.S001", "ok")]}) == []
    flapping = {30 * n: [("XX.S001", ("silent", "ok")[n % 2])] for n in range(480)}
    said = told(flapping, 4 * 3600)
    assert 4 < len(said) < 4 * 10
    assert ["down" in text for _, text in said] == [n % 2 == 0 for n in range(len(said))]


def test_maintenance_is_not_told_but_a_station_that_is_still_down_after_it_is():
    states = {1: "silent", 4: "maintenance", 100: "silent"}
    assert told({at_s: [("XX.S001", state)] for at_s, state in states.items()}) == [
        (110, "Station XX.S001 is down: why (from north).")
    ]
