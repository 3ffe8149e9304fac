import numpy as np
import obspy
import pytest
from obspy.core import inventory as fdsn

from tests.support.files import write_stationxml
from tools.harness.datasets import read_inventory

HERTZ = np.array([0.5, 1, 2, 5])
STS2 = [0, 0], [-0.037 + 0.037j, -0.037 - 0.037j, -251, -131 + 467j, -131 - 467j]
RADIANS, CYCLES = "LAPLACE (RADIANS/SECOND)", "LAPLACE (HERTZ)"
UNDECIMATED = {
    "decimation_input_sample_rate": 100,
    "decimation_factor": 1,
    "decimation_offset": 0,
    "decimation_delay": 0,
    "decimation_correction": 0,
}


def geophone(corner_hz, damping=0.7):
    w = 2 * np.pi * corner_hz
    return [0, 0], list(np.roots([1, 2 * damping * w, w * w]))


def shape(zeros, poles, s):
    return np.prod([s - z for z in zeros], axis=0) / np.prod([s - p for p in poles], axis=0)


def roots(zeros, poles, units="M/S", gain=1500, sign=1, kind=RADIANS, hertz=1.0, stated_hz=None):
    factor = sign / abs(
        shape(zeros, poles, 1j * (stated_hz or hertz) * (kind != RADIANS or 2 * np.pi))
    )
    return fdsn.PolesZerosResponseStage(
        1, gain, hertz, units, "V", kind, stated_hz or hertz, zeros, poles, factor
    )


def listed(zeros, poles, units="M/S", sign=1):
    hertz = np.geomspace(0.01, 50, 200)
    values = sign * shape(zeros, poles, 2j * np.pi * hertz) / abs(shape(zeros, poles, 2j * np.pi))
    rows = zip(hertz, abs(values), np.angle(values, deg=True), strict=True)
    elements = [fdsn.response.ResponseListElement(*row) for row in rows]
    return fdsn.ResponseListResponseStage(1, 1500, 1, units, "V", response_list_elements=elements)


def digitiser(gain=4e5, numerator=(), denominator=(), number=2):
    units = "V" if number == 2 else "COUNTS", "COUNTS"
    terms = {"numerator": list(numerator), "denominator": list(denominator)}
    return fdsn.CoefficientsTypeResponseStage(
        number, gain, 1, *units, "DIGITAL", **terms, **UNDECIMATED
    )


def fir():
    taps = {"symmetry": "ODD", "coefficients": [-0.0625, 0.25, 0.625]}
    return fdsn.FIRResponseStage(3, 1, 0, "COUNTS", "COUNTS", **taps, **UNDECIMATED)


def read(tmp_path, stages, sensitivity=None, hertz=1.0, units=None, code="HHZ"):
    """Ours, ObsPy's reading of the same file, and our warnings."""
    full = fdsn.Response(response_stages=stages)
    if sensitivity:
        units = units or stages[0].input_units
        full.instrument_sensitivity = fdsn.InstrumentSensitivity(
            sensitivity, hertz, units, "COUNTS"
        )
    channel = fdsn.Channel(code, "", 35, 135, 500, 0, 0, -90, sample_rate=100, response=full)
    inventory = read_inventory([path := write_stationxml(tmp_path / "s.xml", [channel])])
    theirs = obspy.read_inventory(path)[0][0][0].response
    return inventory.channel(f"XX.A..{code}", 0), theirs, " ".join(inventory.warnings)


def ratios(ours, theirs):
    return ours.response.at(HERTZ) / theirs.get_evalresp_response_for_frequencies(HERTZ, "DISP")


CHAINS = {
    "broadband": [roots(*STS2), digitiser(), fir()],
    "in hertz": [roots(*(np.array(own) / 2 / np.pi for own in STS2), kind=CYCLES), digitiser()],
    "to displacement": [roots([0, 0, 0], STS2[1], "M"), digitiser()],
    "in nanometres": [roots(*STS2, "NM/S", gain=1.5e-6), digitiser()],
    "accelerometer": [roots([], [-981 + 1009j, -981 - 1009j], "M/S**2"), digitiser()],
    "accelerometer to displacement": [
        roots([0, 0], [-3290 + 1263j, -3290 - 1263j], "M"),
        digitiser(),
    ],
    "geophone": [roots(*geophone(4.5)), digitiser()],
    "stiff geophone": [roots(*geophone(28)), digitiser()],
    "zero in the right half-plane": [roots([0, 0, 999], STS2[1], sign=-1), digitiser()],
    "listed": [listed(*STS2), digitiser()],
    "listed to displacement": [listed([0, 0, 0], STS2[1], "M"), digitiser()],
    "listed geophone": [listed(*geophone(2)), digitiser()],
    "offset filter": [roots(*STS2), digitiser(), digitiser(1, [1, -1], [1, -0.9995], 3)],
}


