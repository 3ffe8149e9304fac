from monitor.sources.seedlink.rewind import Rewind

DEAD = {f"XX.D{number}": (0, -1000.0) for number in range(5)}


def at(second):
    return DEAD | {"XX.A": (second, float(second))}


def run(saved, until, backlog_until):
    """Where the next run begins. A backlog takes no time, and the rest comes as it happens."""
    rewind = Rewind(at(saved), now=0)
    for second in range(saved + 1, until + 1):
        rewind.follow(at(second), now=max(second - backlog_until, 0))
    return rewind.positions["XX.A"][0]


def test_a_restart_goes_back_20_s_however_many_stations_have_stopped():
    assert 78 <= run(saved=0, until=100, backlog_until=0) <= 80


def test_a_backlog_counts_as_read_only_once_it_has_had_time_to_reach_the_disk():
    assert run(saved=0, until=102, backlog_until=100) == 0


def test_a_daemon_that_never_lives_for_20_s_still_gets_on():
    saved = 0
    for started in range(20, 200, 10):
        saved = run(saved, until=started + 5, backlog_until=started)
        assert started - 17 <= saved <= started - 15
