"""Measurement of a pick's fields from the samples around its onset.

The fields are the refined time, its uncertainty and the signal-to-noise ratio, and for P also the
polarity, the dominant frequency and the direction of motion. P is timed with the Akaike information
criterion (AIC) of `dsp/onset.py`, and S with the REMODE filter of `remode.py`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from monitor.config.processing import OnsetMethod
from monitor.kernels.compiled import Floats
from monitor.station.classifier.peaks import Peak
from monitor.station.dsp.artefacts import ONSET_LEAD_S, Artefact, Doubt, onset_artefact
from monitor.station.dsp.onset import GROWTH_BAND_HZ, Onset, refined_onset, timing_error_s
from monitor.station.dsp.signals import butterworth, filtered, has_gap, intact, mean_square
from monitor.station.ingest.components import Components
from monitor.station.limits import BODY_BAND_HZ
from monitor.station.picking import remode
from monitor.station.picking.polarization import band_onset, first_swing, read_motion, split_bands

# How much data is read before an onset, and the most that is read after it.
LEAD_S, _AFTER_S = 2.5, 1.0
UP = np.array([1.0, 0.0, 0.0])

# The multi-band onset (see `polarization.band_onset`) is searched for from this long before the
# AIC's.
_BANDS_LOOK_BACK_S = 0.2
# In the `combined` method, the multi-band onset is used only if it leads the AIC's by more than
# this.
_BANDS_LEAD_S = 0.05
# A growth is S if the energy that it adds to the two horizontals together is this many times what
# it adds to the vertical. Through scattering, a regional P reaches up to half of this ratio.
_GROWING_S_RATIO = 6.0
# The noise window before S covers at most this fraction of the S-P time, to exclude the P pulse.
_AFTER_P_SHARE = 2 / 3
# The band in which the dominant frequency is measured. It lies above the microseism, and is wide
# enough to tell a distant earthquake's P from a near one's.
_FREQUENCY_BAND_HZ = 0.7, 30.0
# The weight of REMODE's onset in the time of an S pick. The rest goes to the classifier's time. The
# two are averaged because their errors differ in kind.
_CRITERION_SHARE = 0.5


class PickMeasurement(NamedTuple):
    """A pick's fields, and a unit vector along its P motion, which is straight up if unknown."""

    fields: dict[str, Any]
    direction: Floats = UP


def vertical_fields(onset: Onset, sign: float) -> dict[str, Any]:
    """Return the fields that need only the vertical.

    `sign` is -1 if its counts are positive down.
    """
    return {**onset.timing._asdict(), "polarity": onset.polarity(sign)}


def artefact_at(
    parts: Components, phase: str, time: float, until: float
) -> Artefact | Doubt | None:
    """Check an onset for artefacts: on the vertical for P, and on the loudest component for S."""
    ring = parts.rings[0]
    counts = parts.counts(ring.index(time - ONSET_LEAD_S), ring.index(until))
    row = 0 if phase == "P" else np.abs(np.diff(counts)).max(axis=1).argmax()
    return onset_artefact(counts[row], ring.rate)


def read_p(parts: Components, peak: Peak, method: OnsetMethod) -> PickMeasurement | None:
    """Measure a P onset near the classifier's peak. Return None if a gap hides the onset."""
    ring, rate = parts.rings[0], parts.rate
    last = ring.index(min(peak.decided_at, peak.time + _AFTER_S)) + 1
    if (onset := refined_onset(ring, peak.time, peak.spread_s, last)) is None:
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
    """Return the fields that change if P is moved by `shift_s`, to the multi-band onset.

    The multi-band onset tends to be late, so the `combined` method uses it only if it leads the
    AIC's.
    """
    leads = shift_s < -_BANDS_LEAD_S
    if not leads and method == "combined":
        return {}
    return {
        "time": fields["time"] + shift_s,
        "uncertainty_s": max(fields["uncertainty_s"], abs(shift_s) / 2),
        "polarity": None if leads else fields["polarity"],
    }


def read_s(parts: Components, peak: Peak, p_time: float, direction: Floats) -> PickMeasurement:
    """Measure an S onset near the classifier's peak.

    `p_time` and `direction` are those of the preceding P, or minus infinity and `UP` if there is
    none.
    """
    time = peak.time
    waves, near = _waves_around(parts, time, min(remode.BEFORE_S, (time - p_time) * _AFTER_P_SHARE))
    shift_s, snr = 0.0, remode.rise(waves, near)
    if parts.has_horizontals and 0 < near < waves.shape[1]:
        shift_s, snr = remode.s_onset(waves, near, direction, parts.rate)
    error_s = timing_error_s("S", peak.spread_s, shift_s, parts.rate)
    return PickMeasurement(
        {"time": time + _CRITERION_SHARE * shift_s, "uncertainty_s": error_s, "snr": snr}
    )


def is_growing_s(parts: Components, start: float, end: float) -> bool:
    """Return whether motion that has grown between two times lies mostly on the horizontals."""
    ring = parts.rings[0]
    first, onset = ring.index(start - LEAD_S), ring.index(start)
    counts = parts.counts(first, ring.index(end))
    if not parts.has_horizontals or has_gap(counts):
        return False
    waves = filtered(butterworth(*GROWTH_BAND_HZ, parts.rate), parts.ground(counts))
    up, *across = (mean_square(w[onset - first :]) - mean_square(w[: onset - first]) for w in waves)
    return sum(across) > _GROWING_S_RATIO * up


def dominant_frequency_hz(parts: Components, start: float, end: float) -> float | None:
    """Return the dominant frequency of the vertical between two times, after subtracting the noise.

    Return None if there is a gap, or no energy above the noise.
    """
    ring = parts.rings[0]
    first = ring.index(start - LEAD_S)
    counts, onset = ring.window(first, ring.index(end) + 1)[None], ring.index(start) - first
    if has_gap(counts):
        return None
    (wave,) = filtered(butterworth(*_FREQUENCY_BAND_HZ, parts.rate), counts)
    size, change = (mean_square(w[onset:]) - mean_square(w[:onset]) for w in (wave, np.diff(wave)))
    if min(size, change) <= 0:
        return None
    # Differencing a sine of frequency f multiplies its amplitude by 2 sin(π f / rate).
    return math.asin(min(math.sqrt(change / size) / 2, 1)) * parts.rate / math.pi


def read_candidate(parts: Components, peak: Peak) -> PickMeasurement:
    """Measure a candidate. It keeps the classifier's time, as there are too many to refine."""
    snr = remode.rise(*_waves_around(parts, peak.time, remode.BEFORE_S))
    return PickMeasurement({"time": peak.time, "uncertainty_s": peak.spread_s, "snr": snr})


def _waves_around(parts: Components, time: float, before_s: float) -> tuple[Floats, int]:
    """Return the motion around `time` in the body-wave band, and the index of `time` in it.

    The motion starts `before_s` earlier, and is cut short at the nearest gap on each side.
    """
    ring = parts.rings[0]
    first, near = ring.index(time - LEAD_S), ring.index(time)
    counts = parts.counts(first, ring.index(time + remode.AFTER_S))
    whole = intact(counts, near - first)
    waves = filtered(butterworth(*BODY_BAND_HZ, parts.rate), parts.ground(counts[:, whole]))
    near -= first + whole.start
    start = max(near - max(round(before_s * parts.rate), 2), 0)
    return np.ascontiguousarray(waves[:, start:]), near - start
