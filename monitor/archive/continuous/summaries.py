"""Summaries of day files, from which the helicorder and the noise plot are drawn.

A summary file has a fixed layout, in which 0 means no data. The first part holds the minimum and
maximum count of each second, after a high-pass filter has removed the microseisms. The second part
holds the sample rate and the spectrum of each 15-minute segment. A summary is derived from the
stored records alone, so records that arrive late are included too.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from monitor.archive.continuous.index import DayIndex
from monitor.archive.continuous.sds import DayFile
from monitor.archive.splicing import gridded
from monitor.core.packet import Packet
from monitor.core.spans import DAY_S, Span, merged
from monitor.earth.noise import PERIODS_S, SEGMENT_S, spectrum_db
from monitor.kernels.compiled import Floats
from monitor.station.dsp.fills import has_fill
from monitor.station.dsp.signals import bridged, butterworth, filtered_across_gaps
from monitor.station.limits import ABOVE_MICROSEISMS_HZ, HIGHEST_RATE_HZ, LOWEST_RATE_HZ

_VALUE = np.dtype("<f4")
_SECOND_BYTES, _SEGMENT_VALUES = 2 * _VALUE.itemsize, 1 + len(PERIODS_S)
_SPECTRA_OFFSET = DAY_S * _SECOND_BYTES

# The most new data to summarise in one pass, so that a large backlog does not delay other channels.
_PASS_BYTES = 2**21
# The most data to read for one segment. Only a stuck clock, which gives every record the same time,
# can exceed this.
_SEGMENT_BYTES = 2**24
# The time that the high-pass filter needs to settle.
_SETTLE_S = 4.0
# The duration of the longest usual record. Samples this soon after midnight may be in a record of
# the previous day's file.
_CARRY_OVER_S = 60.0
# A segment with more missing samples than this gets no spectrum. A few are allowed, because a
# drifting clock leaves single samples out.
_MOST_MISSING_SAMPLES = 10
# Stored as the maximum of a second whose samples never changed, because 0 would mean no data.
_LEAST_COUNT = 1e-30


class Spectra(NamedTuple):
    """A day's noise spectra, in dB relative to 1 count²/Hz, with a row for each usable segment."""

    starts: Floats
    rates: Floats
    levels_db: Floats


def summarise(file: DayFile) -> bool:
    """Add one pass of new records to the summary and the index, and return whether none remain."""
    index = DayIndex(file, _PASS_BYTES)
    if not index.new_spans:
        return True
    file.summary_path.parent.mkdir(parents=True, exist_ok=True)
    file.summary_path.touch()
    with file.summary_path.open("r+b") as summary:
        for (start, end), trace, is_segment in _new_traces(index):
            summary.seek(round(start - file.start) * _SECOND_BYTES)
            summary.write(_extremes(trace, start, end).astype(_VALUE).tobytes())
            if is_segment and (row := _spectrum(trace.between(start, end))) is not None:
                number = round(start - file.start) // SEGMENT_S
                summary.seek(_SPECTRA_OFFSET + number * _SEGMENT_VALUES * _VALUE.itemsize)
                summary.write(row.astype(_VALUE).tobytes())
    index.save()  # Saved last, so that an interrupted pass is simply repeated.
    return index.is_whole


def day_extremes(file: DayFile) -> Floats:
    """Return the minimum and maximum of each second of the day, with NaN where there is no data.

    The newest records are included even if they have not been summarised yet.
    """
    extremes = _read(file, 0, 2 * DAY_S).reshape(-1, 2)
    for (start, end), trace, _ in _new_traces(DayIndex(file, _PASS_BYTES)):
        extremes[round(start - file.start) : round(end - file.start)] = _extremes(trace, start, end)
    extremes[~extremes.any(axis=1)] = np.nan
    return extremes


def day_spectra(file: DayFile) -> Spectra:
    rows = _read(file, _SPECTRA_OFFSET, DAY_S // SEGMENT_S * _SEGMENT_VALUES)
    rows = rows.reshape(-1, _SEGMENT_VALUES)
    (numbers,) = ((rows[:, 0] >= LOWEST_RATE_HZ) & (rows[:, 0] <= HIGHEST_RATE_HZ)).nonzero()
    return Spectra(
        file.start + SEGMENT_S * numbers.astype(float), rows[numbers, 0], rows[numbers, 1:]
    )


def _read(file: DayFile, offset: int, count: int) -> Floats:
    data = b""
    with suppress(FileNotFoundError), file.summary_path.open("rb") as summary:
        data = os.pread(summary.fileno(), count * _VALUE.itemsize, offset)
    with np.errstate(invalid="ignore"):
        values = np.frombuffer(data.ljust(count * _VALUE.itemsize, b"\0"), _VALUE).astype(float)
    return np.where(np.isinf(values), np.nan, values)  # Only a damaged file holds infinities.


def _new_traces(index: DayIndex) -> Iterator[tuple[Span, Packet, bool]]:
    """Yield each changed time span, its samples, and whether the span is a whole segment.

    The samples begin before the span, so that the high-pass filter can settle.
    """
    file = index.file
    for segment, (start, end) in _changed(index).items():
        # A segment's last sample lies up to one sample interval before the segment's end.
        if is_segment := index.end >= segment + SEGMENT_S - 1 / LOWEST_RATE_HZ:
            start, end = segment, segment + SEGMENT_S
        sources = [index]
        if start - file.start < _CARRY_OVER_S:
            start = file.start
            sources.insert(0, DayIndex(file._replace(day=file.day - 1), _PASS_BYTES))
        packets = [p for s in sources for p in s.packets(start - _SETTLE_S, end, _SEGMENT_BYTES)]
        trace = gridded(packets, start - _SETTLE_S, end)
        if trace and trace.rate >= LOWEST_RATE_HZ:
            yield (start, end), trace, is_segment


def _changed(index: DayIndex) -> dict[float, Span]:
    """Return the span of whole seconds that new records touch in each segment, by segment start."""
    changed: dict[float, Span] = {}
    for start, end in merged(index.new_spans):
        first = max(math.floor(start), int(index.file.start))
        last = min(math.ceil(end), int(index.file.start) + DAY_S)
        for segment in range(first - first % SEGMENT_S, last, SEGMENT_S):
            earliest = changed.get(segment, (max(first, segment),))[0]
            changed[segment] = earliest, min(last, segment + SEGMENT_S)
    return changed


def _extremes(trace: Packet, start: float, end: float) -> Floats:
    sos = butterworth(ABOVE_MICROSEISMS_HZ, None, trace.rate)
    values = np.append(filtered_across_gaps(sos, trace.samples), np.nan)
    firsts = np.ceil((np.arange(start, end) - trace.start) * trace.rate).astype(int)
    firsts = firsts.clip(0, len(values) - 1)
    lows, highs = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
    highs[np.abs(highs) < _LEAST_COUNT] = _LEAST_COUNT
    return np.asarray(np.nan_to_num(np.column_stack([lows, highs])))


def _spectrum(segment: Packet) -> Floats | None:
    """Return the sample rate followed by the spectrum, or None if the segment has gaps or fill."""
    if SEGMENT_S * segment.rate - np.isfinite(segment.samples).sum() > _MOST_MISSING_SAMPLES:
        return None
    if has_fill(samples := bridged(segment.samples), segment.rate):
        return None
    return np.append(segment.rate, spectrum_db(samples, segment.rate))
