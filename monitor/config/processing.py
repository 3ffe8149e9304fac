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

    streams: tuple[StreamPattern, ...] = setting(..., "NET.STA.LOC.CHA patterns", min_length=1)
    enabled: bool | None = setting(None, "False keeps these streams from triggering")
    method: TriggerMethod | None = setting(None, "As `trigger.method`")
    threshold: float | None = setting(None, "As `trigger.threshold`", gt=0)
    max_rise: float | None = setting(None, "As `trigger.max_rise`", ge=1)


class TriggerSettings(Section):
    """The trigger, which detects onsets on each vertical channel."""

    enabled: bool = setting(True, "Set it to false to trigger only where an override says so")
    method: TriggerMethod = setting("spectral", "How to decide")
    threshold: float | None = setting(
        None,
        "Higher means fewer triggers. By default "
        + ", ".join(f"{value:g} for {name}" for name, value in DEFAULT_THRESHOLDS.items()),
        gt=0,
    )
    max_rise: float = setting(
        1.5, "Factor by which repeated false triggers may raise a threshold; 1 forbids it", ge=1
    )
    min_slope: float = setting(0.0, "For `furuzawa`: least slope of the spectral ratio")
    override: tuple[TriggerOverride, ...] = setting((), "Settings by stream")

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

    onset: OnsetMethod = setting("combined", "How P is timed once the horizontals are there")
    second_look: bool = setting(True, "Also pick P waves that cause no trigger")
    horizontal_wait_s: float = setting(
        8.0, "How far the horizontals may lag the vertical, beyond one packet", ge=0, le=20
    )
    max_s_minus_p_s: float = setting(
        40.0, "How long after P an S is taken for its own, and waited for", gt=1, le=120
    )
    trusted_streams: tuple[StreamPattern, ...] = setting(
        (), "Channels whose responses are used even if their data contradicts them"
    )
    clip_counts: float = setting(
        0.8 * 2**23, "A sample this large is clipped; flat tops are found at any size", gt=0
    )


class ModelSettings(Section):
    """The velocity model."""

    name: str = setting(
        "iasp91",
        "iasp91, a25, a30, a35, kii, wadati-fit, or a CSV, TauP (.nd, .tvel) or NonLinLoc file",
    )
    flat: bool = setting(False, "Ignore the earth's curvature")


class NetworkSettings(Section):
    """The association of picks into events, and the location of those events."""

    single_station: Literal["auto", "always", "never"] = setting(
        "auto", "Locate from one or two stations; `auto` does so where no third is within reach"
    )
    min_evidence: float = setting(
        23.0, "Natural log of how much likelier than chance an event's picks must be", gt=0
    )
    max_distance_km: float = setting(
        400.0, "Events farther than this from every station are not reported", gt=0, le=900
    )
    max_depth_km: float = setting(200.0, "Deepest source to consider", gt=1, le=300)
    prior_depth_km: float = setting(
        10.0, "Depth that holds when the picks cannot tell", gt=0, le=300
    )
    model_error: float = setting(
        0.015, "Standard error of the model, as a share of the travel time", ge=0, le=0.2
    )
    use_candidates: bool = setting(True, "Also use weak onsets that come at the predicted times")


class MagnitudeSettings(Section):
    """The distance term of local magnitude: ML = log10(A) + spreading * log10(R) + attenuation * R
    + constant, with the amplitude A in nm and the distance R in km. The defaults are IASPEI's.
    """

    spreading: float = setting(1.11, "Factor of log10(R)")
    attenuation: float = setting(0.00189, "Factor of R")
    constant: float = setting(-2.09, "Added to the rest")


class CalibrationSettings(Section):
    """The station corrections and faults that the daemon and `onsetd calibrate` find from the
    archived events.
    """

    enabled: bool = setting(True, "Let the daemon look for faults, if it has a `data_dir`")
    interval_s: float = setting(3600.0, "How often it does, if there are new events", ge=1)
    max_events: int = setting(
        400, "Learn from the newest this many; more take more time and memory", ge=5, le=100_000
    )
    apply: bool = setting(False, "Let the daemon use the corrections that it finds")