@pytest.mark.parametrize("has_sensitivity", [True, False])
@pytest.mark.parametrize("name", CHAINS)
def test_every_type_of_response_is_as_obspy_evaluates_it(tmp_path, name, has_sensitivity):
    product = np.prod([stage.stage_gain for stage in CHAINS[name]])
    code = "HNZ" if name.startswith("accelerometer") else "HHZ"
    ours, theirs, warnings = read(tmp_path, CHAINS[name], has_sensitivity and product, code=code)
    assert abs(ratios(ours, theirs)) == pytest.approx(1, abs=0.03)
    assert abs(np.angle(ratios(ours, theirs)[:2], deg=True)).max() < 10
    assert warnings == ""


@pytest.mark.parametrize(
    ("sensor", "digitiser_gain", "sensitivity", "sign", "contradicts"),
    [
        (roots(*STS2, gain=-1500), 4e5, -6e8, -1, False),
        (roots(*STS2, gain=-1500), -4e5, 6e8, 1, False),
        (roots(*STS2, gain=-1500), 4e5, 6e8, -1, True),
        (roots(*STS2), 4e5, -6e8, 1, True),
        (roots(*STS2, sign=-1), 4e5, 6e8, -1, True),
        (roots(*STS2, sign=-1, stated_hz=2), 4e5, 6e8, 1, True),
        (roots([0, 0, 999], STS2[1]), 4e5, 6e8, -1, True),
        (listed(*STS2, sign=-1), 4e5, 6e8, -1, True),
    ],
)
def test_polarity_is_obspys_and_a_contradiction_is_named(
    tmp_path, sensor, digitiser_gain, sensitivity, sign, contradicts
):
    ours, theirs, warnings = read(tmp_path, [sensor, digitiser(digitiser_gain)], sensitivity)
    assert (ours.sign, ratios(ours, theirs)[1].real > 0.9) == (sign, True)
    assert ("XX.A..HHZ: its sensitivity and its stages differ in sign" in warnings) == contradicts


def test_analogue_coefficients_are_the_same_as_their_roots(tmp_path):
    zeros, poles = geophone(1)
    terms = {"numerator": [0, 0, 1], "denominator": list(np.poly(poles).real[::-1])}
    stage = fdsn.CoefficientsTypeResponseStage(
        1, 1500, 1, "M/S", "V", "ANALOG (RADIANS/SECOND)", **terms
    )
    ours, _, _ = read(tmp_path, [stage, digitiser()], 6e8)
    _, theirs, _ = read(tmp_path, [roots(zeros, poles), digitiser()], 6e8)
    assert ratios(ours, theirs) == pytest.approx(1, abs=0.01)


def test_a_linear_polynomial_is_a_gain(tmp_path):
    stage = fdsn.PolynomialResponseStage(1, 1, 0, "M/S**2", "V", 0, 50, -20, 20, 0, [0, 0.5])
    ours, _, _ = read(tmp_path, [stage, digitiser()])
    assert (ours.response.gain, ours.response.derivative) == (8e5, 2)


def test_a_pole_that_has_lost_its_minus_sign_is_paired(tmp_path):
    zeros, poles = geophone(1)
    ours, _, _ = read(tmp_path, [roots(zeros, [poles[0]] * 2), digitiser()], 6e8)
    assert set(ours.response.poles) == set(poles)


@pytest.mark.parametrize(
    ("stages", "sensitivity", "units", "gain", "words"),
    [
        ([roots(*STS2), digitiser()], 4.5e8, None, 4.5e8, "the sensitivity is used"),
        ([roots(*STS2), digitiser()], 3e8, None, None, "is 3e+08, so it gives no amplitudes"),
        ([roots(*STS2), digitiser()], 1500, None, 6e8, "6e+08 is used, since only that suits"),
        ([roots(*STS2), digitiser(1)], 6e8, None, 6e8, "6e+08 is used, since only that suits"),
        ([roots(*STS2), digitiser()], 6e8, "M", 6e8, "the stages are used"),
        ([roots(*STS2)], None, None, None, "ends in volts"),
        ([roots([0, 0], [*STS2[1], -12, -13]), digitiser()], 6e8, None, 6e8, "off by up to"),
        ([roots([-0.1 + 0.3j], [-0.2]), digitiser()], 6e8, None, None, "without a conjugate"),
    ],
)
def test_a_doubtful_response_is_named(tmp_path, stages, sensitivity, units, gain, words):
    ours, _, warnings = read(tmp_path, stages, sensitivity, units=units)
    assert (ours.response and ours.response.gain) == (gain and pytest.approx(gain, rel=0.01))
    assert words in warnings


def test_a_channel_whose_gains_disagree_keeps_its_polarity(tmp_path):
    ours, _, _ = read(tmp_path, [roots(*STS2, gain=-1500), digitiser()], -1e8)
    assert (ours.response, ours.sign) == (None, -1)
    assert ours.contradiction == "its stages multiply to 6e+08, but its sensitivity is 1e+08"


def test_a_microphone_is_no_vertical_whatever_its_dip_and_its_code(tmp_path):
    ours, _, _ = read(tmp_path, [roots([], [-999], "Pa"), digitiser()], 6e8, code="HHZ")
    assert (ours.is_vertical, ours.response) == (False, None)
