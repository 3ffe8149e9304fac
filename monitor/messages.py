"""The types of all the messages that onsetd publishes.

The same JSON goes to MQTT and to `--jsonl`. Each message is complete in itself, and replaces any
message with the same `id` and a lower revision.

>>> parse('{"type": "status", "id": "s", "instance": "north", "state": "online"}').topic
'status/north'
"""

from functools import cache
from typing import Annotated, Any, ClassVar, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    TypeAdapter,
    ValidationError,
    WithJsonSchema,
)

from monitor.core import codes
from monitor.core.event_types import EventType
from monitor.core.times import format_time, parse_time
from monitor.errors import OnsetdError

__all__ = [
    "Alert",
    "Amplitude",
    "Arrival",
    "Candidate",
    "Change",
    "Event",
    "Fault",
    "Health",
    "Mechanism",
    "Message",
    "Peak",
    "Pick",
    "PickChange",
    "Progress",
    "Recorder",
    "Recording",
    "Review",
    "Shaking",
    "Site",
    "StationMagnitude",
    "StationShaking",
    "Status",
    "Trigger",
    "parse",
]

EARLIEST_TIME, LATEST_TIME = -4e9, 2e11
_Seconds = Annotated[float, Field(ge=EARLIEST_TIME, le=LATEST_TIME)]
# Values are rounded when a message is made, so that passing through the broker does not change
# them. A locator on another machine then gets the same results as one in the picker's process.
Time = Annotated[
    _Seconds,
    BeforeValidator(lambda value: parse_time(value) if isinstance(value, str) else value),
    AfterValidator(lambda value: round(value, 6)),
    PlainSerializer(format_time, return_type=str, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time", "pattern": "Z$"}),
]
Number = Annotated[float, AfterValidator(lambda value: float(f"{value:.5g}"))]
Ratio = Annotated[float, Field(ge=0), AfterValidator(lambda value: float(f"{value:.5g}"))]
Probability = Annotated[float, Field(ge=0, le=1), AfterValidator(lambda value: round(value, 2))]
Intensity = Annotated[float, Field(ge=1, le=12), AfterValidator(lambda value: round(value, 1))]
Degrees = Annotated[float, AfterValidator(lambda value: round(value, 5))]
Id = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,160}$")]
Stream = Annotated[str, Field(pattern=f"^{codes.STREAM}$", description="NET.STA.LOC.CHA")]
Station = Annotated[str, Field(pattern=f"^{codes.STATION}$", description="NET.STA")]
DecidedAt = Annotated[Time, Field(description="Time of the newest sample that the decision used")]
LowerBound = Annotated[
    bool,
    Field(
        description="The true magnitude may be larger, because the rupture may still be going on, "
        "the scale saturates, or nearby stations clipped"
    ),
]
Method = Literal["single-station", "three-station", "network"]
Phase = Literal["P", "S"]
Polarity = Literal["up", "down"]
Alternative = Literal["noise", "distant", "later-phase", "fault"]


def _about(description: str) -> Any:
    """Return an optional field, which is null when its value is unknown."""
    return Field(default=None, description=description)


class _Part(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
        json_schema_serialization_defaults_required=True,
    )


class Message(_Part):
    retained: ClassVar[bool] = False

    type: str
    id: Id = Field(
        description="Identifies what the message is about. It is derived from the content"
    )
    revision: int = Field(
        default=1,
        ge=0,
        lt=2**63,
        description="A higher revision replaces a lower one of the same `id`",
    )
    late: bool = Field(
        default=False,
        description="Sent more than `late_after_s` after `decided_at`, or for an alert, issued "
        "that long after the shaking",
    )

    @property
    def topic(self) -> str:
        """The MQTT topic, without the `mqtt.prefix` before it."""
        return f"{self.type}/{self.id}"


class _OfStream(Message):
    stream: Stream
    decided_at: DecidedAt

    @property
    def station(self) -> str:
        return codes.station_of(self.stream)

    @property
    def topic(self) -> str:
        return f"{self.type}/{self.station.replace('.', '/')}"


