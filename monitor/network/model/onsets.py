"""The likelihood of the stations' onsets and silences under one local source, against clutter.

A phase leaves an onset with a probability that grows with its expected signal-to-noise ratio. So
the source's size is part of the likelihood: a clear pick implies a size, at which a silent station
nearby is improbable. Each phase at each station contributes the likelihood ratio

    1 - p + p (density of the residual) (ratio of the onset's features) / (rate of clutter)

where p is that probability. The source's evidence is the logarithm of their product, at the size
that makes it largest.
"""

import math
from typing import NamedTuple

import numpy as np

from monitor.kernels.compiled import (
    Floats,
    Integers,
    Records,
    allocating_kernel,
    exact_kernel,
    kernel,
    kernel_part,
)
from monitor.network.model import fitted
from monitor.network.model.envelope import LN_DECADE, MAGNITUDES, SLOPES, peak_level, s_passed_at
from monitor.network.model.records import NONE, P, S

TAIL_ORDER = 5.0
"""The degrees of freedom of Student's t, which the model uses for every residual."""

MAX_RESIDUAL_S = 6.0
"""No onset further than this from a predicted time is compared with it."""

B_VALUE = 1.0
"""The slope of the Gutenberg-Richter law."""

WEIGHED_STATIONS = 48
"""How many of the nearest stations decide a source's size, and count when they are silent."""

# An onset is compared with a phase within this many standard errors.
_MAX_SIGMAS = 4.5
_SIZES = MAGNITUDES[::2].copy()
_RARITIES = np.exp(-B_VALUE * LN_DECADE * _SIZES)
# One earthquake in twenty has S far weaker or stronger than its P implies, or picks of only one.
_UNEQUAL_PHASES_COST = 3.0
# An S onset is reported up to this long after the station's progress has passed it.
_S_DELAY_S = 1.5
# A pick stays with its source while chance is at most this much likelier, as the fit may improve.
_PICK_TOLERANCE = 2.0
# The share of back-azimuths that point to their source. The others are scattered or turned.
_TRUE_BACKAZIMUTH_SHARE = 0.7
_LOG_SQRT_TWO_PI = math.log(2 * math.pi) / 2

# Clutter is counted over this time, and is more frequent for about this long after a pick.
CLUTTER_WINDOW_S, AFTER_PICK_S = 300.0, 6.0
# Two pickers, or a second look at a candidate, time the same onset to within this.
SAME_ONSET_S = 0.2
# The cost of taking an onset for the other phase: without the classifier's label, and with it.
_RELABEL_COSTS = 2.5, 6.5
# The features of an onset that lacks them, and the ratio beyond which an onset is simply clear.
_USUAL_PROBABILITY, _USUAL_SNR, CLEAR_SNR = 0.88, 4.5, 12.0


class Prediction(NamedTuple):
    """What a source predicts. A slot of times or variances is twice the station plus the phase."""

    times: Floats
    variances_s2: Floats
    distances_km: Floats
    backazimuths_deg: Floats
    nearest_first: Integers
    depth_km: float


@exact_kernel
def clutter_terms(onsets: Records, latest: int, row: int) -> tuple[float, float, float]:
    """Count the station's recent unexplained onsets: those of a row's kind, picks, and candidates.

    The last two fade with their age. `latest` is the row of the station's last onset. One within
    the row's own time error is the same onset, and is not counted.
    """
    onset, count, picks, candidates = onsets[row], 0.0, 0.0, 0.0
    same_s = max(SAME_ONSET_S, np.sqrt(onset.variance_s2))
    while latest != NONE and onsets[latest].time > onset.time - CLUTTER_WINDOW_S:
        other = onsets[latest]
        age_s = onset.time - other.time
        if age_s > same_s and other.owner == NONE:
            count += other.is_pick == onset.is_pick and other.phase == onset.phase
            picks += np.exp(-age_s / AFTER_PICK_S) * other.is_pick
            candidates += np.exp(-age_s / AFTER_PICK_S) * (1 - other.is_pick)
        latest = other.earlier
    return count, picks, candidates


def features(probability: float | None, snr: float | None) -> tuple[float, float, float]:
    """Return the terms that `fitted.FEATURE_WEIGHTS` multiply."""
    return 1.0, probability or _USUAL_PROBABILITY, math.log10(min(snr or _USUAL_SNR, CLEAR_SNR))


