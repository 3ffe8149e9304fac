import logging
from dataclasses import replace
from heapq import merge

import numpy as np
import pytest

from monitor.config import Settings
from monitor.core.packet import Packet
from monitor.earth.instruments.epochs import ChannelEpoch
from monitor.earth.instruments.inventory import Inventory
from monitor.pipeline.replay import Replay
from tests.support.scenes import START, of, scene, standing, stations

SCENE = scene(station=stations([(4, 12)]))
RISE_DEG = np.degrees(np.arcsin(3**-0.5))


def ground():
    packets = list(SCENE.packets(50))
    return np.array([next(p.samples for p in packets if p.stream[-1] == c) for c in "ZNE"], float)


def along(dips_deg, azimuths_deg):
    dips, azimuths = np.radians(dips_deg), np.radians(azimuths_deg)
    axes = [-np.sin(dips), np.cos(dips) * np.cos(azimuths), np.cos(dips) * np.sin(azimuths)]
    return np.array(axes).T @ ground()


def run(codes, rows, epochs=(), lengths_s=(1, 1, 1), keeps=lambda packet: True):
    whole = [
        Packet(f"XX.S0..{c}", START, 100.0, row)
        for c, row in zip(codes.split(), rows, strict=False)
    ]
    flows = [p.pieces(length_s) for p, length_s in zip(whole, lengths_s, strict=False)]
    replay = Replay(Settings(), Inventory().add(epochs))
    return [
        m for step in replay.run(filter(keeps, merge(*flows, key=lambda p: p.end))) for m in step
    ]


def picks(messages):
    return [
        (p.phase, pytest.approx(p.time, abs=0.011), p.polarity) for p in standing(messages, "pick")
    ]


@pytest.fixture(scope="module")
def upright():
    messages = run(
        "HHZ HHN HHE",
        ground(),
        [epoch for own in SCENE.inventory.channels.values() for epoch in own],
    )
    assert [(phase, bool(polarity)) for phase, _, polarity in picks(messages)] == [
        ("P", True),
        ("S", False),
    ]
    return messages


@pytest.mark.parametrize(
    "codes", ["UD NS EW", "UD2 NS2 EW2", "U N E", "EHZ EH2 EH3", "EH1 EH2 EH3"]
)
def test_each_convention_gives_the_picks_of_zne(upright, codes):
    assert picks(run(codes, ground())) == picks(upright)


@pytest.mark.parametrize("lengths_s", [(1, 1, 1), (0.25, 3.1, 7), (50, 50, 50)])
def test_a_symmetric_sensor_is_turned_upright_without_an_inventory(upright, lengths_s):
    messages = run("HHU HHV HHW", along([-RISE_DEG] * 3, [270, 30, 150]), lengths_s=lengths_s)
    p, _ = standing(messages, "pick")
    assert (p.stream, p.backazimuth_deg) == ("XX.S0..HXZ", None)
    assert picks(messages) == picks(upright)


def test_a_tilted_sensor_with_unequal_gains_gives_the_true_direction_and_amplitude(upright):
    dips, azimuths, gains = [-60, 30, 0], [40, 40, 130], [1, -2, 0.5]
    response = SCENE.inventory.channel("XX.S0..HHZ", START).response
    epochs = [
        ChannelEpoch(
            code=f"XX.S0..HH{letter}",
            dip_deg=dip,
            azimuth_deg=azimuth,
            response=replace(response, gain=gain * response.gain),
        )
        for letter, dip, azimuth, gain in zip("Z12", dips, azimuths, gains, strict=True)
    ]
    tilted = run("HHZ HH1 HH2", along(dips, azimuths) * np.array(gains)[:, None], epochs)
    ours, true = (
        (
            standing(own, "pick")[0].backazimuth_deg,
            max(a.value for a in of(own, "amplitude", kind="pgv")),
        )
        for own in (tilted, upright)
    )
    assert ours == pytest.approx(true, rel=0.001)


def test_a_gap_on_one_oblique_axis_triggers_nothing(upright):
    rows = along([-RISE_DEG] * 3, [0, 120, 240]) + np.array([[5e5], [-3e5], [1e5]])
    messages = run("HHU HHV HHW", rows, keeps=lambda p: (p.stream[-1], p.start) != ("V", START + 6))
    assert len(of(messages, "trigger", state="triggered")) == len(
        of(upright, "trigger", state="triggered")
    )
    assert picks(messages) == picks(upright)


@pytest.mark.parametrize(
    ("codes", "triggers", "words"),
    [
        ("HHZ HHN HHE", True, None),
        ("EH1 EH2 EH3", True, "1 is taken as the vertical"),
        ("HHK HHL HHQ", False, "neither vertical nor horizontal"),
        ("HH1 HH2", False, "no known vertical"),
        ("HDZ", False, "not ground motion"),
    ],
)
def test_a_doubtful_role_is_said_once_with_its_remedy(caplog, codes, triggers, words):
    caplog.set_level(logging.INFO)
    assert bool(of(run(codes, ground()), "trigger")) == triggers
    assert [words in line and "in the inventory" in line for line in caplog.messages] == [
        True
    ] * bool(words)