class _OfStation(Message):
    station: Station

    @property
    def topic(self) -> str:
        return f"{self.type}/{self.station.replace('.', '/')}"


class Trigger(_OfStream):
    """An onset detected on a vertical channel. It is confirmed or retracted within about 1 s."""

    type: Literal["trigger"] = "trigger"
    state: Literal["triggered", "confirmed", "retracted"]
    time: Time = Field(description="Estimated time of the onset")
    method: str = Field(description="The `trigger.method` in use")
    ratio: Ratio = Field(
        description="Amplitude over the preceding noise, in the band where that ratio is largest"
    )
    slope: Number = Field(description="Slope of log10(ratio) against log10(frequency)")
    score: Number = Field(description="The trigger method's score, which passed the threshold")
    threshold: Number = Field(
        description="The threshold in force, including any rise after false triggers"
    )
    reason: str | None = _about("Why the trigger was retracted")
    emergent: bool = Field(
        default=False,
        description="A slowly growing signal caused the trigger. `ratio`, `score` and `threshold` "
        "then refer to the slow ratio, and `time` may be seconds in the past",
    )
    primed: bool = Field(
        default=False,
        description="The threshold was lowered, because another station's trigger or an event made "
        "a P wave likely. Such a trigger is no independent evidence of an earthquake",
    )


class Pick(_OfStream):
    """The onset of a P or S wave. A P pick is revised once the horizontals have arrived."""

    type: Literal["pick"] = "pick"
    state: Literal["valid", "retracted"] = "valid"
    phase: Phase
    time: Time = Field(description="Time of the onset")
    uncertainty_s: Number = Field(gt=0, description="Standard error of the time")
    snr: Ratio | None = _about(
        "Signal-to-noise ratio: the amplitude after the onset over that before it"
    )
    polarity: Polarity | None = _about("First motion of the ground, or null if it is unclear")
    backazimuth_deg: Number | None = _about("Direction towards the source, clockwise from north")
    backazimuth_error_deg: Number | None = _about("Standard error of the back-azimuth")
    incidence_deg: Number | None = _about("Angle of the ground motion from the vertical")
    incidence_error_deg: Number | None = _about("Standard error of the angle of incidence")
    rectilinearity: Number | None = _about(
        "How linear the particle motion is, from 0 (no preferred direction) to 1 (along a line)"
    )
    first_swing_up_counts: Number | None = _about("Upward component of the first swing of P")
    first_swing_north_counts: Number | None = _about("Northward component of the first swing of P")
    first_swing_east_counts: Number | None = _about("Eastward component of the first swing of P")
    trigger_id: Id | None = _about("The trigger that led to this pick, if any")
    p_pick_id: Id | None = _about("For an S pick, the P pick that it follows")
    reason: str | None = _about("Why the pick was retracted")
    probability: Probability | None = _about(
        "The classifier's probability that this phase began within 0.4 s of `time`. Null if the "
        "onset grew too slowly for the classifier"
    )
    frequency_hz: Number | None = _about("Dominant frequency of P on the vertical, as recorded")


class Amplitude(_OfStream):
    """The peak ground motion after a P pick. It is revised while the peak grows."""

    type: Literal["amplitude"] = "amplitude"
    pick_id: Id = Field(description="The P pick that opened the measurement window")
    kind: Literal["pd", "wood-anderson", "pgv", "pga"]
    time: Time = Field(description="Time of the peak")
    value: Number = Field(ge=0, description="Zero-to-peak amplitude, in `unit`")
    unit: Literal["m", "m/s", "m/s2"]
    snr: Ratio | None = _about("Signal-to-noise ratio: the value over the peak in the 3 s before P")
    vertical: bool = Field(description="Whether the channel is the vertical one")
    clipped: bool = Field(description="The sensor clipped, so the value is a lower bound")
    pgd_m: Number | None = _about(
        "For the kind `wood-anderson`: the channel's peak ground displacement so far, if it stands "
        "clear of the noise"
    )


