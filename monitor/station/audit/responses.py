"""The audit, which checks each channel's stated response against its data and keeps the findings.

It checks the sample rate, the noise level, the agreement between a sensor's components, and the
agreement between co-located sensors. A channel whose data contradicts its response still gives pick
times and polarities, but no amplitudes.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from statistics import median
from typing import Literal, NamedTuple

from monitor.config.processing import PickerSettings
from monitor.core.codes import abridged, matches, station_of
from monitor.core.packet import Packet
from monitor.earth.instruments.epochs import ChannelEpoch
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.instruments.response import Response
from monitor.formats.inventory.gains import gains_differ, is_usual_gain
from monitor.station.audit.colocated import size_ratio
from monitor.station.audit.quiet_level import QuietLevel, Window, measure
from monitor.station.buffers.ring import SampleRing, SampleStore
from monitor.station.dsp.fills import has_fill
from monitor.station.dsp.signals import intact
from monitor.station.limits import LOWEST_RATE_HZ

logger = logging.getLogger(__name__)

Check = Literal["rate", "level", "same-gain", "components", "sensors", "axes"]

# The shortest and the longest window. The first window ends `_SHORTEST_S` after a channel starts,
# and each later one when the channel's age has doubled, up to a limit on their spacing.
_SHORTEST_S, _WINDOW_S = 2.5, 20.0
# The longest interval between windows. After a longer break in the data the findings are dropped,
# because the instrument may have been replaced.
_LONGEST_PAUSE_S = 600.0
# Sample rates within this fraction count as equal, because stated rates are rounded and clocks
# drift.
_SAME_RATE_SHARE = 0.01
# A component is suspect if its gain differs from the others' by this factor. A sensor's components
# seldom differ that much in their noise, and never in their true gains.
COMPONENTS_FACTOR = 5.0
_COMPONENTS = 3
# Co-located sensors agree in amplitude to within this factor, even with nominal responses.
_SENSORS_FACTOR = 3.0


class Finding(NamedTuple):
    """A disagreement between a channel's data and its response, in words.

    `withholds` says whether the channel's amplitudes are withheld. It is false only where the
    disagreement has a clear and harmless explanation.
    """

    text: str
    withholds: bool = True

    def __str__(self) -> str:
        return f"{self.text}, so it gives no amplitudes" if self.withholds else self.text


@dataclass(eq=False, slots=True)
class _Channel:
    """The audit's state and findings for one channel and its stated response."""

    epoch: ChannelEpoch
    response: Response
    ring: SampleRing
    level: QuietLevel
    # The age of the ring at which the next window ends.
    due_s: float = _SHORTEST_S
    window: Window | None = None
    # Whether a co-located sensor has recorded the same motion with about the same amplitude.
    is_confirmed: bool = False
    findings: dict[Check, Finding] = field(default_factory=dict)

    @property
    def contradiction(self) -> str | None:
        return next((f.text for f in self.findings.values() if f.withholds), None)

    @property
    def has_usual_gain(self) -> bool:
        return is_usual_gain(self.response.gain, self.response.derivative)

    def note(self, check: Check, finding: Finding | None) -> None:
        """Record or clear a check's finding.

        Its first wording is kept, so health reports stay stable.
        """
        if finding:
            self.findings.setdefault(check, finding)
        else:
            self.findings.pop(check, None)


