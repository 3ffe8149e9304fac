import pytest

from monitor.messages import Event, Trigger
from monitor.policy.priming import Priming, is_cause
from tests.support.scenes import START, arrival, of, quake, replay, scene, standing, stations

# The far stations are noisy, so that P is under their threshold.
NOISY = scene(
    station=[
        station | ({"noise_m_s": 7e-7} if number > 3 else {})
        for number, station in enumerate(
            stations([(5, 0), (-4, 5), (0, -7), (8, 8), (22, 14), (-20, 18), (-15, -22), (20, -20)])
        )
    ],
    earthquake=[quake(magnitude=2)],
)


def trigger(station, **more):
    fields = {"state": "confirmed", "time": START, "decided_at": START + 0.5} | more
    return Trigger.model_construct(id="t", stream=f"XX.{station}..HHZ", **fields)


def priming(places):
    synthetic = scene(station=stations(places))
    return Priming(synthetic.inventory, list(synthetic.inventory.stations))


def test_only_a_confirmed_ordinary_trigger_or_a_live_event_primes():
    assert is_cause(trigger("S0"))
    assert not any(map(is_cause, [trigger("S0", state="triggered"), trigger("S0", primed=True)]))
    states = "provisional", "final", "retracted"
    assert [is_cause(Event.model_construct(state=s)) for s in states] == [True, False, False]


def test_a_trigger_primes_neither_its_own_group_nor_a_far_or_unknown_station():
    own = priming([(0, 0), (0.01, 0), (18, 0), (150, 0)])
    ((station, window),) = own.windows(trigger("S0"))
    assert (station, window.known_at) == ("XX.S2", START + 0.5)
    assert (window.earliest - START, window.latest - START) == pytest.approx((-4.7, 4.7), abs=0.05)
    assert own.windows(trigger("OTHER")) == []


def test_a_trigger_in_a_dense_network_primes_only_the_nearest():
    primed = priming([(2 * n, 0) for n in range(40)]).windows(trigger("S0"))
    assert [station for station, _ in primed] == [f"XX.S{n}" for n in range(1, 13)]


def test_an_event_primes_the_stations_that_its_p_has_yet_to_reach():
    event = of(replay(NOISY), "event")[0]
    windows = dict(Priming(NOISY.inventory, list(NOISY.inventory.stations)).windows(event))
    ahead = {n for n in range(8) if arrival(NOISY, station=n) > event.decided_at}
    assert ahead
    for n in ahead:
        assert windows[f"XX.S{n}"].start < arrival(NOISY, station=n) < windows[f"XX.S{n}"].latest


def test_primed_triggers_start_recorders_in_time_and_change_no_other_finding():
    primed, plain = (replay(NOISY, trigger={"priming": is_on}) for is_on in (True, False))

    def in_time(messages):
        triggers = of(messages, "trigger", state="triggered")
        delays = {t: t.decided_at - arrival(NOISY, station=int(t.station[-1])) for t in triggers}
        return {t.station for t, delay_s in delays.items() if 0 < delay_s <= 0.32}

    gained = in_time(primed) - in_time(plain)
    assert len(gained) >= 2
    causes = {order.cause_id for order in of(primed, "recorder", state="start")}
    assert gained <= {t.station for t in of(primed, "trigger", primed=True) if t.id in causes}
    assert standing(plain, "event")
    for kind in ("event", "pick", "candidate", "amplitude", "health"):
        assert of(primed, kind) == of(plain, kind)
    assert of(primed, "trigger", primed=False) == of(plain, "trigger")


def test_primed_triggers_complete_no_coincidence():
    plain = replay(NOISY, trigger={"priming": False})
    count = len({trigger.station for trigger in of(plain, "trigger", state="triggered")})
    recorder = {"start_on": "coincidence", "coincidence_window_s": 30}
    assert len({trigger.station for trigger in of(replay(NOISY), "trigger")}) > count
    assert of(replay(NOISY, recorder=recorder | {"coincidence_count": count}), "recorder")
    assert not of(replay(NOISY, recorder=recorder | {"coincidence_count": count + 1}), "recorder")
