import pytest

from tests.support.files import inventory_of

HEAD = "network,station,channel,latitude,longitude,sensitivity,units\n"


def read(tmp_path, channel, sensitivity, units):
    inventory = inventory_of(tmp_path, f"{HEAD}XX,A,{channel},35,135,{sensitivity},{units}\n")
    return inventory.channel(f"XX.A..{channel}", 0), " ".join(inventory.warnings)


@pytest.mark.parametrize(
    ("channel", "sensitivity", "units", "words"),
    [
        ("HNZ", 4e5, "m/s", "that of an accelerometer, but its response is to velocity"),
        ("HHZ", 6e8, "m/s**2", "that of a seismometer, but its response is to acceleration"),
        ("EHZ", 6e8, "m", "that of a seismometer, but its response is to displacement"),
    ],
)
def test_units_that_suit_neither_the_code_nor_the_gain_give_no_amplitudes(
    tmp_path, channel, sensitivity, units, words
):
    epoch, warnings = read(tmp_path, channel, sensitivity, units)
    assert (epoch.response, epoch.is_vertical) == (None, True)
    assert words in epoch.contradiction
    assert f"XX.A..{channel}: its code is {words}, so it gives no amplitudes" in warnings


@pytest.mark.parametrize(
    ("channel", "sensitivity", "units", "derivative"),
    [("HHZ", 4e5, "m/s**2", 2), ("HNZ", 6e8, "m/s", 1)],
)
def test_a_gain_that_suits_the_units_shows_that_the_code_is_wrong(
    tmp_path, channel, sensitivity, units, derivative
):
    epoch, warnings = read(tmp_path, channel, sensitivity, units)
    assert (epoch.response.derivative, epoch.contradiction) == (derivative, None)
    assert "the response is used" in warnings


@pytest.mark.parametrize(
    ("channel", "sensitivity", "units"),
    [("HHZ", 1, "m"), ("HNZ", 1, "m/s"), ("HLZ", 4e5, "m/s**2"), ("HLZ", 4e5, "m/s")],
)
def test_processed_samples_and_codes_of_both_kinds_may_have_any_units(
    tmp_path, channel, sensitivity, units
):
    epoch, warnings = read(tmp_path, channel, sensitivity, units)
    assert (epoch.response.gain, warnings) == (sensitivity, "")