class Audit:
    """Checks responses, one station at a time. `inventory` and `settings` may be replaced."""

    def __init__(self, inventory: Inventory, settings: PickerSettings) -> None:
        self.inventory, self.settings = inventory, settings
        self._channels: dict[str, _Channel] = {}
        self._logged: set[tuple[str, Check]] = set()

    def checked(self, epoch: ChannelEpoch) -> ChannelEpoch:
        """Return the epoch, without its response if the data has contradicted that."""
        channel = self._channels.get(epoch.code)
        if channel and channel.findings and channel.response == epoch.response:
            return epoch.contradicted(text) if (text := channel.contradiction) else epoch
        return epoch

    def findings(self) -> dict[Finding, list[str]]:
        """Return each finding with the streams that it is about."""
        return _by_finding(
            (finding, stream)
            for stream, c in self._channels.items()
            for finding in c.findings.values()
        )

    def examine(self, rings: Mapping[str, SampleRing], is_last: bool = False) -> None:
        """Run the checks that are due on one station's rings.

        With `is_last`, also measure a window that ends at the newest sample.
        """
        sensors: dict[str, list[_Channel]] = defaultdict(list)
        for stream, ring in rings.items():
            if channel := self._follow(stream, ring):
                _read_windows(channel, is_last)
                sensors[self.inventory.sensor_of(stream)].append(channel)
        for channels in sensors.values():
            _share_level(channels)
            _compare_components(channels)
        for one, other in combinations(sensors.values(), 2):
            self._compare_sensors(one, other)
        for code, channels in sensors.items() if len(sensors) > 1 else ():
            self._pass_on_to_derived(code, channels)

    def examine_traces(self, traces: Iterable[Packet]) -> None:
        """Run the checks on complete traces of one station's channels. Missing samples are NaN."""
        store, rings = SampleStore(), {}
        for number, trace in enumerate(traces):
            ring = rings[trace.stream] = SampleRing(store, number, trace.start, trace.rate)
            ring.make_room(trace.end - trace.start)
            ring.append(trace)
        self.examine(rings, is_last=True)

    def discard(self, stream: str) -> None:
        self._channels.pop(stream, None)

    def next_due(self, stream: str, time: float) -> float:
        """Return when a stream's next window ends, or its sensor's epoch if that is sooner."""
        channel, end = (
            self._channels.get(stream),
            self.inventory.sensor(self.inventory.sensor_of(stream), time).end,
        )
        return min(end, channel.ring.time(0) + channel.due_s) if channel else end

    def log_new(self, streams: Iterable[str]) -> None:
        """Log the findings on these streams, once for each stream and check."""
        new = {
            (stream, check): finding
            for stream in streams
            if (channel := self._channels.get(stream))
            for check, finding in channel.findings.items()
            if (stream, check) not in self._logged
        }
        self._logged.update(new)
        for finding, own in _by_finding((f, stream) for (stream, _), f in new.items()).items():
            logger.warning("%s: %s", abridged(own), finding)

    def _follow(self, stream: str, ring: SampleRing) -> _Channel | None:
        epoch, channel = self.inventory.channel(stream, ring.end), self._channels.get(stream)
        is_trusted = any(matches(stream, pattern) for pattern in self.settings.trusted_streams)
        if epoch.response is None or ring.rate < LOWEST_RATE_HZ or is_trusted:
            self.discard(stream)
            return None
        if channel and (
            (channel.response, channel.epoch.rate_hz) == (epoch.response, epoch.rate_hz)
            and channel.ring.rate == ring.rate
            and (channel.ring is ring or 0 <= ring.start - channel.ring.end < _LONGEST_PAUSE_S)
        ):
            channel.due_s = channel.due_s if channel.ring is ring else _SHORTEST_S
            channel.epoch, channel.ring = epoch, ring
        else:
            channel = _Channel(epoch, epoch.response, ring, QuietLevel(epoch.response))
            self._channels[stream] = channel
        return channel

    def _compare_sensors(self, first: list[_Channel], second: list[_Channel]) -> None:
        """Compare two co-located sensors. If they disagree, flag the more doubtful one, or both."""
        one, other = (
            next((c for c in own if c.epoch.is_vertical), None) for own in (first, second)
        )
        if not (one and other) or (one.is_confirmed and other.is_confirmed):
            return
        code, time = station_of(one.epoch.code), one.ring.end
        places = {self.inventory.position(code, time, c.epoch.code) for c in (one, other)}
        ratio = size_ratio(
            (one.ring, one.epoch), (other.ring, other.epoch), self.settings.clip_counts
        )
        if len(places) > 1 or ratio is None:
            return
        if (factor := max(ratio, 1 / ratio)) < _SENSORS_FACTOR:
            one.is_confirmed = other.is_confirmed = True
        most_doubt = max(_doubt(one), _doubt(other))
        for channels, own, beside in ((first, one, other), (second, other, one)):
            side = "more" if (ratio > 1) == (own is one) else "less"
            text = f"its sensor shows {factor:.0f} times {side} motion than {beside.epoch.code}"
            is_blamed = not own.is_confirmed and _doubt(own) == most_doubt
            for channel in channels:
                channel.note("sensors", Finding(text) if is_blamed else None)

    def _pass_on_to_derived(self, sensor: str, axes: list[_Channel]) -> None:
        rotation = self.inventory.sensor(sensor, axes[0].ring.end).rotation
        faulty = [axis.epoch.code for axis in axes if axis.contradiction]
        for derived in rotation.derived if rotation else ():
            if channel := self._channels.get(derived.code):
                channel.note("axes", Finding(f"it is made from {faulty[0]}") if faulty else None)


