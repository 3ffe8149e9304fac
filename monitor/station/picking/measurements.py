"""Takes an onset's time and phase, and gives what the samples say of it, as a pick's fields."""

import math
from typing import Any, NamedTuple

import numpy as np

from monitor.config.processing import OnsetMethod
from monitor.kernels.compiled import Floats
from monitor.station.dsp.artefacts import ONSET_LEAD_S, Artefact, Doubt, onset_artefact
from monitor.station.dsp.onset import GROWTH_BAND_HZ, Onset, refined_onset
from monitor.station.dsp.signals import butterworth, filtered, has_gap, intact, mean_square
from monitor.station.ingest.components import Components
from monitor.station.limits import BODY_BAND_HZ
from monitor.station.picking import remode
from monitor.station.picking.polarization import band_onset, first_swing, read_motion, split_bands

# The motion that is read before an onset, and the most that is read after it.
LEAD_S, _AFTER_S = 2.5, 1.0
UP = np.array([1.0, 0.0, 0.0])

# The bands may agree on an onset up to this long before the criterion's,
_BANDS_LOOK_BACK_S = 0.2
# and lead it if they do so by more than this.
_BANDS_LEAD_S = 0.05
# The classifier's time for S, and for any candidate, has this error at a probability of 1 and 0.
_SURE_ERROR_S, _UNSURE_ERROR_S = {"P": 0.04, "S": 0.07}, {"P": 0.12, "S": 0.2}
# A growth is S if it adds this many times as much energy to both horizontals as to the vertical.
# Scattering gives a regional P up to half of that.
_GROWING_S_RATIO = 6.0
# S is compared with at most this last share of the time since P, which leaves out P's own pulse.
_AFTER_P_SHARE = 2 / 3
# Above the microseism, and wide enough to tell a distant earthquake's P from a near one's.
_FREQUENCY_BAND_HZ = 0.7, 30.0
# The criterion errs in other ways than the classifier, so S is timed between the two.
_CRITERION_SHARE = 0.5


class PickMeasurement(NamedTuple):
    """`direction` is a unit vector along the P motion, and straight up where that is unknown."""

    fields: dict[str, Any]
    direction: Floats = UP


def vertical_fields(onset: Onset, sign: float) -> dict[str, Any]:
    """What the vertical gives by itself. `sign` is -1 for a sensor that counts downward."""
    return {**onset.timing._asdict(), "polarity": onset.polarity(sign)}


def classifier_error_s(phase: str, probability: float) -> float:
    return probability * _SURE_ERROR_S[phase] + (1 - probability) * _UNSURE_ERROR_S[phase]


def artefact_at(
    parts: Components, phase: str, time: float, until: float
) -> Artefact | Doubt | None:
    """On the vertical for P, and on the component that moves most for S."""
    ring = parts.rings[0]
    counts = parts.counts(ring.index(time - ONSET_LEAD_S), ring.index(until))
    row = 0 if phase == "P" else np.abs(np.diff(counts)).max(axis=1).argmax()
    return onset_artefact(counts[row], ring.rate)