def onset_weights(
    kind: int, probability: float | None, snr: float | None, clutter: tuple[float, ...]
) -> tuple[float, float]:
    """Return an onset's weight as the phase of its label, and as the other phase.

    `kind` is its row in the fitted tables. `clutter` has its `clutter_terms` and its station's
    `s_activity`.
    """
    rate = sum(map(float.__mul__, fitted.CLUTTER_RATES[kind], (1.0, *clutter)))
    ratio = sum(map(float.__mul__, fitted.FEATURE_WEIGHTS[kind], features(probability, snr)))
    weight = ratio - math.log(rate)
    return weight, weight - _RELABEL_COSTS[probability is not None]


@kernel
def log_density(residual_s: float, variance_s2: float) -> float:
    """Return the log density of a residual, or minus infinity if it is too large to compare."""
    squared = residual_s**2 / variance_s2
    if squared > _MAX_SIGMAS**2 or abs(residual_s) > MAX_RESIDUAL_S:
        return -np.inf
    tail = (TAIL_ORDER + 1) / 2 * np.log1p(squared / TAIL_ORDER)
    return float(-_LOG_SQRT_TWO_PI - np.log(variance_s2) / 2 - tail)


@kernel_part
def _direction_ratio(measured_deg: float, error_deg: float, expected_deg: float) -> float:
    sigmas = ((measured_deg - expected_deg + 180) % 360 - 180) / error_deg
    pointing = 360 / error_deg * np.exp(-(sigmas**2) / 2 - _LOG_SQRT_TWO_PI)
    return float(np.log(1 + _TRUE_BACKAZIMUTH_SHARE * (pointing - 1)))


@exact_kernel
def price(onsets: Records, row: int, available: Integers) -> float:
    """Return what taking an onset costs its owner: nothing, if that is one of the `available`."""
    owner = onsets[row].owner
    for n in range(len(available)):
        owner = NONE if owner == available[n] else owner
    return 0.0 if owner == NONE else max(onsets[row].worth, 0.0) + _PICK_TOLERANCE + 1