class Shaking(_OfStream):
    """A channel's peak ground motion, with or without a pick. It is revised while it grows."""

    type: Literal["shaking"] = "shaking"
    kind: Literal["pgv", "pga"]
    time: Time = Field(description="Time of the peak")
    value: Number = Field(ge=0, description="Zero-to-peak amplitude, in `unit`")
    unit: Literal["m/s", "m/s2"]
    clipped: bool = Field(description="The sensor clipped, so the value is a lower bound")


class Candidate(_OfStream):
    """An onset too weak to be a pick. The locator uses it only where an event predicts it."""

    type: Literal["candidate"] = "candidate"
    phase: Phase
    time: Time = Field(description="Time of the onset")
    uncertainty_s: Number = Field(gt=0, description="Standard error of the time")
    snr: Ratio = Field(
        description="Signal-to-noise ratio: the amplitude after the onset over that before it"
    )
    probability: Probability | None = _about(
        "The classifier's probability that this phase began within 0.4 s of `time`"
    )


class Progress(Message):
    """The time span for which each working station has reported all its onsets to the locator."""

    type: Literal["progress"] = "progress"
    # These times are numbers, because formatting and parsing thousands of ISO 8601 times a second
    # would be costly.
    spans_s: dict[Station, tuple[_Seconds, _Seconds]] = Field(
        description="Start and end of each station's span, in seconds since 1970"
    )
    accelerations_m_s2: dict[Station, Annotated[float, Field(ge=0)]] = Field(
        default={},
        description="Recent peak vertical acceleration of each station that has a response. The "
        "peak fades over 10 s",
    )


class Arrival(_Part):
    """An observed onset assigned to a phase of one event, in `arrivals` or `weak_arrivals`."""

    pick_id: Id = Field(
        description="The onset's id. In `arrivals`, this is the id of a published pick"
    )
    stream: Stream
    phase: str = Field(
        description="The phase that the event assigns to the onset: P or S for a first arrival, "
        "pP, sP or PP, or a later branch that a pick file names, such as Pg"
    )
    time: Time = Field(description="Observed time of the onset")
    residual_s: Number = Field(description="Observed time minus predicted time")
    weight: Number = Field(
        description="Share of its full weight that the arrival had in the location; 0 if unused"
    )
    distance_km: Number = Field(description="Distance of the station from the epicentre")
    azimuth_deg: Number = Field(description="Azimuth from the epicentre to the station")
    uncertainty_s: Number | None = _about("Standard error of the time")
    polarity: Polarity | None = _about("First motion of the ground, for a P whose pick has one")
    takeoff_deg: Number | None = _about(
        "In a final event, the angle from straight down at which a first arrival left the source"
    )
    manual: bool = Field(default=False, description="A person made or changed the pick")


class Peak(_Part):
    """An item of a station magnitude's `peaks`: one channel's amplitude."""

    stream: Stream
    time: Time = Field(description="Time of the peak")
    value: Number = Field(
        gt=0,
        description="Zero-to-peak amplitude, less the noise. It is in m/s for Mv, in m/s2 for Mpga "
        "and otherwise in m. For ML it is that of a Wood-Anderson seismometer of gain 1",
    )


class StationMagnitude(_Part):
    """An item of a final event's `station_magnitudes`: one station's value on one scale."""

    station: Station
    scale: str = Field(description="The scale's name, as in the event's `magnitudes`")
    magnitude: Number = Field(description="The mean over `peaks`, with the station's correction")
    distance_km: Number = Field(description="Distance of the station from the hypocenter")
    snr: Ratio | None = _about("The lowest signal-to-noise ratio of the peaks")
    clipped: bool = Field(description="The sensor clipped, so the value is a lower bound")
    complete: bool = Field(description="The waves of the whole rupture had passed the station")
    peaks: tuple[Peak, ...] = Field(min_length=1, description="The amplitudes that it comes from")


class Mechanism(_Part):
    """An event's `mechanism`: one of the two nodal planes that fit the first motions of P."""

    strike: int = Field(description="Degrees clockwise from north. The plane dips to the right")
    dip: int = Field(description="Degrees down from the horizontal")
    rake: int = Field(description="Direction of the slip in degrees: 90 for a thrust")
    quality: Literal["A", "B", "C", "D"] = Field(description="From the best to the worst")
    error_deg: int = Field(description="Root mean square of the error of the nodal planes")
    polarity_count: int = Field(description="Number of first motions used")
    misfit: Probability = Field(
        description="Share of the first motions that do not fit, weighted by their amplitudes"
    )


