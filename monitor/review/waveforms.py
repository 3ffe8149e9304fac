"""The stored waveforms that a review reads, and the amplitudes in them."""

from collections import defaultdict

import numpy as np

from monitor.archive.continuous.sds import Selection
from monitor.archive.database import Archive
from monitor.archive.splicing import gridded
from monitor.archive.waveforms import find_holdings
from monitor.config import Settings
from monitor.core.packet import Packet
from monitor.core.spans import Span
from monitor.earth.instruments.inventory import Inventory
from monitor.messages import Amplitude
from monitor.network.model.envelope import waves_end_at
from monitor.station.amplitude.amplitudes import LEAD_S, PD_WINDOW_S, Amplitudes
from monitor.station.dsp.signals import bridged
from monitor.station.limits import LOWEST_RATE_HZ

# A channel needs this much data before P, to measure its noise, and ends at a longer gap than this.
_LEAST_LEAD_S, _LONGEST_GAP_S = 3.0, 2.0


def stored_traces(archive: Archive, code: str, span: Span) -> list[Packet]:
    """Return the seismic traces of a station or a stream, with NaN in their gaps."""
    holdings = find_holdings(archive, [(Selection.of(code), span)])
    traces = (gridded(holding.packets(), *span) for holding in holdings)
    return [trace for trace in traces if trace and trace.rate >= LOWEST_RATE_HZ]


def has_data(archive: Archive, stream: str, time: float) -> bool:
    for trace in stored_traces(archive, stream, (time - 1, time + 1)):
        if trace.start <= time < trace.end:
            return bool(np.isfinite(trace.samples[min(trace.index(time), len(trace.samples) - 1)]))
    return False


def measure_amplitudes(
    archive: Archive, inventory: Inventory, settings: Settings, station: str, p: float, s: float
) -> list[Amplitude]:
    """Return the peaks of each sensor that has a response, from P until the waves of S end."""
    sensors, peaks = defaultdict(list), list[Amplitude]()
    for trace in stored_traces(archive, station, (p - LEAD_S, waves_end_at(p, s, 0.0))):
        channel = inventory.channel(trace.stream, p)
        if channel.response and (channel.is_vertical or channel.is_horizontal):
            sensors[inventory.sensor_of(trace.stream), trace.rate].append((channel, trace))
    for (_, rate), own in sensors.items():
        channels, traces = zip(*sorted(own, key=lambda pair: not pair[0].is_vertical), strict=True)
        spans = [_known_span(trace) for trace in traces]
        start, end = max(start for start, _ in spans), min(end for _, end in spans)
        if channels[0].is_vertical and start < p - _LEAST_LEAD_S and end > s + 1:
            rows = [bridged(trace.samples)[trace.index(start) :] for trace in traces]
            counts = np.array([row[: int((end - start) * rate) - 1] for row in rows])
            cuts = [round((time - start) * rate) for time in (p, min(p + PD_WINDOW_S, s))]
            lead, early, rest = map(np.ascontiguousarray, np.split(counts, cuts, axis=1))
            meter = Amplitudes(list(channels), lead, rate, settings.picker.clip_counts)
            meter.extend(early, p_only=True)
            meter.extend(rest, p_only=False)
            peaks += meter.updates("review", p, end, last=True)
    return [peak for peak in peaks if peak.value > 0]


def _known_span(trace: Packet) -> Span:
    """Return the span from a trace's first sample to its last, or to its first long gap."""
    (known,) = np.isfinite(trace.samples).nonzero()
    is_last = np.diff(known, append=np.inf) > _LONGEST_GAP_S * trace.rate
    first, last = (known[0], known[is_last][0] + 1) if len(known) else (0, 0)
    return trace.start + first / trace.rate, trace.start + last / trace.rate
