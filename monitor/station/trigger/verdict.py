"""Sharp triggers as messages, and their verdicts.

A sharp trigger is confirmed if the classifier, run on the vertical alone, finds an onset there and
the samples are not an instrument artefact. Otherwise it is retracted.
"""

from typing import Any, NamedTuple

import numpy as np

from monitor.core.times import compact_time
from monitor.kernels.compiled import Floats
from monitor.messages import Trigger, revised
from monitor.station.buffers.ring import SampleRing
from monitor.station.classifier.picker import view_vertical
from monitor.station.dsp import artefacts
from monitor.station.dsp.onset import TRIGGER_LOOK_BACK_S, Onset, refined_onset, trigger_onset
from monitor.station.trigger.comparison import log_slope

# The dead time: a sharp trigger comes at least this long after the channel's previous trigger.
DEAD_S = 0.8
# A sharp trigger is first judged when its onset has had the classifier's early look. If it cannot
# be confirmed then, it is judged again after the first look. Each line gives the delay after the
# onset, and then the shortest and the longest delay after the trigger.
_EARLY_VERDICT_S, _EARLY_LIMITS_S = 0.52, (0.12, 0.52)
_VERDICT_S, _VERDICT_LIMITS_S = 0.92, (0.52, 0.92)
# The probability of an onset, P plus S, that confirms a trigger at the early and at the final
# verdict. The latter is lower than a pick needs, because the trigger is itself evidence and a
# retraction stops a recorder.
_EARLY_PROBABILITY, _CONFIRMING_PROBABILITY = 0.7, 0.3
# The classifier's onset may lie up to this long after the trigger that it confirms.
_ONSET_SLACK_S = 0.12


class Confirmation(NamedTuple):
    """A confirmed sharp trigger's onset, with its P probability from the vertical alone."""

    trigger_id: str
    triggered_at: float
    decided_at: float
    onset: Onset
    p_probability: float


class Verdict(NamedTuple):
    """A trigger's last revision. `confirmation` is None if it is retracted."""

    trigger: Trigger
    confirmation: Confirmation | None = None


class Pending:
    """A sharp trigger that is raised just before the sample index `end`, and awaits its verdict.

    The verdict is due at the index `due`. `spectrum` and `fields` are as `raised` takes them.
    """

    def __init__(
        self, stream: str, ring: SampleRing, end: int, spectrum: tuple[float, float], **fields: Any
    ) -> None:
        decided_at, onset = ring.time(end - 1), trigger_onset(ring, end)
        time = onset.time if onset else decided_at
        self.trigger = raised(stream, decided_at, spectrum, time=time, **fields)
        self._ring, self._is_early = ring, True
        self.due = self._due(_EARLY_VERDICT_S, _EARLY_LIMITS_S)

    def _due(self, after_onset_s: float, limits_s: tuple[float, float]) -> int:
        soonest, latest = (self.trigger.decided_at + limit_s for limit_s in limits_s)
        return self._ring.index(min(max(self.trigger.time + after_onset_s, soonest), latest))

    def judge(self, end: int, last_reason: str = "") -> Verdict | None:
        """Return the verdict from the samples before index `end`, or None if it must wait for more.

        If no more will come, `last_reason` says why, and there is always a verdict.
        """
        ring, trigger, decided_at = self._ring, self.trigger, self._ring.time(end - 1)
        earliest = trigger.decided_at - TRIGGER_LOOK_BACK_S
        seen = view_vertical(ring, end, earliest, trigger.decided_at + _ONSET_SLACK_S)
        probability = seen.p_probability + seen.s_probability
        counts = ring.window(ring.index(trigger.time - artefacts.ONSET_LEAD_S), end)
        artefact = artefacts.onset_artefact(counts, ring.rate)
        if self._is_early and not last_reason and (artefact or probability < _EARLY_PROBABILITY):
            self.due, self._is_early = self._due(_VERDICT_S, _VERDICT_LIMITS_S), False
            return None
        if artefact and artefact != "doubtful":
            return Verdict(concluded(trigger, decided_at, artefact))
        if probability < _CONFIRMING_PROBABILITY:
            reason = f"it is unlike an earthquake's onset (probability {probability:.2f})"
            return Verdict(concluded(trigger, decided_at, last_reason or reason))
        if (onset := refined_onset(ring, seen.time, seen.spread_s, end)) is None:
            return Verdict(concluded(trigger, decided_at, "a gap hides the onset"))
        return Verdict(
            revised(trigger, state="confirmed", time=onset.time, decided_at=decided_at),
            Confirmation(trigger.id, trigger.decided_at, decided_at, onset, seen.p_probability),
        )


def concluded(trigger: Trigger, decided_at: float, reason: str | None) -> Trigger:
    """Return a trigger's last revision: retracted if there is a `reason`, or else confirmed."""
    state = "retracted" if reason else "confirmed"
    return revised(trigger, state=state, decided_at=decided_at, reason=reason)


def raised(stream: str, decided_at: float, spectrum: tuple[float, float], **fields: Any) -> Trigger:
    """Return a new trigger. `spectrum` is its largest amplitude ratio and the ratios' slope."""
    return Trigger(
        id=f"trigger-{stream}-{compact_time(decided_at)}",
        stream=stream,
        state="triggered",
        decided_at=decided_at,
        ratio=spectrum[0],
        slope=spectrum[1],
        **fields,
    )


def spectrum_of(bands_hz: list[tuple[float, float]], log_energies: Floats) -> tuple[float, float]:
    """Return the bands' largest amplitude ratio, and the ratios' log-log slope."""
    centres_hz = np.sqrt(np.prod(bands_hz, axis=1))
    return float(np.exp(log_energies.max() / 2)), log_slope(centres_hz, log_energies / 2)