def _by_finding(pairs: Iterable[tuple[Finding, str]]) -> dict[Finding, list[str]]:
    streams = defaultdict(list)
    for finding, stream in pairs:
        streams[finding].append(stream)
    return streams


def _read_windows(channel: _Channel, is_last: bool) -> None:
    ring = channel.ring
    for last in _due_indices(channel, is_last):
        values = ring.window(last - round(_WINDOW_S * ring.rate), last)
        values = values[intact(values[None], len(values) - 1)]
        if len(values) >= int(_SHORTEST_S * ring.rate) and not has_fill(values, ring.rate):
            channel.window = measure(values, ring.rate, ring.time(last), channel.response)
            channel.level.add(channel.window)
            text = channel.level.contradiction
            channel.note("level", Finding(text) if text else None)
            channel.note("rate", _rate_finding(channel.epoch, ring.rate, channel.window))


def _due_indices(channel: _Channel, is_last: bool) -> Iterator[int]:
    """Yield the end index of each window that is due. A window no longer held is moved later."""
    ring = channel.ring
    if (held_s := ring.held_from - ring.time(0)) > 0:
        channel.due_s = max(channel.due_s, held_s + _WINDOW_S)
    while (last := round(channel.due_s * ring.rate)) <= ring.count:
        yield last
        is_settled = channel.window and channel.has_usual_gain and not channel.contradiction
        channel.due_s += min(channel.due_s, _LONGEST_PAUSE_S if is_settled else _WINDOW_S)
    if is_last:
        yield ring.count


def _rate_finding(epoch: ChannelEpoch, rate: float, window: Window) -> Finding | None:
    """Return a finding if the data's sample rate is not the one for which the response is stated.

    A different rate means a different digitiser or setting, unless the data has been resampled.
    """
    if not epoch.rate_hz or math.isclose(epoch.rate_hz, rate, rel_tol=_SAME_RATE_SHARE):
        return None
    text = f"its response is stated for {epoch.rate_hz:g} Hz, but its data comes at {rate:g} Hz"
    is_decimated = math.isclose(
        epoch.rate_hz, round(epoch.rate_hz / rate) * rate, rel_tol=_SAME_RATE_SHARE
    )
    if is_decimated or not window.is_whole_numbers:
        return Finding(f"{text}; it is taken to be resampled, with the same gain", withholds=False)
    return Finding(text)


def _share_level(channels: list[_Channel]) -> None:
    """Flag the components that share an unusual gain with one that failed the noise-level check.

    A gain of 1 is exempt, since the component that failed may simply be dead.
    """
    failed = [channel for channel in channels if "level" in channel.findings]
    for channel in channels:
        is_open = not (channel in failed or channel.has_usual_gain or channel.response.gain == 1)
        alike = [c for c in failed if is_open and not gains_differ(c.response, channel.response)]
        text = alike and f"it has the gain of {alike[0].epoch.code}, whose level contradicts it"
        channel.note("same-gain", Finding(text) if text else None)


def _compare_components(channels: list[_Channel]) -> None:
    """Flag a component whose gain differs greatly from the others' while its counts are similar."""
    gains = [abs(channel.response.gain) for channel in channels]
    if max(gains) < COMPONENTS_FACTOR * min(gains) and not any(c.findings for c in channels):
        return
    levels = [channel.window.acceleration_m_s2 for channel in channels if channel.window]
    if not len(gains) == len(levels) == _COMPONENTS:
        return
    for channel, gain, level in zip(channels, gains, levels, strict=True):
        factor, excess = gain / median(gains), level / median(levels)
        odd_gain, odd_level, odd_counts = (
            abs(math.log(x)) for x in (factor, excess, factor * excess)
        )
        is_odd = odd_gain > math.log(COMPONENTS_FACTOR) and odd_counts < odd_level
        text = f"its gain is {factor:.2g} times that of the other components, with similar counts"
        channel.note("components", Finding(text) if is_odd else None)


def _doubt(vertical: _Channel) -> tuple[bool, bool, bool]:
    """Return the reasons to distrust a sensor, from the strongest down."""
    return (
        not vertical.is_confirmed,
        any(f.withholds for check, f in vertical.findings.items() if check != "sensors"),
        not vertical.has_usual_gain,
    )
