"""Settings of the station stage (triggers and picks) and the network stage (events)."""

from typing import Literal

from monitor.config.base import Section, StreamPattern, setting
from monitor.core.codes import matches

TriggerMethod = Literal["spectral", "furuzawa", "sta-lta", "level"]
OnsetMethod = Literal["combined", "aic", "multi-band"]

# Each method's default threshold gives about three false triggers an hour at noisy sites. See
# docs/explanation/accuracy.md.
DEFAULT_THRESHOLDS = {"spectral": 4.2, "furuzawa": 27.5, "sta-lta": 25.0, "level": 11.2}


class TriggerOverride(Section):
    """Trigger settings for chosen streams. Repeat the section as needed; later sections win."""

    streams: tuple[StreamPattern, ...] = setting(
        ..., "NET.STA.LOC.CHA patterns of the streams to which this section applies", min_length=1
    )
    enabled: bool | None = setting(
        None, "Replaces `trigger.enabled` for these streams; false stops them from triggering"
    )
    method: TriggerMethod | None = setting(None, "Replaces `trigger.method` for these streams")
    threshold: float | None = setting(None, "Replaces `trigger.threshold` for these streams", gt=0)
    max_rise: float | None = setting(None, "Replaces `trigger.max_rise` for these streams", ge=1)


class TriggerSettings(Section):
    """The trigger, which detects onsets on each vertical channel."""

    enabled: bool = setting(
        True,
        "Whether streams trigger. If false, only those that a `[[trigger.override]]` enables do",
    )
    method: TriggerMethod = setting("spectral", "The trigger algorithm")
    threshold: float | None = setting(
        None,
        "The score needed to trigger; higher means fewer triggers. By default "
        + ", ".join(f"{value:g} for {name}" for name, value in DEFAULT_THRESHOLDS.items()),
        gt=0,
    )
    max_rise: float = setting(
        1.5,
        "Largest factor by which repeated false triggers may raise a stream's threshold; 1 keeps "
        "the threshold fixed",
        ge=1,
    )
    priming: bool = setting(
        True,
        "Whether the `spectral` method lowers its threshold while the P wave of an earthquake seen "
        "at other stations is due. The extra triggers are marked `primed`",
    )
    min_slope: float = setting(
        0.0,
        "For the `furuzawa` method: the slope of the spectral ratio against frequency must exceed "
        "this",
    )
    override: tuple[TriggerOverride, ...] = setting((), "Trigger settings for chosen streams")

    def for_stream(self, stream: str) -> "TriggerSettings":
        settings = self
        for override in self.override:
            if any(matches(stream, pattern) for pattern in override.streams):
                changes = override.model_dump(exclude={"streams"}, exclude_none=True)
                if changes.get("method", settings.method) != settings.method:
                    # Each method scores on its own scale, so the threshold is not inherited.
                    changes.setdefault("threshold", None)
                settings = settings.model_copy(update=changes)
        return settings

    @property
    def base_threshold(self) -> float:
        return self.threshold or DEFAULT_THRESHOLDS[self.method]


class PickerSettings(Section):
    """The picking of P and S onsets, and the measurement of amplitudes."""

    onset: OnsetMethod = setting(
        "combined", "The method that times a P onset once the horizontals have arrived"
    )
    second_look: bool = setting(True, "Also pick P waves that cause no trigger")
    horizontal_wait_s: float = setting(
        8.0,
        "How long to wait for horizontals that lag the vertical, in addition to one packet's "
        "length",
        ge=0,
        le=20,
    )
    max_s_minus_p_s: float = setting(
        40.0,
        "Longest S-P time. An S onset within this time of a P pick is paired with it, and S is "
        "awaited for this long",
        gt=1,
        le=120,
    )
    trusted_streams: tuple[StreamPattern, ...] = setting(
        (), "Patterns of the channels whose responses are used even if their data contradicts them"
    )
    clip_counts: float = setting(
        0.8 * 2**23,
        "A sample of this size or more counts as clipped. Flat-topped waveforms count as clipped "
        "at any size",
        gt=0,
    )


class ModelSettings(Section):
    """The velocity model."""

    name: str = setting(
        "iasp91",
        "A built-in model (iasp91, a25, a30, a35, kii or wadati-fit), or the path of a CSV, TauP "
        "(.nd, .tvel) or NonLinLoc file",
    )
    flat: bool = setting(False, "Ignore the earth's curvature")


class NetworkSettings(Section):
    """The association of picks into events, and the location of those events."""

    single_station: Literal["auto", "always", "never"] = setting(
        "auto",
        "When to locate events from only one or two stations; `auto` does so where no third "
        "working station is near",
    )
    min_evidence: float = setting(
        23.0,
        "Evidence needed to report an event: the natural logarithm of how much likelier the event "
        "makes its picks than chance does",
        gt=0,
    )
    max_distance_km: float = setting(
        400.0, "Events farther than this from every station are not reported", gt=0, le=900
    )
    max_depth_km: float = setting(200.0, "Deepest source to consider", gt=1, le=300)
    prior_depth_km: float = setting(
        10.0, "Depth to assume when the picks do not constrain it", gt=0, le=300
    )
    model_error: float = setting(
        0.015,
        "Standard error of the velocity model's travel times, as a share of the travel time",
        ge=0,
        le=0.2,
    )
    use_candidates: bool = setting(
        True, "Also use onsets too weak to be picks, if they come at an event's predicted times"
    )


class MagnitudeSettings(Section):
    """The distance term of local magnitude: ML = log10(A) + spreading * log10(R) + attenuation * R
    + constant, with the amplitude A in nm and the distance R in km. The defaults are IASPEI's.
    """

    spreading: float = setting(1.11, "Coefficient of log10(R), for geometrical spreading")
    attenuation: float = setting(0.00189, "Coefficient of R, for attenuation")
    constant: float = setting(-2.09, "Constant term of the ML formula")


class CalibrationSettings(Section):
    """The station corrections and faults that the daemon and `onsetd calibrate` find from the
    archived events.
    """

    enabled: bool = setting(True, "Let the daemon look for station faults, if it has a `data_dir`")
    interval_s: float = setting(
        3600.0, "How often the daemon calibrates, if there are new events", ge=1
    )
    max_events: int = setting(
        400,
        "How many of the newest events to use. More events take more time and memory",
        ge=5,
        le=100_000,
    )
    apply: bool = setting(False, "Let the daemon apply the station corrections that it finds")
