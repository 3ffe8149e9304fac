import numpy as np
import pytest
from scipy import signal

from monitor.station.dsp.artefacts import ArtefactScreen, count_swings, onset_artefact
from tests.support.station import noise, waves, with_onset

AFTER = np.arange(600) / 100 - 5


def check(added, screen=None, time=0):
    counts = noise(6) + added
    return (screen or ArtefactScreen(100)).check(counts, counts - counts.mean(), time)


@pytest.mark.parametrize(
    ("shape", "verdict"),
    [
        (waves(6), None),
        (with_onset(5, 1, seconds=6) - noise(6), None),
        (np.ones(600), "a step or a spike"),
        (AFTER < 0.02, "a step or a spike"),
        (noise(6, seed=5), "random samples"),
        (np.sin(40 * AFTER), "a single tone"),
    ],
)
def test_what_begins_suddenly(shape, verdict):
    added = 1e4 * shape * (AFTER >= 0)
    assert check(added) == onset_artefact((noise(6) + added)[450:], 100) == verdict


def test_few_random_samples_are_only_doubtful():
    counts = noise(6) + 1e4 * noise(6, seed=5) * (AFTER >= 0)
    assert onset_artefact(counts[450:550], 100) == "doubtful"


def test_a_smooth_pulse_has_too_few_swings():
    assert check(1e4 * np.exp(-((AFTER + 1) ** 2))) == "a slow swing"
    assert count_swings(np.sin(np.linspace(0, 6 * np.pi, 100))) == 7


def test_white_motion_is_random_only_if_it_began_at_once_and_keeps_its_size():
    white, screen = 1e4 * noise(6, seed=5), ArtefactScreen(100)
    assert check(white * np.clip(AFTER + 1, 0, 1), screen) is None
    assert check(white * (AFTER >= 0), screen) == check(white, screen, 10) == "random samples"
    assert check(5 * white, screen, 20) is check(white, screen, 500) is None


def test_a_sharp_onset_through_an_anti_alias_filter_is_not_random():
    filtered = signal.resample_poly(
        noise(1.5, 400, 7) * (np.arange(600) > 200), 1, 4, window=signal.firwin(201, 0.2)
    )
    assert onset_artefact(noise(1.5) + 1e4 * filtered, 100) is None


@pytest.mark.parametrize("pulse_at_s", [0, 0.3])
def test_a_pulse_far_above_a_coda_is_not_a_spike(pulse_at_s):
    """The pulse is a clean P, or the S that follows a P near a nodal plane."""
    pulse = 1e4 * (abs(AFTER - pulse_at_s - 0.01) < 0.015)
    coda = 100 * waves(6) * (AFTER >= 0)
    assert onset_artefact((noise(6) + pulse + coda)[450:], 100) is None
    assert onset_artefact((noise(6) + pulse)[450:], 100) == "a step or a spike"


def test_a_step_that_decays_has_no_coda():
    step = 1e6 * np.exp(-AFTER / 2) * (AFTER >= 0)
    assert onset_artefact((noise(6) + step)[450:], 100) == "a step or a spike"
