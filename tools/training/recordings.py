"""Clips of real data for training. This module also decides which data is held out."""

import csv
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
from scipy import signal

from monitor.core.times import parse_time
from monitor.station.classifier.model import P, S
from tools.training.clip import LABEL_WIDTHS_S, RATE, Clip, Label

NOISE_SETS = ("noise_shake", "noise_hvsrpy", "noise_ruhr")
# The end of the calm part of the Ridgecrest data. That part is used only for validation.
CALM_UNTIL = parse_time("2019-07-04T17:34:30Z")

# The `Clip.completeness` of real data. Analysts pick one earthquake in a record and leave others
# unlabelled. In an aftershock sequence (a "storm") many are unlabelled.
_RECORD_COMPLETENESS, _STORM_COMPLETENESS = 0.6, 0.35
# A model-labelled onset within this time of an analyst's pick is taken to be the same onset.
_SAME_ONSET_S = 0.5
# This is added to the probability of a model-labelled onset, because in an aftershock sequence
# nearly all such onsets are real.
_MODEL_LABEL_BONUS = 0.25
# Every record is extended to this many seconds before its P, by mirroring its noise.
_LEAD_S = 55.0
# This filter removes the microseism, so that a clip's level is that within the classifier's bands.
# `digitiser.py` adds a simulated microseism later.
_HIGH_PASS = signal.butter(2, 0.7, "high", fs=RATE, output="sos")
_PHASES = {"P": P, "S": S}


def is_held_out(file: Path) -> bool:
    """Return whether a noise file is held out of training, as one file in four is.

    The count starts at the second file, so that no held-out file has a training file from the same
    hour.
    """
    return sorted(file.parent.iterdir()).index(file) % 4 == 1


def _read(file: Path, start: float | None = None) -> tuple[Clip, float]:
    """Return a waveform file as an unlabelled clip, and the time of its first sample."""
    stream = obspy.read(str(file)).merge(fill_value="interpolate")
    first = max([start or 0.0, *(trace.stats.starttime.timestamp for trace in stream)])
    stream.trim(obspy.UTCDateTime(first))
    traces = sorted(stream, key=lambda trace: (trace.id[-1] != "Z", trace.id))
    traces = traces if len(traces) == 3 else traces[:1]
    motion = np.zeros((3, min(map(len, traces))))
    for row, trace in zip(motion, traces, strict=False):
        row[:] = trace.data[: len(row)] - trace.data[:10].mean()
    motion = signal.sosfilt(_HIGH_PASS, motion).astype(np.float32)
    return Clip(motion, has_horizontals=len(traces) == 3), traces[0].stats.starttime.timestamp


def _labels(path: Path, key: str) -> dict[str, list[Label]]:
    groups = defaultdict(list)
    for row in csv.DictReader(path.read_text().splitlines()):
        phase, height = _PHASES[row["phase"]], float(row.get("probability", 1)) + _MODEL_LABEL_BONUS
        groups[row[key]].append(
            Label(phase, parse_time(row["time"]), LABEL_WIDTHS_S[phase], min(height, 1))
        )
    return groups


def _since(labels: list[Label], start: float) -> tuple[Label, ...]:
    return tuple(x._replace(time_s=x.time_s - start) for x in labels if x.time_s > start)


def records(data: Path) -> Iterator[Clip]:
    """Yield the single-station records of one earthquake each, with P as the first label."""
    for name, table in (
        ("ncedc_phasenet", "picks.csv"),
        ("ncedc_p_only", "picks.csv"),
        ("stead_sample", "picks_unverified.csv"),
    ):
        for file, labels in _labels(data / name / table, "file").items():
            clip, start = _read(data / name / "waveforms" / file)
            quiet = round((min(labels).time_s - start - 0.3) * RATE)
            added = round(_LEAD_S * RATE) - quiet
            if quiet < RATE:
                continue
            lead = np.pad(
                clip.motion[:, quiet // 4 : quiet], ((0, 0), (added + quiet // 4, 0)), "reflect"
            )
            yield replace(
                clip,
                motion=np.concatenate([lead, clip.motion[:, quiet:]], axis=1),
                labels=_since(sorted(labels), start - added / RATE),
                completeness=(_RECORD_COMPLETENESS, _RECORD_COMPLETENESS * (len(labels) > 1)),
            )


def storm(data: Path) -> Iterator[Clip]:
    """Yield each Ridgecrest station's aftershocks, with analysts' and model-labelled onsets."""
    folder = data / "ridgecrest_continuous"
    by_analysts = _labels(folder / "picks.csv", "station")
    by_model = _labels(folder / "picks_model_labelled.csv", "station")
    for file in sorted((folder / "waveforms").iterdir()):
        station = file.stem.rpartition("_")[2]
        clip, start = _read(file, CALM_UNTIL)
        labels = by_analysts[station] + [
            label
            for label in by_model[station]
            if all(abs(label.time_s - x.time_s) > _SAME_ONSET_S for x in by_analysts[station])
        ]
        yield replace(clip, labels=_since(labels, start), completeness=(_STORM_COMPLETENESS,) * 2)


def noise(data: Path, name: str) -> Iterator[Clip]:
    for file in sorted((data / name / "waveforms").iterdir()):
        if not is_held_out(file):
            yield _read(file)[0]