class StationShaking(_Part):
    """An item of an event's `shaking`: the largest peaks on any channel of one station."""

    station: Station
    distance_km: Number = Field(description="Distance of the station from the epicentre")
    pga_m_s2: Number | None = _about("Peak ground acceleration")
    pgv_m_s: Number | None = _about("Peak ground velocity")
    intensity: Intensity = Field(
        description="Modified Mercalli intensity, from the peak acceleration and velocity"
    )
    clipped: bool = Field(description="A sensor clipped, so the values may be lower bounds")


class Event(Message):
    """An earthquake. It keeps its id while it is revised, and ends final or retracted."""

    type: Literal["event"] = "event"
    state: Literal["provisional", "final", "retracted"]
    method: Method
    time: Time = Field(description="Origin time")
    latitude: Degrees = Field(description="Degrees north")
    longitude: Degrees = Field(description="Degrees east")
    depth_km: Number = Field(
        description="Depth below sea level, which is negative for a source above sea level"
    )
    decided_at: DecidedAt
    place: str | None = _about(
        'Position relative to the nearest town, such as "12 km SW of Searles Valley"'
    )
    horizontal_error_km: Number | None = _about(
        "Radius of the circle that contains the epicentre with 68% probability"
    )
    error_major_km: Number | None = _about("Semi-major axis of the epicentre's 68% error ellipse")
    error_minor_km: Number | None = _about("Semi-minor axis of the epicentre's 68% error ellipse")
    error_azimuth_deg: Number | None = _about("Azimuth of the error ellipse's major axis")
    depth_error_km: Number | None = _about("Standard error of the depth (68% probability)")
    depth_source: Literal["arrivals", "depth-phases", "prior", "fixed"] = Field(
        default="arrivals",
        description="What constrains the depth; `prior` means that the depth is unresolved, and "
        "`fixed` that a reviewer set it",
    )
    magnitude: Number | None = _about(
        "An estimate of the moment magnitude (Mw) from all scales, which follows ML below M3.5"
    )
    magnitude_error: Number | None = _about("Standard error of `magnitude` (68% probability)")
    magnitude_type: str | None = _about(
        "The scale with the most weight in `magnitude`: Mpd (early), ML (small events), Mpgd (from "
        "about M4), Mv (stations without horizontals) or Mpga (events hidden by noise or a coda)"
    )
    magnitudes: dict[str, Number] = Field(
        default_factory=dict,
        description="Each scale's own value by its name, as the median over its stations",
    )
    magnitude_is_lower_bound: LowerBound = False
    corroborated_magnitude: Number | None = _about(
        "The magnitude that the earthquake has reached with a probability of 90%, allowing for "
        "faulty stations and for the event not being real. It is never above `magnitude`"
    )
    magnitude_spread: Number | None = _about("Robust standard deviation of the station magnitudes")
    magnitude_station_count: int = Field(
        default=0, description="Number of stations used for the magnitude"
    )
    station_magnitudes: tuple[StationMagnitude, ...] = Field(
        default=(),
        description="In a final event, what each station gave to the magnitude. Left out if the "
        "message would exceed the broker's size limit",
    )
    mechanism: Mechanism | None = _about(
        "In a final event, the focal mechanism, if enough stations around it have a first motion"
    )
    log_odds: Number | None = _about(
        "Natural logarithm of the odds that this is a local earthquake, against `alternative`"
    )
    alternative: Alternative | None = _about(
        "The next best explanation: noise, a distant earthquake, a later phase of another "
        "earthquake, or a fault that is common to several stations"
    )
    rms_s: Number | None = _about("Weighted root mean square of the residuals")
    gap_deg: Number | None = _about("Largest azimuthal gap between stations")
    station_count: int = Field(
        default=0,
        description="Number of stations used for the location. Stations within 350 m of each "
        "other count as one",
    )
    arrivals: tuple[Arrival, ...] = Field(
        default=(), description="The picks that the event explains"
    )
    weak_arrivals: tuple[Arrival, ...] = Field(
        default=(),
        description="Onsets that the event also explains, but that were too weak to be picks",
    )
    omitted_arrivals: int = Field(
        default=0,
        description="Number of distant arrivals left out of `arrivals` and `weak_arrivals`: those "
        "beyond the nearest 200 stations while the event is provisional, and any that exceed the "
        "broker's size limit",
    )
    max_intensity: Intensity | None = _about("The greatest intensity in `shaking`")
    shaking: tuple[StationShaking, ...] = Field(
        default=(),
        description="The peak shaking that each station has measured so far, nearest station first",
    )
    omitted_shaking: int = Field(
        default=0,
        description="Number of distant stations left out of `shaking`, for the same reasons as in "
        "`omitted_arrivals`",
    )
    reason: str | None = _about(
        "Why the event was retracted, its magnitude is withheld, or another location method was "
        "used"
    )
    event_type: EventType | None = _about("What kind of event a review found it to be")
    event_type_certainty: Literal["known", "suspected"] | None = _about(
        "A type is known if a person set it, and suspected if the waveforms match such an event's"
    )
    review_status: Literal["reviewed", "confirmed", "rejected"] | None = _about(
        "Null until a person has reviewed the event. A rejected event's `state` is `retracted`"
    )


