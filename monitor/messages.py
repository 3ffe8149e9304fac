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
from monitor.core.times import format_time, parse_time
from monitor.errors import OnsetdError

__all__ = [
    "Alert",
    "Amplitude",
    "Arrival",
    "Candidate",
    "Event",
    "Fault",
    "Health",
    "Message",
    "Pick",
    "Progress",
    "Recorder",
    "Recording",
    "Shaking",
    "Site",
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
Probability = Annotated[float, Field(ge=0, le=1), AfterValidator(lambda value: round(value, 2))]
Intensity = Annotated[float, Field(ge=1, le=12), AfterValidator(lambda value: round(value, 1))]
Degrees = Annotated[float, AfterValidator(lambda value: round(value, 5))]
Id = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,160}$")]
Stream = Annotated[str, Field(pattern=f"^{codes.STREAM}$", description="NET.STA.LOC.CHA")]
Station = Annotated[str, Field(pattern=f"^{codes.STATION}$", description="NET.STA")]
DecidedAt = Annotated[Time, Field(description="Time of the newest sample that the decision used")]
LowerBound = Annotated[
    bool,
    Field(description="The rupture may still go on, the scale saturates, or near stations clipped"),
]
Method = Literal["single-station", "three-station", "network"]
Phase = Literal["P", "S"]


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
    id: Id = Field(description="Names the thing, and derives from its content")
    revision: int = Field(
        default=1, ge=0, lt=2**63, description="A higher one replaces a lower one"
    )
    late: bool = Field(
        default=False,
        description="Sent over `late_after_s` after `decided_at`, or an alert after its shaking",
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
    time: Time = Field(description="Estimate of the onset")
    method: str = Field(description="The `trigger.method` in use")
    ratio: Number = Field(description="Largest amplitude ratio of a band to the noise before it")
    slope: Number = Field(description="Slope of log10(ratio) over log10(frequency)")
    score: Number = Field(description="The method's value that passed the threshold")
    threshold: Number = Field(description="The threshold, with any rise after false triggers")
    reason: str | None = _about("Why it was retracted")
    emergent: bool = Field(
        default=False,
        description="Slow growth set it off, so `ratio`, `score` and `threshold` are those of the "
        "slow ratio, and `time` may lie seconds back",
    )


class Pick(_OfStream):
    """The onset of a P or S wave. A P pick is revised once the horizontals have arrived."""

    type: Literal["pick"] = "pick"
    state: Literal["valid", "retracted"] = "valid"
    phase: Phase
    time: Time = Field(description="The onset")
    uncertainty_s: Number = Field(gt=0, description="Standard error of the time")
    snr: Number | None = _about("Amplitude after the onset over that before it")
    polarity: Literal["up", "down"] | None = _about("First motion of the ground; null if unsure")
    backazimuth_deg: Number | None = _about("Direction towards the source, clockwise from north")
    backazimuth_error_deg: Number | None = _about("Its standard error")
    incidence_deg: Number | None = _about("Angle of the motion from the vertical")
    incidence_error_deg: Number | None = _about("Its standard error")
    rectilinearity: Number | None = _about("1 for motion along a line, 0 for none")
    first_swing_up_counts: Number | None = _about("Size of the first swing, upward")
    first_swing_north_counts: Number | None = _about("The same, northward")
    first_swing_east_counts: Number | None = _about("The same, eastward")
    trigger_id: Id | None = _about("The trigger that led to it, if any")
    p_pick_id: Id | None = _about("For an S pick, the P pick that it follows")
    reason: str | None = _about("Why it was retracted")
    probability: Probability | None = _about(
        "The classifier's, that this phase began here; null for a growth too slow for it"
    )
    frequency_hz: Number | None = _about("Dominant frequency of P on the vertical, as recorded")


class Amplitude(_OfStream):
    """The peak ground motion after a P pick. It is revised while the peak grows."""

    type: Literal["amplitude"] = "amplitude"
    pick_id: Id = Field(description="The P pick that opened the window")
    kind: Literal["pd", "wood-anderson", "pgv", "pga"]
    time: Time = Field(description="Time of the peak")
    value: Number = Field(ge=0, description="Zero to peak, in `unit`")
    unit: Literal["m", "m/s", "m/s2"]
    snr: Number | None = _about("The value over the peak in the 3 s before P")
    vertical: bool = Field(description="Whether the channel is the vertical one")
    clipped: bool = Field(description="The sensor clipped, so the value is a lower bound")
    pgd_m: Number | None = _about(
        "With `wood-anderson`: the channel's peak displacement so far, from 0.1 mm up"
    )


class Shaking(_OfStream):
    """A channel's peak ground motion, with or without a pick. It is revised while it grows."""

    type: Literal["shaking"] = "shaking"
    kind: Literal["pgv", "pga"]
    time: Time = Field(description="Time of the peak")
    value: Number = Field(ge=0, description="Zero to peak, in `unit`")
    unit: Literal["m/s", "m/s2"]
    clipped: bool = Field(description="The sensor clipped, so the value is a lower bound")


class Candidate(_OfStream):
    """An onset too weak to be a pick. The locator uses it only where an event predicts it."""

    type: Literal["candidate"] = "candidate"
    phase: Phase
    time: Time = Field(description="The onset")
    uncertainty_s: Number = Field(gt=0, description="Standard error of the time")
    snr: Number = Field(description="Amplitude after the onset over that before it")
    probability: Probability | None = _about("The classifier's, that this phase began here")


class Progress(Message):
    """The time span for which each working station has reported all its onsets to the locator."""

    type: Literal["progress"] = "progress"
    # These times are numbers, because formatting and parsing thousands of ISO 8601 times a second
    # would be costly.
    spans_s: dict[Station, tuple[_Seconds, _Seconds]] = Field(
        description="Start and end by station, in seconds since 1970"
    )
    accelerations_m_s2: dict[Station, Annotated[float, Field(ge=0)]] = Field(
        default={},
        description="Recent peak of vertical acceleration, fading over 10 s, by station with a "
        "response",
    )


class Arrival(_Part):
    """An observed onset assigned to a phase of one event, in `arrivals` or `weak_arrivals`."""

    pick_id: Id = Field(description="In `arrivals`, the id of a published pick")
    stream: Stream
    phase: str = Field(description="The phase as the event explains it: P, S, pP, sP or PP")
    time: Time = Field(description="The pick's time")
    residual_s: Number = Field(description="Observed minus predicted")
    weight: Number = Field(description="Share of its full weight that it had; 0 if unused")
    distance_km: Number = Field(description="From the epicentre")
    azimuth_deg: Number = Field(description="Of the station from the epicentre")


class StationShaking(_Part):
    """An item of an event's `shaking`: the largest peaks on any channel of one station."""

    station: Station
    distance_km: Number = Field(description="From the epicentre")
    pga_m_s2: Number | None = _about("Peak acceleration")
    pgv_m_s: Number | None = _about("Peak velocity")
    intensity: Intensity = Field(description="Modified Mercalli, from those two")
    clipped: bool = Field(description="A sensor clipped, so the values may be lower bounds")


class Event(Message):
    """An earthquake. It keeps its id while it is revised, and ends final or retracted."""

    type: Literal["event"] = "event"
    state: Literal["provisional", "final", "retracted"]
    method: Method
    time: Time = Field(description="Origin time")
    latitude: Degrees = Field(description="Degrees north")
    longitude: Degrees = Field(description="Degrees east")
    depth_km: Number = Field(description="Below sea level, so negative inside a mountain")
    decided_at: DecidedAt
    place: str | None = _about('From the nearest town, as "12 km SW of Searles Valley"')
    horizontal_error_km: Number | None = _about("Radius that holds the epicentre at 68%")
    error_major_km: Number | None = _about("Long half-axis of the 68% ellipse")
    error_minor_km: Number | None = _about("Its short half-axis")
    error_azimuth_deg: Number | None = _about("Direction of its long axis")
    depth_error_km: Number | None = _about("At 68%")
    depth_source: Literal["arrivals", "depth-phases", "prior"] = Field(
        default="arrivals", description="What fixes the depth; `prior` means it is unresolved"
    )
    magnitude: Number | None = _about("Median over the stations")
    magnitude_type: str | None = _about(
        "Mpd (early), ML, Mpgd (large), Mv (vertical-only stations) or Mpga (in a coda)"
    )
    magnitude_is_lower_bound: LowerBound = False
    corroborated_magnitude: Number | None = _about(
        "As much of the magnitude as three sites have shown, and the others' shaking allows"
    )
    magnitude_spread: Number | None = _about("Robust standard deviation over the stations")
    magnitude_station_count: int = Field(default=0, description="Stations in the magnitude")
    rms_s: Number | None = _about("Weighted root mean square of the residuals")
    gap_deg: Number | None = _about("Largest azimuthal gap between stations")
    station_count: int = Field(
        default=0, description="Stations in the location; those at one site count once"
    )
    arrivals: tuple[Arrival, ...] = Field(default=(), description="The picks that it explains")
    weak_arrivals: tuple[Arrival, ...] = Field(
        default=(), description="Onsets that it also explains, which were too weak to be picks"
    )
    omitted_arrivals: int = Field(
        default=0,
        description="The furthest, left out of both lists: those beyond 200 stations while it is "
        "provisional, and any that the broker has no room for",
    )
    max_intensity: Intensity | None = _about("The greatest in `shaking`")
    shaking: tuple[StationShaking, ...] = Field(
        default=(), description="What each station has measured so far, the nearest first"
    )
    omitted_shaking: int = Field(
        default=0, description="The furthest stations, left out for the same reasons"
    )
    reason: str | None = _about(
        "Why it was retracted, its magnitude is withheld, or another method was used"
    )


class Recorder(_OfStation):
    """An order to a station's recorder to start or to stop."""

    retained: ClassVar[bool] = True

    type: Literal["recorder"] = "recorder"
    state: Literal["start", "stop"]
    start_time: Time = Field(description="Keep data from this time on")
    end_time: Time | None = _about("On a stop, the time up to which to keep data")
    expires_at: Time | None = _about("On a start, stop at this time unless it is renewed")
    instance: Id = Field(description="The daemon that sent it")
    cause: str = Field(
        description="The policy that started it, or shaking; or retracted, "
        "coda-decayed, max-length, data-ended, shutdown, restart or test"
    )
    cause_id: Id | None = _about("The trigger, shaking or event that started it")
    decided_at: DecidedAt


class Recording(_OfStation):
    """A miniSEED file that the built-in recorder wrote, or has since deleted."""

    type: Literal["recording"] = "recording"
    state: Literal["stored", "deleted"]
    instance: Id = Field(description="The daemon that holds the file")
    path: str = Field(max_length=300, description="Below that daemon's data folder")
    start_time: Time = Field(description="Of its first sample")
    end_time: Time = Field(description="Just after its last sample")
    streams: tuple[Stream, ...] = Field(description="The channels in the file")
    size_bytes: int = Field(ge=0, lt=2**53, description="Of the file")


class Site(_Part):
    """An item of an alert's `sites`: what to expect at one place that the rule reports on."""

    name: str = Field(description="As the rule gives it")
    distance_km: Number = Field(description="From the epicentre, or with no event from `station`")
    s_arrival: Time | None = _about("Predicted; null with no event, or beyond the model's range")
    intensity: Intensity | None = _about(
        "Expected, Modified Mercalli; null with neither a magnitude nor shaking nearby"
    )


class Alert(Message):
    """A notice that an event, or a station's shaking, meets an alert rule."""

    type: Literal["alert"] = "alert"
    state: Literal["issued", "updated", "cancelled"]
    rule: Id = Field(description="The rule's name")
    event_id: Id | None = _about("Null when a station's shaking raised it")
    time: Time = Field(description="Origin time, or the time of the station's peak")
    decided_at: DecidedAt
    latitude: Degrees | None = _about("Of the event")
    longitude: Degrees | None = _about("Of the event")
    depth_km: Number | None = _about("Of the event")
    magnitude: Number | None = _about("Of the event")
    magnitude_is_lower_bound: LowerBound = False
    place: str | None = _about("Of the event, or else of `station`")
    intensity: Intensity | None = _about(
        "The greatest expected at the rule's sites or place; with neither, anywhere"
    )
    station: Station | None = _about("The station whose shaking raised it")
    pga_m_s2: Number | None = _about("That station's peak acceleration")
    pgv_m_s: Number | None = _about("That station's peak velocity")
    sites: tuple[Site, ...] = Field(default=(), description="The rule's sites")
    omitted_sites: int = Field(
        default=0, description="The furthest, left out since the broker takes no larger message"
    )
    reason: str = Field(description="Why it was sent, in words")
    test: bool = Field(
        default=False, description="It is of playback, of the demo or of `check --send-test`"
    )
    drill: bool = Field(default=False, description="It is a test that goes where real alerts go")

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
]


