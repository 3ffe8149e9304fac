from dataclasses import replace

import numpy as np
import pytest

from monitor.core.packet import Packet
from monitor.earth.instruments.epochs import ChannelEpoch
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.instruments.response import Response
from tests.support.scenes import START, of, replay, standing
from tests.support.station import lone, noise, run, waves

STREAM = "XX.A..HNE"
# A horizontal by itself, which can neither trigger nor be picked.
INVENTORY = Inventory().add([ChannelEpoch(code=STREAM, response=Response(1e4, 2))])


def swelling(rate, peaks_s=(60,)):
    times = np.arange(round(200 * rate)) / rate
    envelope = sum(np.exp(-(((times - at_s) / 8) ** 2)) / (1 + n) for n, at_s in enumerate(peaks_s))
    ground = 5000 * envelope * waves(200, rate)
    return Packet(STREAM, START, rate, 4 * noise(200, rate) + ground)


@pytest.mark.parametrize("rate", [20, 31.25, 100, 1000])
def test_shaking_that_swells_is_measured_without_a_trigger_or_a_pick(rate):
    packet = swelling(rate)
    messages = run(packet.pieces(1), INVENTORY)
    assert {message.type for message in messages} == {"shaking"}
    (pga,) = standing(messages, "shaking", kind="pga")
    assert pga.value == pytest.approx(np.abs(packet.samples).max() / 1e4, rel=0.1)
    assert messages == run([packet], INVENTORY)


def test_each_rules_level_is_published_within_a_second_of_being_passed():
    packet, levels = swelling(100), [0.005, 0.30, 0.33]
    rules = [{"name": f"r{n}", "min_pga_m_s2": level} for n, level in enumerate(levels)]
    peaks = of(run([packet], INVENTORY, alert=rules), "shaking", kind="pga")
    for level in levels:
        passed = START + np.argmax(np.abs(packet.samples) > 1.1e4 * level) / 100
        assert next(peak for peak in peaks if peak.value >= level).decided_at < passed + 0.8


def test_a_smaller_earthquake_later_is_new_shaking():
    first, second = standing(run([swelling(100, (60, 150))], INVENTORY), "shaking", kind="pga")
    assert (first.time - START, second.time - START) == pytest.approx((60, 150), abs=8)


def test_shaking_that_swells_again_before_the_last_has_ended_is_new_shaking():
    first, second = standing(run([swelling(100, (60, 90))], INVENTORY), "shaking", kind="pga")
    assert (first.time - START, second.time - START) == pytest.approx((60, 90), abs=8)


def test_shaking_is_known_when_the_data_comes_back_in_the_middle_of_it():
    packets = [p for p in swelling(100).pieces(1) if not 25 < p.start - START < 57]
    assert standing(run(packets, INVENTORY), "shaking", kind="pga")[0].value > 1


@pytest.mark.parametrize("sensor", ["broadband", "geophone", "accelerometer"])
@pytest.mark.parametrize("rate", [40, 100])
@pytest.mark.parametrize("kind", ["spike", "step", "re-centring", "pulses", "random", "endless"])
def test_artefacts_are_not_shaking_and_raise_no_alert(kind, rate, sensor):
    synthetic = lone([], 80, rate_hz=rate, sensor=sensor)
    after = np.arange(80 * rate) / rate - 30
    random = np.random.default_rng(rate).uniform(-1, 1, len(after))
    shape = {
        "spike": after < 1 / rate,
        "step": 1,
        "re-centring": np.exp(-after / 6) * np.sin(after),
        "pulses": np.sign(np.sin(2 * after)) * (after < 12),
        "random": random * (after < 2),
        "endless": random,
    }[kind]
    packets = [
        replace(p, samples=p.samples + 2e6 * shape * (after >= 0)) for p in synthetic.packets(80)
    ]
    messages = replay(
        synthetic, packets, alert=[{"name": "a", "min_pga_m_s2": 0.02, "min_pgv_m_s": 0.001}]
    )
    assert of(messages, "trigger")
    assert of(messages, "shaking") + of(messages, "alert") == []