class PickChange(_Part):
    """An item of a change's `picks`. It replaces the station's pick of that phase."""

    stream: Stream
    phase: Phase
    time: Time | None = Field(description="Time of the onset, or null to remove the pick")
    polarity: Polarity | None = _about("First motion of the ground, for P")
    uncertainty_s: Number = Field(
        default=0.05, gt=0, le=10, description="Standard error of the time"
    )
    manual: bool = Field(default=True, description="False for a pick that onsetd proposed")


class Change(_Part):
    """A review's `change`: what one save altered. Whatever is null or empty stays as it was."""

    status: Literal["confirmed", "rejected"] | None = _about("The reviewer's verdict")
    event_type: EventType | None = _about("What kind of event it is")
    matches: Id | None = _about("For a suspected type, the reviewed event whose waveforms match")
    depth_km: Number | Literal["free"] | None = _about(
        "The depth at which to fix the source, or `free` to release it"
    )
    picks: tuple[PickChange, ...] = Field(
        default=(), max_length=2000, description="The picks that were moved, added or removed"
    )
    undoes: int | None = _about("The `revision` of an earlier review that is taken back")
    comment: str | None = Field(default=None, max_length=1000, description="The reviewer's words")


class Review(Message):
    """A change to an event that has ended. Its `revision` counts the event's reviews."""

    type: Literal["review"] = "review"
    event_id: Id = Field(description="The event's id")
    reviewer: str = Field(min_length=1, max_length=64, description="Who made the change")
    reviewed_at: Time = Field(description="When it was saved, by the host's clock")
    change: Change = Field(description="What was changed")
    event: Event = Field(description="The whole event, with this change and the earlier ones")

    @property
    def topic(self) -> str:
        return f"review/{self.event_id}"


class Recorder(_OfStation):
    """An order to a station's recorder to start or to stop."""

    retained: ClassVar[bool] = True

    type: Literal["recorder"] = "recorder"
    state: Literal["start", "stop"]
    start_time: Time = Field(description="Keep data from this time on")
    end_time: Time | None = _about("On a stop, the time up to which to keep data")
    expires_at: Time | None = _about(
        "On a start, the time at which to stop unless a new revision renews the order"
    )
    instance: Id = Field(description="The daemon that sent the order")
    cause: str = Field(
        description="On a start, the value of `recorder.start_on`, or shaking or test. On a stop: "
        "retracted, coda-decayed, max-length, data-ended, shutdown, restart or test"
    )
    cause_id: Id | None = _about(
        "The id of the trigger, shaking or event that started the recording"
    )
    decided_at: DecidedAt


