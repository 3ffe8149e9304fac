"""Clips of real data for training. This module also decides which data is never trained on."""

import csv
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import obspy
from scipy import signal

from monitor.core.times import parse_time
from monitor.station.classifier.model import P, S
from tools.training.clip import RATE, Clip, Label, resampled

NOISE_SETS = ("noise_hvsrpy", "noise_ruhr", "noise_shake", "noise_urban_nz")
SEQUENCE_SET = "ridgecrest_continuous"
# The sets in which events can be located. Each has a file in `MODEL_LABELS`.
NETWORK_SETS = (
    *(SEQUENCE_SET, "corinth_2010", "geothermal_kj", "nz_alpine", "pnw_blasts"),
    *("large_anchorage", "large_byron", "large_dapu", "large_hawaii", "large_monte_cristo"),
    *("large_pleasant_hill", "large_ridgecrest", "large_samos_regional"),
)
# Weiyuan is left out, because its licence is non-commercial and the weights' licence is not.
EARTHQUAKE_SETS = ("ncedc_p_only", "ncedc_phasenet", "stead_sample", *NETWORK_SETS)
# Each fold of the cross-validation leaves out one site's noise and one region's earthquakes.
FOLDS = {
    "new_zealand": ("noise_urban_nz", "nz_alpine"),
    "southern_california": ("noise_hvsrpy", SEQUENCE_SET, "large_ridgecrest"),
    "northern_california": (
        *("noise_ruhr", "ncedc_phasenet", "ncedc_p_only"),
        *("large_byron", "large_pleasant_hill"),
    ),
    "greece": ("noise_shake", "corinth_2010", "large_samos_regional"),
}
MODEL_LABELS = Path(__file__).with_name("labels")
# The end of the calm part of the Ridgecrest data. That part is used only for validation.
CALM_UNTIL = parse_time("2019-07-04T17:34:30Z")
# How long before the visible onsets a set's picks lie, according to its description.
EARLY_PICKS_S = {"nz_alpine": 0.115}

# The `Clip.completeness` of real earthquakes. Analysts pick one earthquake in a record and leave
# others unlabelled, and in an aftershock sequence many are unlabelled.
_RECORD_COMPLETENESS, _SEQUENCE_COMPLETENESS = 0.6, 0.4
# Labels from two tables are of the same onset if they are this close.
_SAME_ONSET_S = 0.5
# Every record is extended to this many seconds before its P, by mirroring its noise.
_LEAD_S = 55.0
# The noise before an earthquake is also a clip by itself, if the record has this much of it.
_LEAST_NOISE_S = 20.0
# This filter removes the microseism, so that a clip's level is that within the classifier's bands.
# `digitiser.py` adds a simulated microseism later.
_HIGH_PASS = signal.butter(2, 0.7, "high", fs=RATE, output="sos")
_PHASES = {"P": P, "S": S}


def _sensors(data: Path, name: str) -> Iterator[tuple[str, Clip, float]]:
    """Yield each sensor of each file: its station, its unlabelled clip, and the clip's start."""
    for file in sorted((data / name / "waveforms").iterdir()):
        stream = obspy.read(str(file)).merge(fill_value="interpolate")
        for vertical in stream.select(component="Z").sort():
            traces = sorted(
                stream.select(id=vertical.id[:-1] + "?"), key=lambda t: t is not vertical
            )
            traces = traces if len(traces) == 3 else traces[:1]
            start = max(trace.stats.starttime for trace in traces)
            start = max(start, obspy.UTCDateTime(CALM_UNTIL)) if name == SEQUENCE_SET else start
            rows = [trace.slice(start).data.astype(float) for trace in traces]
            motion = np.zeros((3, min(map(len, rows))))
            motion[: len(rows)] = [row[: motion.shape[1]] - row[:10].mean() for row in rows]
            ratio = Fraction(RATE / vertical.stats.sampling_rate).limit_denominator(100)
            motion = signal.sosfilt(_HIGH_PASS, resampled(motion, *ratio.as_integer_ratio()))
            clip = Clip(motion.astype(np.float32), has_horizontals=len(rows) == 3)
            yield vertical.stats.station, replace(clip, sets=frozenset([name])), start.timestamp


def _labels(data: Path, name: str) -> dict[str, list[Label]]:
    """Return a set's labels by station, with times in seconds since 1970.

    The analysts' come first. Then come onsetd's and PhaseNet's, for the onsets that are still left.
    """
    by_analysts = [data / name / table for table in ("picks.csv", "picks_unverified.csv")]
    by_models = [MODEL_LABELS / f"{name}.csv", data / name / "picks_model_labelled.csv"]
    labels: dict[str, list[Label]] = defaultdict(list)
    for path in filter(Path.exists, by_analysts + by_models):
        known = {station: np.array([x.time_s for x in own]) for station, own in labels.items()}
        for row in csv.DictReader(path.read_text().splitlines()):
            time = parse_time(row["time"]) + EARLY_PICKS_S.get(name, 0) * (path in by_analysts)
            if np.all(np.abs(known.get(row["station"], np.inf) - time) > _SAME_ONSET_S):
                label = Label(_PHASES[row["phase"]], time, float(row.get("probability", 1)))
                labels[row["station"]].append(label)
    return labels


def earthquakes(data: Path, name: str) -> Iterator[Clip]:
    """Yield each sensor's labelled clips. Outside an aftershock sequence, the first label is P."""
    labels = _labels(data, name)
    for station, clip, start in _sensors(data, name):
        shifted = (label._replace(time_s=label.time_s - start) for label in labels[station])
        own = sorted((x for x in shifted if 0 < x.time_s < clip.length_s), key=lambda x: x.time_s)
        if own and name == SEQUENCE_SET:
            yield replace(clip, labels=tuple(own), completeness=(_SEQUENCE_COMPLETENESS,) * 2)
        elif own and own[0].phase == P and own[0].time_s > 1.3:
            has_s = any(label.phase == S for label in own)
            completeness = _RECORD_COMPLETENESS, _RECORD_COMPLETENESS * has_s
            yield _with_lead(replace(clip, labels=tuple(own), completeness=completeness))


def _with_lead(clip: Clip) -> Clip:
    quiet = round((clip.labels[0].time_s - 0.3) * RATE)
    added = max(round(_LEAD_S * RATE) - quiet, 0)
    settled = min(quiet // 4, round(2 * RATE))
    lead = np.pad(clip.motion[:, settled:quiet], ((0, 0), (added + settled, 0)), "reflect")
    return replace(
        clip,
        motion=np.concatenate([lead, clip.motion[:, quiet:]], axis=1),
        labels=tuple(x._replace(time_s=x.time_s + added / RATE) for x in clip.labels),
        noise_s=quiet / RATE,
    )


def noise(data: Path, name: str) -> list[Clip]:
    return [clip for _, clip, _ in _sensors(data, name)]


def noise_before(clips: list[Clip]) -> Iterator[Clip]:
    """Yield the three-component noise that precedes earthquakes, which comes from many sites."""
    for clip in clips:
        if clip.has_horizontals and clip.noise_s >= _LEAST_NOISE_S:
            motion = clip.motion[:, : round((clip.labels[0].time_s - 3) * RATE)]
            yield replace(
                clip,
                motion=np.pad(motion, ((0, 0), (round(_LEAD_S * RATE), 0)), "reflect"),
                labels=(),
                completeness=(_RECORD_COMPLETENESS,) * 2,
            )
