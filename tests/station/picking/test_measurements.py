import math
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from monitor.config.processing import OnsetMethod
from monitor.earth.geodesy import azimuth_difference_deg
from monitor.station.classifier.model import FIRST_LOOK
from monitor.station.classifier.peaks import Peak
from monitor.station.picking import measurements
from tests.support.scenes import START, arrival
from tests.support.station import lone, noise, ring_of, source_of

SCENE = lone()
P_TIME, S_TIME = (arrival(SCENE, phase) for phase in "PS")
PARTS = source_of(SCENE).components(START + 1, START + 39)


def peak(time, spread_s=0.04):
    return Peak(FIRST_LOOK, 0, time, 0.9, spread_s, time + 1)


def test_each_way_of_timing_p_has_its_effect():
    read = {m: measurements.read_p(PARTS, peak(P_TIME), m).fields for m in get_args(OnsetMethod)}
    assert [fields["time"] for fields in read.values()] == pytest.approx([P_TIME] * 3, abs=0.02)
    # Where the classifier is 0.18 s late, the criterion cannot reach the onset, but the bands do.
    late = {m: measurements.read_p(PARTS, peak(P_TIME + 0.18), m).fields["time"] for m in read}
    assert abs(late["multi-band"] - P_TIME) < 0.04 < late["aic"] - P_TIME
    assert late["combined"] == late["multi-band"]
    assert abs(azimuth_difference_deg(read["aic"]["backazimuth_deg"], 288)) < 20


def test_s_is_drawn_towards_the_onset_and_a_doubtful_one_has_a_larger_error():
    sure, unsure = (
        measurements.read_s(PARTS, peak(S_TIME + 0.1, spread_s), -math.inf, measurements.UP).fields
        for spread_s in (0.04, 0.15)
    )
    assert abs(sure["time"] - S_TIME) < 0.08
    assert sure["uncertainty_s"] < unsure["uncertainty_s"]
    assert sure["snr"] > 2 > measurements.read_candidate(PARTS, peak(START + 10)).fields["snr"]


def test_a_spike_is_an_artefact_and_an_earthquake_is_not():
    spiked = lone([], disturbance=[{"kind": "spike", "station": "XX.S0", "at_s": 20, "size": 999}])
    parts = source_of(spiked).components(START + 1, START + 39)
    assert measurements.artefact_at(parts, "P", START + 20, START + 21) == "a step or a spike"
    assert measurements.artefact_at(PARTS, "P", P_TIME, P_TIME + 1) is None


@pytest.mark.parametrize("frequency_hz", [1.5, 6, 20])
def test_the_dominant_frequency_is_that_of_what_the_onset_adds(frequency_hz):
    after = np.maximum(np.arange(2000) / 100 - 10, 0)
    ring = ring_of(noise(20) + 20 * np.sin(2 * np.pi * frequency_hz * after))
    found = measurements.dominant_frequency_hz(replace(PARTS, rings=[ring]), START + 10, START + 11)
    assert found == pytest.approx(frequency_hz, rel=0.2)