class Recording(_OfStation):
    """A miniSEED file that the built-in recorder wrote, or has since deleted."""

    type: Literal["recording"] = "recording"
    state: Literal["stored", "deleted"]
    instance: Id = Field(description="The daemon that holds the file")
    path: str = Field(
        max_length=300, description="Path of the file, relative to the data folder of `instance`"
    )
    start_time: Time = Field(description="Time of the file's first sample")
    end_time: Time = Field(description="Time just after the file's last sample")
    streams: tuple[Stream, ...] = Field(description="The channels in the file")
    size_bytes: int = Field(ge=0, lt=2**53, description="Size of the file")


class Site(_Part):
    """An item of an alert's `sites`: what to expect at one place that the rule reports on."""

    name: str = Field(description="The site's name in the alert rule")
    distance_km: Number = Field(
        description="Distance from the epicentre, or from the alert's `station` if there is no "
        "event"
    )
    s_arrival: Time | None = _about(
        "Predicted arrival time of S. Null if there is no event, or the site is beyond the "
        "velocity model's range"
    )
    intensity: Intensity | None = _about(
        "Expected Modified Mercalli intensity. Null if there is neither a magnitude nor measured "
        "shaking nearby"
    )


class Alert(Message):
    """A notice that an event, or a station's shaking, meets an alert rule."""

    type: Literal["alert"] = "alert"
    state: Literal["issued", "updated", "cancelled"]
    rule: Id = Field(description="The rule's name")
    event_id: Id | None = _about(
        "The event's id, or null if a station's shaking alone raised the alert"
    )
    time: Time = Field(description="Origin time, or the time of the station's peak")
    decided_at: DecidedAt
    latitude: Degrees | None = _about("Latitude of the event")
    longitude: Degrees | None = _about("Longitude of the event")
    depth_km: Number | None = _about("Depth of the event")
    magnitude: Number | None = _about("Magnitude of the event")
    magnitude_is_lower_bound: LowerBound = False
    place: str | None = _about(
        "Position of the event, or else of `station`, relative to the nearest town"
    )
    intensity: Intensity | None = _about(
        "The greatest intensity expected at the rule's sites. Without sites it is that at the "
        "rule's `latitude` and `longitude`, and without those, the greatest anywhere"
    )
    station: Station | None = _about("The station whose shaking raised the alert")
    pga_m_s2: Number | None = _about("Peak ground acceleration at `station`")
    pgv_m_s: Number | None = _about("Peak ground velocity at `station`")
    sites: tuple[Site, ...] = Field(
        default=(), description="What to expect at each of the rule's sites"
    )
    omitted_sites: int = Field(
        default=0,
        description="Number of distant sites left out of `sites` to fit the broker's size limit",
    )
    reason: str = Field(description="Why the alert was sent, in words")
    test: bool = Field(
        default=False,
        description="The alert is a test, such as one from playback, the demo or `check "
        "--send-test`",
    )
    drill: bool = Field(
        default=False,
        description="The alert is a test that is delivered in the same way as a real alert",
    )

    @property
    def topic(self) -> str:
        return f"{'test/' * (self.test and not self.drill)}alert/{self.rule}"


HealthState = Literal[
    "warming-up",
    "ok",
    "late",
    "gappy",
    "flat",
    "clipped",
    "noisy",
    "bad-clock",
    "silent",
    "never-seen",
    "maintenance",
]


ChannelFault = Literal["dead", "stuck", "clipped", "silent"]
FaultKind = Literal["clock", "gain", "orientation"]


class Fault(_Part):
    """An item of a health message's `faults`: a station fault found from the archived events."""

    kind: FaultKind
    value: Number = Field(
        description="For `clock`, the seconds by which the clock is ahead. For `gain`, the factor "
        "by which amplitudes are too large. For `orientation`, the degrees by which the sensor is "
        "turned clockwise: 180 for a reversed vertical, and the azimuth of the mirror line for "
        "mirrored horizontals"
    )
    error: Number = Field(description="Standard error of `value`")
    component: Literal["horizontals", "mirrored-horizontals", "vertical"] | None = _about(
        "For `orientation`, the components affected. Horizontals are mirrored if they are "
        "swapped, or if one is reversed"
    )
    reason: str = Field(description="The fault in words")


