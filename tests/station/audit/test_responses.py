from dataclasses import replace

import numpy as np
import pytest

from monitor.config import Settings
from monitor.core.packet import Packet
from monitor.earth.instruments.conventions import SYMMETRIC_DIP_DEG
from monitor.earth.instruments.inventory import Inventory
from monitor.pipeline.replay import Replay
from monitor.station.stage import StationStage
from tests.support.scenes import START, of, quake, scene, standing, stations
from tests.support.station import lone, noise

QUAKE = [quake(25, magnitude=4.5)]
SCENE = lone(QUAKE, duration_s=60)
ALL = {f"XX.S0..HH{letter}" for letter in "ZNE"}


def restated(synthetic, change, only=""):
    """Its inventory, with the channels changed whose codes hold `only`."""
    old = synthetic.inventory
    channels = [e for epochs in old.channels.values() for e in epochs]
    return Inventory().add(
        [
            *(epoch for epochs in old.stations.values() for epoch in epochs),
            *(change(epoch) if only in epoch.code else epoch for epoch in channels),
        ]
    )


def times(factor):
    return lambda e: replace(e, response=replace(e.response, gain=e.response.gain * factor))


def replayed(inventory, packets, **settings):
    return [m for step in Replay(Settings(**settings), inventory).run(packets) for m in step]


def sized(messages):
    return {m.stream for m in messages if m.type in ("amplitude", "shaking")}


def picks(messages):
    return [(p.phase, p.time, p.polarity) for p in standing(messages, "pick")]


def contradictions(messages):
    return of(messages, "health")[-1].contradictions


def magnitude(messages):
    (event,) = standing(messages, "event")
    return event.magnitude


@pytest.fixture(scope="module")
def right():
    return replayed(SCENE.inventory, SCENE.packets(1))


def test_a_true_response_is_left_alone(right):
    assert (sized(right), contradictions(right)) == (ALL, {})
    assert of(right, "shaking")


@pytest.mark.parametrize(
    ("change", "scale", "words"),
    [
        (times(1), 1 / 6e8, "already in physical units"),
        (times(1e3), 1, "less than the Earth has anywhere"),
        (times(1e-3), 1, "its microseisms are"),
        (times(1 / 6e8), 1, "its noise above 1 Hz is"),
        (lambda e: replace(e, rate_hz=40), 1, "stated for 40 Hz, but its data comes at 100 Hz"),
    ],
)
def test_a_contradicted_sensor_gives_times_but_no_size(right, caplog, change, scale, words):
    packets = [Packet(p.stream, p.start, p.rate, p.samples * scale) for p in SCENE.packets(1)]
    messages = replayed(restated(SCENE, change), packets)
    assert (sized(messages), magnitude(messages)) == (set(), None)
    assert picks(messages) == picks(right)
    health = of(messages, "health")[-1]
    assert (health.contradictions.keys(), health.rsam_m_s) == (ALL, None)
    assert words in health.contradictions["XX.S0..HHZ"]
    assert all(caplog.text.count(stream) == 1 for stream in ALL)
    assert words in caplog.text
    assert any("no amplitudes from XX.S0..HHE" in h.reason for h in of(messages, "health"))


def test_samples_in_si_units_with_a_gain_of_one_give_the_right_size(right):
    packets = [Packet(p.stream, p.start, p.rate, p.samples / 6e8) for p in SCENE.packets(1)]
    messages = replayed(restated(SCENE, times(1 / 6e8)), packets)
    assert magnitude(messages) == pytest.approx(magnitude(right), abs=0.02)


def test_a_trusted_stream_keeps_its_amplitudes():
    inventory, picker = restated(SCENE, times(1e3)), {"trusted_streams": ["XX.S0.*.HHN"]}
    assert sized(replayed(inventory, SCENE.packets(1), picker=picker)) == {"XX.S0..HHN"}


def test_decimated_data_keeps_its_gain_and_the_log_says_so(right, caplog):
    messages = replayed(restated(SCENE, lambda e: replace(e, rate_hz=200)), SCENE.packets(1))
    assert (magnitude(messages), contradictions(messages)) == (magnitude(right), {})
    assert "it is taken to be resampled" in caplog.text


@pytest.mark.parametrize("factor", [0.05, 20])
def test_one_component_with_an_odd_gain_spoils_neither_the_size_nor_the_picks(right, factor):
    messages = replayed(restated(SCENE, times(factor), "HHE"), SCENE.packets(1))
    assert (sized(messages), set(contradictions(messages))) == (
        ALL - {"XX.S0..HHE"},
        {"XX.S0..HHE"},
    )
    assert magnitude(messages) == pytest.approx(magnitude(right), abs=0.3)
    # Without the responses the horizontals are compared in counts, which can move S by a sample.
    assert picks(messages) == [(p, pytest.approx(t, abs=0.01), up) for p, t, up in picks(right)]


@pytest.mark.parametrize(("factor", "blamed"), [(100, ALL), (1, {"XX.S0..HHZ"})])
def test_a_quiet_vertical_discredits_the_horizontals_only_if_their_gain_is_unusual(factor, blamed):
    stage = StationStage(Settings(), restated(SCENE, times(factor)))
    for stream in ALL:
        counts = factor * noise(5) * (0.1 if stream.endswith("Z") else 10)
        stage.receive([Packet(stream, START, 100.0, counts)], START + 5)
    stage.examine("XX.S0")
    assert stage.view.contradictions("XX.S0").keys() == blamed