def read_p(
    parts: Components, time: float, until: float, method: OnsetMethod
) -> PickMeasurement | None:
    """From the samples up to `until`. None if a gap hides the onset."""
    ring, rate = parts.rings[0], parts.rate
    last = ring.index(min(until, time + _AFTER_S)) + 1
    if (onset := refined_onset(ring, time, last)) is None:
        return None
    fields, direction = vertical_fields(onset, parts.channels[0].sign), UP
    fields["frequency_hz"] = dominant_frequency_hz(parts, onset.time, ring.time(last - 1))
    index = min(round(LEAD_S * rate), onset.index)
    first = onset.first + onset.index - index
    ground = parts.ground(parts.counts(first, first + index + len(onset.white) - onset.index))
    if parts.has_horizontals:
        bands = split_bands(ground, rate)
        motion = read_motion(bands, index, rate)
        direction = motion.direction
        names = ["rectilinearity", "incidence_deg", "incidence_error_deg"]
        if parts.is_oriented and motion.backazimuth_deg is not None:
            names += ["backazimuth_deg", "backazimuth_error_deg"]
        fields |= {name: getattr(motion, name) for name in names}
        if method != "aic":
            earliest = max(index - round(_BANDS_LOOK_BACK_S * rate), index // 2)
            agreed = band_onset(bands, direction, earliest, rate) or index
            fields |= _retimed(fields, (agreed - index) / rate, method)
    if polarity := fields["polarity"]:
        swing = first_swing(ground, index, 1 if polarity == "up" else -1, rate)
        axes = ("up", "north", "east") if parts.is_oriented else ("up",)
        fields |= {f"first_swing_{axis}_counts": v for axis, v in zip(axes, swing, strict=False)}
    return PickMeasurement(fields, direction)


def _retimed(fields: dict[str, Any], shift_s: float, method: OnsetMethod) -> dict[str, Any]:
    """The bands lag an onset, so they correct the criterion only when they lead it."""
    leads = shift_s < -_BANDS_LEAD_S
    if not leads and method == "combined":
        return {}
    return {
        "time": fields["time"] + shift_s,
        "uncertainty_s": max(fields["uncertainty_s"], abs(shift_s) / 2),
        "polarity": None if leads else fields["polarity"],
    }


def read_s(
    parts: Components, time: float, probability: float, p_time: float, direction: Floats
) -> PickMeasurement:
    """`p_time` and `direction` are those of its P, or minus infinity and `UP`."""
    waves, near = _waves_around(parts, time, min(remode.BEFORE_S, (time - p_time) * _AFTER_P_SHARE))
    shift_s, snr = 0.0, remode.rise(waves, near)
    if parts.has_horizontals and 0 < near < waves.shape[1]:
        shift_s, snr = remode.s_onset(waves, near, direction, parts.rate)
    error_s = math.hypot(classifier_error_s("S", probability), shift_s / 2)
    return PickMeasurement(
        {"time": time + _CRITERION_SHARE * shift_s, "uncertainty_s": error_s, "snr": snr}
    )


def is_growing_s(parts: Components, start: float, end: float) -> bool:
    """Whether motion that has grown between two times lies mostly on the horizontals."""
    ring = parts.rings[0]
    first, onset = ring.index(start - LEAD_S), ring.index(start)
    counts = parts.counts(first, ring.index(end))
    if not parts.has_horizontals or has_gap(counts):
        return False
    waves = filtered(butterworth(*GROWTH_BAND_HZ, parts.rate), parts.ground(counts))
    up, *across = (mean_square(w[onset - first :]) - mean_square(w[: onset - first]) for w in waves)
    return sum(across) > _GROWING_S_RATIO * up


def dominant_frequency_hz(parts: Components, start: float, end: float) -> float | None:
    """Of what the vertical has gained between two times. None if it has gained nothing."""
    ring = parts.rings[0]
    first = ring.index(start - LEAD_S)
    counts, onset = ring.window(first, ring.index(end) + 1)[None], ring.index(start) - first
    if has_gap(counts):
        return None
    (wave,) = filtered(butterworth(*_FREQUENCY_BAND_HZ, parts.rate), counts)
    size, change = (mean_square(w[onset:]) - mean_square(w[:onset]) for w in (wave, np.diff(wave)))
    if min(size, change) <= 0:
        return None
    # A sine's differences are 2 sin(π f / rate) times as large as itself.
    return math.asin(min(math.sqrt(change / size) / 2, 1)) * parts.rate / math.pi


def read_candidate(
    parts: Components, phase: str, time: float, probability: float
) -> PickMeasurement:
    """There are many, so they keep the classifier's time."""
    snr = remode.rise(*_waves_around(parts, time, remode.BEFORE_S))
    return PickMeasurement(
        {"time": time, "uncertainty_s": classifier_error_s(phase, probability), "snr": snr}
    )


def _waves_around(parts: Components, time: float, before_s: float) -> tuple[Floats, int]:
    """Body waves from `before_s` before a time, as far as they have no gap, and its index."""
    ring = parts.rings[0]
    first, near = ring.index(time - LEAD_S), ring.index(time)
    counts = parts.counts(first, ring.index(time + remode.AFTER_S))
    whole = intact(counts, near - first)
    waves = filtered(butterworth(*BODY_BAND_HZ, parts.rate), parts.ground(counts[:, whole]))
    near -= first + whole.start
    start = max(near - max(round(before_s * parts.rate), 2), 0)
    return np.ascontiguousarray(waves[:, start:]), near - start