@allocating_kernel
def match(
    stations: Records, onsets: Records, predicted: Prediction, available: Integers, least_s: float
) -> tuple[Integers, Floats, Floats]:
    """Return each slot's best onset or NONE, its log ratio if the phase is detected, and its price.

    A station's S must follow its P by `least_s`.
    """
    rows = np.full(len(predicted.times), NONE)
    ratios, prices = np.full(len(rows), -np.inf), np.zeros(len(rows))
    for index in range(len(rows) // 2):
        row, first = stations[index].latest_onset, 2 * index
        while row != NONE and onsets[row].time > predicted.times[first] - MAX_RESIDUAL_S:
            onset = onsets[row]
            for phase in range(2):
                slot = first + phase
                variance = predicted.variances_s2[slot] + onset.variance_s2
                ratio = log_density(onset.time - predicted.times[slot], variance)
                if ratio > -np.inf:
                    ratio += onset.weights[phase]
                    if phase == P and onset.backazimuth_error_deg > 0:
                        direction = onset.backazimuth_deg, onset.backazimuth_error_deg
                        ratio += _direction_ratio(*direction, predicted.backazimuths_deg[index])
                    cost = price(onsets, row, available)
                    if ratio - cost > ratios[slot] - prices[slot]:
                        rows[slot], ratios[slot], prices[slot] = row, ratio, cost
            row = onset.earlier
        p, s = rows[first], rows[first + 1]
        if p != NONE and s != NONE and onsets[s].time - onsets[p].time <= least_s:
            loser = first + int(ratios[first] >= ratios[first + 1])
            rows[loser], ratios[loser] = NONE, -np.inf
    return rows, ratios, prices


@kernel
def detection_probability(phase: int, log_snr: float) -> float:
    odds_against = np.exp((fitted.DETECTION_MIDPOINTS[phase] - log_snr) / fitted.DETECTION_WIDTH)
    return float(fitted.DETECTION_LIMIT / (1 + odds_against))


@exact_kernel
def s_activity(p: float, s: float, passed_at: float, log_snr: float, time: float) -> float:
    """Return how fully a time lies in a source's S waves, which set off onsets of their own."""
    is_within = s - (s_passed_at(p, s) - s) / 2 < time < passed_at and time > p
    return detection_probability(S, log_snr - 1) if is_within else 0.0


@kernel_part
def _snr_fit(measured: float, expected: float) -> float:
    """Return how well a pick's log10 signal-to-noise ratio fits the expected one: 1 on average."""
    excess = expected - fitted.LOG_SNR_KNEE
    usual = fitted.FAINT_LOG_SNR + (excess + np.sqrt(excess**2 + fitted.FAINT_LOG_SNR)) / 2
    squared = ((measured - usual) / (fitted.LOG_SNR_SCATTER * usual)) ** 2
    return float(np.sqrt(2) / (1 + squared / TAIL_ORDER) ** 2)


@allocating_kernel
def weigh(
    stations: Records,
    onsets: Records,
    predicted: Prediction,
    levels: Floats,
    rows: Integers,
    ratios: Floats,
    prices: Floats,
) -> tuple[float, float, Floats, Floats]:
    """Return a source's evidence and size, and by slot each onset's worth and its probability.

    `levels` are the stations' masking levels, and the rest is from `match`. A slot in `rows` is
    cleared if its onset is likelier clutter, or is worth more to another source. The probability is
    0 where a station has not been watching. Only the best station of a group adds evidence.
    """
    order, count = predicted.nearest_first, len(predicted.nearest_first)
    best_of_group, gains = np.full(len(stations), NONE), np.zeros(count)
    for index in order:
        for slot in range(2 * index, 2 * index + 2):
            gains[index] += max(ratios[slot] - prices[slot], 0.0)
        best = best_of_group[stations[index].group]
        if best == NONE or gains[index] > gains[best]:
            best_of_group[stations[index].group] = index

    # The expected log10 signal-to-noise ratio at size 0, where a slot says anything.
    bases = np.full(len(rows), np.nan)
    curves, evidence = np.ones((2, len(_SIZES))), 0.0
    for n in range(count):
        index = order[n]
        station, is_near = stations[index], n < WEIGHED_STATIONS
        for phase in range(2):
            slot, row = 2 * index + phase, rows[2 * index + phase]
            time, slack_s = predicted.times[slot], np.sqrt(predicted.variances_s2[slot])
            seen_until = station.watched_until - phase * _S_DELAY_S - slack_s
            if row == NONE and not station.watched_from < time < seen_until:
                continue
            distance_km = np.hypot(predicted.distances_km[index], predicted.depth_km)
            bases[slot] = peak_level(phase, 0.0, distance_km) - levels[index]
            if is_near and best_of_group[station.group] == index:
                gain = np.exp(ratios[slot] - prices[slot])
                evidence += np.log1p(gain)
                for k in range(len(_SIZES)):
                    expected = bases[slot] + SLOPES[phase] * _SIZES[k]
                    p, fit = detection_probability(phase, expected), 1.0
                    if phase == P and row != NONE and onsets[row].log_snr > 0:
                        fit = _snr_fit(onsets[row].log_snr, expected)
                    curves[phase, k] *= (1 - p + p * fit * gain) / (1 + gain)

    both, apart = curves[P] * curves[S], curves[P].max() * curves[S].max()
    size = _SIZES[(both * _RARITIES).argmax()]
    evidence += np.log(max(both.max(), apart * np.exp(-_UNEQUAL_PHASES_COST)))

    # The farther stations count out to where they add most, as the envelope is least sure there.
    worths, probabilities, far, best_far = np.zeros(len(rows)), np.zeros(len(rows)), 0.0, 0.0
    for n in range(count):
        for phase in range(2):
            index = order[n]
            slot, row = 2 * index + phase, rows[2 * index + phase]
            if np.isnan(bases[slot]):
                continue
            p = detection_probability(phase, bases[slot] + SLOPES[phase] * size)
            if n < WEIGHED_STATIONS:
                probabilities[slot] = p
            elif best_of_group[stations[index].group] == index:
                far += np.log(1 - p + p * np.exp(ratios[slot] - prices[slot]))
                best_far = max(best_far, far)
            if row != NONE:
                worth = ratios[slot] + min(np.log(2 * p), 0.0)
                is_tolerated = onsets[row].is_pick and onsets[row].phase == phase
                if worth - prices[slot] > -_PICK_TOLERANCE * is_tolerated:
                    worths[slot] = worth
                else:
                    rows[slot] = NONE
    return evidence + best_far, size, worths, probabilities