ChannelFault = Literal["dead", "stuck", "clipped", "silent"]
FaultKind = Literal["clock", "gain", "orientation"]


class Fault(_Part):
    """An item of a health message's `faults`: a station fault found from the archived events."""

    kind: FaultKind
    value: Number = Field(
        description="Seconds that the clock is ahead; times that the amplitudes are too large; or "
        "degrees that the sensor is turned clockwise, 180 for a reversed vertical, and for "
        "mirrored horizontals the azimuth of the mirror's line"
    )
    error: Number = Field(description="Its standard error")
    component: Literal["horizontals", "mirrored-horizontals", "vertical"] | None = _about(
        "For `orientation`. Horizontals are mirrored if they are swapped, or one is reversed"
    )
    reason: str = Field(description="The fault in words")


class Health(_OfStation):
    """A station's state of health, sent when the state changes and every `health.interval_s`."""

    retained: ClassVar[bool] = True

    type: Literal["health"] = "health"
    state: HealthState
    reason: str = Field(description="The state in words")
    checked_at: Time = Field(description="When this was true")
    latency_s: Number | None = _about("From a packet's last sample to its receipt")
    packet_length_s: Number | None = _about("Data in one packet")
    decision_s: Number | None = _about("From onset to decision, in its last trigger")
    processing_s: Number | None = _about("From the packet's receipt to the sending of that trigger")
    availability: Number | None = _about("Share of the last hour for which data came")
    noise_counts: dict[str, Number] = Field(
        default={}, description="Root mean square of the vertical by band, in Hz"
    )
    triggers_per_hour: Number = Field(default=0, description="Triggers in the last hour")
    threshold: Number | None = _about("The trigger's threshold, with any rise")
    rsam_counts: Number | None = _about(
        "Mean absolute amplitude of the vertical above 1 Hz, in 40 s"
    )
    rsam_m_s: Number | None = _about("The same as ground velocity, given a response")
    timing_quality_percent: int | None = _about("The digitiser's own, if its records state one")
    channel_faults: dict[Stream, ChannelFault] = Field(
        default={}, description="The channels that are dead, stuck, clipped or silent"
    )
    contradictions: dict[Stream, str] = Field(
        default={},
        description="The channels that give no amplitudes, and why their responses cannot be right",
    )
    faults: tuple[Fault, ...] = Field(default=(), description="Found by the last calibration")
    instance: Id | None = _about("The daemon that reads the station")
    removed: bool = Field(
        default=False, description="That daemon no longer reads it, and this is its last message"
    )


class Status(Message):
    """Whether a daemon is connected. If the daemon dies, the broker sends `offline` for it."""

    retained: ClassVar[bool] = True

    type: Literal["status"] = "status"
    instance: Id = Field(description="The daemon's name")
    state: Literal["online", "offline"]
    version: str | None = _about("Of onsetd")
    run_id: Id | None = _about("Differs from one start of the daemon to the next")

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
    | Recorder
    | Recording
    | Alert
    | Health
    | Status
    | Candidate
    | Progress
)
_M = TypeVar("_M", bound=Message)


@cache
def adapter() -> TypeAdapter[Message]:
    return TypeAdapter(Annotated[_Published, Field(discriminator="type")])


def parse(payload: str | bytes) -> Message:
    """Parse one JSON message, ignoring unknown fields. Raise `OnsetdError` if it is invalid."""
    try:
        return adapter().validate_json(payload)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "payload"
        raise OnsetdError(f"not an onsetd message: {place}: {first['msg']}"[:300]) from None


def revised(message: _M, **changes: object) -> _M:
    """Return the next revision of a message, with `changes` applied."""
    return message.model_validate({**vars(message), "revision": message.revision + 1, **changes})