class Health(_OfStation):
    """A station's state of health, sent when the state changes and every `health.interval_s`."""

    retained: ClassVar[bool] = True

    type: Literal["health"] = "health"
    state: HealthState
    reason: str = Field(description="The state in words")
    checked_at: Time = Field(description="When the state was assessed")
    latency_s: Number | None = _about("Time from a packet's last sample to the packet's receipt")
    packet_length_s: Number | None = _about("Length of the data in one packet")
    decision_s: Number | None = _about(
        "For the station's last trigger, the time from the onset to the decision"
    )
    processing_s: Number | None = _about(
        "For the station's last trigger, the time from receiving the packet to sending the trigger"
    )
    availability: Number | None = _about("Share of the last hour for which data arrived")
    noise_counts: dict[str, Number] = Field(
        default={},
        description="Root mean square of the vertical in each frequency band. The keys are the "
        "bands in Hz",
    )
    triggers_per_hour: Number = Field(default=0, description="Triggers in the last hour")
    threshold: Number | None = _about(
        "The trigger threshold in force, including any rise after false triggers"
    )
    rsam_counts: Number | None = _about(
        "RSAM: the mean absolute amplitude of the vertical above 1 Hz, over 40 s"
    )
    rsam_m_s: Number | None = _about("RSAM as ground velocity, if the channel has a response")
    timing_quality_percent: int | None = _about(
        "Timing quality that the digitiser states in its records, if any"
    )
    channel_faults: dict[Stream, ChannelFault] = Field(
        default={}, description="The channels that are dead, stuck, clipped or silent"
    )
    contradictions: dict[Stream, str] = Field(
        default={},
        description="The channels whose amplitudes are withheld, each with the reason why its "
        "response cannot be right",
    )
    faults: tuple[Fault, ...] = Field(
        default=(), description="The station's faults that the last calibration found"
    )
    instance: Id | None = _about("The daemon that reads the station")
    removed: bool = Field(
        default=False,
        description="The daemon no longer reads the station, and this is its last health message "
        "for it",
    )


class Status(Message):
    """Whether a daemon is connected. If the daemon dies, the broker sends `offline` for it."""

    retained: ClassVar[bool] = True

    type: Literal["status"] = "status"
    instance: Id = Field(description="The daemon's name")
    state: Literal["online", "offline"]
    version: str | None = _about("Version of onsetd")
    run_id: Id | None = _about("An id that changes each time the daemon starts")

    @property
    def topic(self) -> str:
        return f"status/{self.instance}"


INTERNAL = ("candidate", "progress")
"""The message types that pass only from the station stage to the network stage."""

_Published = (
    Trigger
    | Pick
    | Amplitude
    | Shaking
    | Event
    | Review
    | Recorder
    | Recording
    | Alert
    | Health
    | Status
    | Candidate
    | Progress
)
_M = TypeVar("_M", bound=Message)
_P = TypeVar("_P", bound=BaseModel)


@cache
def adapter() -> TypeAdapter[Message]:
    return TypeAdapter(Annotated[_Published, Field(discriminator="type")])


def parse(payload: str | bytes) -> Message:
    """Parse one JSON message, ignoring unknown fields. Raise `OnsetdError` if it is invalid."""
    try:
        return adapter().validate_json(payload)
    except ValidationError as error:
        raise OnsetdError(f"not an onsetd message: {_first_fault(error)}") from None


def validated(kind: type[_P], fields: object) -> _P:
    """Return a part of a message from a user's values. Raise `OnsetdError` if one is invalid."""
    try:
        return kind.model_validate(fields, extra="forbid")
    except ValidationError as error:
        raise OnsetdError(_first_fault(error)) from None


def _first_fault(error: ValidationError) -> str:
    first = error.errors()[0]
    return f"{'.'.join(map(str, first['loc'])) or 'payload'}: {first['msg']}"[:280]


def revised(message: _M, **changes: object) -> _M:
    """Return the next revision of a message, with `changes` applied."""
    return message.model_validate({**vars(message), "revision": message.revision + 1, **changes})