def test_a_component_whose_counts_follow_its_odd_gain_is_right():
    packets = [
        Packet(p.stream, p.start, p.rate, p.samples * (8 if "HHE" in p.stream else 1))
        for p in lone([], 30).packets(1)
    ]
    assert contradictions(replayed(restated(SCENE, times(8), "HHE"), packets)) == {}


PAIR = scene(station=[*stations([(18, -6)]), *stations([(18, -6)], sensor="accelerometer")])


def pair_packets():
    """The accelerometer records the same motion, and in quiet times only its own noise."""
    traces = list(SCENE.packets(60))
    for seed, p in enumerate(traces[:3]):
        counts = np.gradient(p.samples, 1 / p.rate) * 2e6 / 6e8 + 30 * noise(60, seed=seed)
        traces.append(Packet(p.stream.replace("HH", "HN", 1), p.start, p.rate, np.rint(counts)))
    return [trace.part(first, first + 50) for first in range(0, 6000, 50) for trace in traces]


@pytest.mark.parametrize(
    ("factor", "blamed"), [(1, set()), (2, set()), (0.1, {"HH", "HN"}), (10, {"HN"})]
)
def test_of_two_sensors_that_disagree_the_one_with_an_unusual_gain_is_blamed_or_both(
    factor, blamed
):
    messages = replayed(restated(PAIR, times(factor), "..HN"), pair_packets())
    assert {stream[-3:-1] for stream in contradictions(messages)} == blamed
    assert {stream[-3:-1] for stream in sized(messages)} == {"HH", "HN"} - blamed


def test_a_sensor_in_a_borehole_is_not_compared_with_one_at_the_surface():
    inventory = restated(PAIR, lambda e: replace(times(0.1)(e), depth_m=200), "..HN")
    assert contradictions(replayed(inventory, pair_packets())) == {}


def test_channels_that_are_derived_from_a_contradicted_axis_give_no_size():
    def oblique(epoch):
        number = "ZNE".index(epoch.code[-1])
        turned = replace(epoch, code=epoch.code[:-1] + "UVW"[number], dip_deg=SYMMETRIC_DIP_DEG)
        return times(0.05 if number == 1 else 1)(replace(turned, azimuth_deg=120 * number))

    names = str.maketrans("ZNE", "UVW")
    packets = [
        Packet(p.stream.translate(names), p.start, p.rate, p.samples) for p in SCENE.packets(1)
    ]
    messages = replayed(restated(SCENE, oblique), packets)
    assert of(messages, "trigger", stream="XX.S0..HXZ")
    assert sized(messages) == set()
    assert contradictions(messages)["XX.S0..HXZ"] == "it is made from XX.S0..HHV"


@pytest.mark.parametrize("packet_s", [0.1, 7, 60])
def test_no_wrong_size_gets_out_however_the_samples_are_cut(packet_s):
    stage = StationStage(Settings(), restated(SCENE, times(1e-3)))
    messages = [m for p in SCENE.packets(packet_s) for m in stage.receive([p], p.end)]
    assert (len(picks(messages)), sized(messages + stage.finish())) == (2, set())


def test_a_corrected_inventory_brings_the_amplitudes_back_without_a_restart():
    stage, messages = StationStage(Settings(), restated(SCENE, times(1e3))), []
    for packet in SCENE.packets(1):
        if packet.start == START + 10 and packet.stream.endswith("Z"):
            stage.examine("XX.S0")
            assert stage.view.contradictions("XX.S0").keys() == ALL
            messages += stage.configure(Settings(), SCENE.inventory)
        messages += stage.receive([packet], packet.end)
    assert (sized(of(messages, "shaking")), stage.view.contradictions("XX.S0")) == (ALL, {})


@pytest.mark.parametrize(("break_s", "is_contradicted"), [(60, False), (900, True)])
def test_a_normal_level_is_remembered_over_a_short_break_only(break_s, is_contradicted):
    stage = StationStage(Settings(), restated(SCENE, times(1 / 6e8)))
    for start, size_m_s in ((START, 1e-8), (START + 30 + break_s, 1e-2)):
        stage.receive([Packet("XX.S0..HHZ", start, 100.0, size_m_s * noise(30))], start + 30)
        stage.tick(start + 40)
        stage.examine("XX.S0")
    assert bool(stage.view.contradictions("XX.S0")) == is_contradicted


def test_a_gap_that_was_filled_is_not_taken_for_a_quiet_level():
    packets = list(SCENE.packets(1))
    for packet in packets[:45]:
        packet.samples[:] = np.int32(0)
    assert contradictions(replayed(SCENE.inventory, packets)) == {}


def test_shaking_follows_an_epoch_that_begins_while_the_data_runs(right):
    old = restated(SCENE, lambda e: replace(times(2)(e), end=START + 12))
    old.add(replace(e, start=START + 12) for own in SCENE.inventory.channels.values() for e in own)
    found, wanted = (
        of(own, "shaking", kind="pga") for own in (replayed(old, SCENE.packets(1)), right)
    )
    assert max(m.value for m in found) == pytest.approx(max(m.value for m in wanted), rel=0.01)
