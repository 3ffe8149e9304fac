"""What a bulletin holds, whatever its format: analysts' phase readings and origins."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from monitor.core.times import compact_time
from monitor.earth.depth_phases import DEPTH_PHASES
from monitor.formats.names import UNKNOWN, stream_from_file
from monitor.formats.remarks import Remarks
from monitor.messages import Pick

# The time uncertainty of a pick whose file gives neither an uncertainty nor a weight.
USUAL_UNCERTAINTY_S = 0.05
# The time uncertainty for each HYPO71 weight code from 0 (best) to 3. A code of 4 means that the
# pick is not to be used.
UNCERTAINTIES_BY_WEIGHT_S = (0.03, 0.06, 0.12, 0.25)
# A pick with a larger uncertainty than this is not used: some programs disable picks that way.
_LARGEST_UNCERTAINTY_S = 60.0
_BODY_WAVE = re.compile(r"[IE]?([PS])(?:([GNB*])|1)?")
_POLARITIES = dict.fromkeys("u c + up positive".split(), "up")
_POLARITIES |= dict.fromkeys("d - down negative".split(), "down")
_LONGEST_ID = 150


class StatedPick(NamedTuple):
    """A pick as its file states it. `codes` are its network, station, location and channel.

    `mode` is "manual", "automatic", or empty if the file does not say who picked it.
    """

    codes: tuple[str, str, str, str]
    phase: str
    time: float
    uncertainty_s: float | None = None
    weight_code: int | None = None
    is_usable: bool = True
    polarity: str = ""
    mode: str = ""


class PhaseReading(NamedTuple):
    """A pick from a bulletin, with the event and the phase that the file assigns to it.

    `phase` is P, S or a depth phase. For a depth phase, `pick.phase` is P. `name` is the phase name
    in the file, such as Pg. `event_id` is empty if the file does not group its picks into events,
    and None if the file does but leaves this pick unassociated.
    """

    event_id: str | None
    phase: str
    pick: Pick
    is_usable: bool = True
    name: str = ""
    mode: str = ""

    @property
    def branch(self) -> str:
        """Pg, Pb, Pn or the like of S, if the file names one, and otherwise `phase`."""
        named = _BODY_WAVE.fullmatch(self.name.upper()) if self.phase in ("P", "S") else None
        return self.phase + ((named and named[2]) or "").lower().replace("*", "b")


class Origin(NamedTuple):
    time: float
    latitude: float
    longitude: float
    depth_km: float | None
    magnitude: float | None


def is_known_phase(name: str) -> bool:
    return name in DEPTH_PHASES or bool(_BODY_WAVE.fullmatch(name.upper()))


def phase_of(name: str) -> str:
    """Return P or S for any name of those waves, such as Pg, and otherwise the name itself."""
    return wave[1] if (wave := _BODY_WAVE.fullmatch(name.upper())) else name


@dataclass
class Bulletin:
    """The phase readings and origins collected from one or more files.

    `left_out` counts the picks that were left out, by reason. Each reason is worded to complete the
    log message "picks left out as ...". `verdicts` has, by event id, the event's fields on its
    type and its review.
    """

    readings: list[PhaseReading] = field(default_factory=list)
    origins: list[Origin] = field(default_factory=list)
    verdicts: dict[str, dict[str, str]] = field(default_factory=dict)
    other_phases: Counter[str] = field(default_factory=Counter)
    left_out: Counter[str] = field(default_factory=Counter)
    remarks: Remarks = field(default_factory=Remarks)
    _event_ids: set[str] = field(default_factory=set)
    _seen: set[tuple[object, ...]] = field(default_factory=set)

    def new_event(self, name: str = "") -> str:
        """Return a new, unique event id that resembles `name` as closely as a valid id can."""
        wanted = re.sub(r"[^A-Za-z0-9._-]", "_", name)[:_LONGEST_ID] or str(
            len(self._event_ids) + 1
        )
        unused = wanted if wanted not in self._event_ids else f"{wanted}-{len(self._event_ids) + 1}"
        self._event_ids.add(unused)
        return unused

    def add(self, event_id: str | None, stated: StatedPick, **angles_deg: float | None) -> None:
        """Add a pick to the readings. Raises ValueError if it has a bad value.

        `angles_deg` are further fields of the Pick. A phase that onsetd cannot use, or an exact
        repeat of an earlier pick, is counted but not added.
        """
        if not stated.phase:
            raise ValueError("phase is empty")
        if not is_known_phase(stated.phase):
            self.other_phases[stated.phase] += 1
            return
        phase, time = phase_of(stated.phase), stated.time
        *codes, channel = stated.codes
        stream = stream_from_file(codes[0], codes[1], codes[2], channel.strip(" ?*_") or UNKNOWN)
        if (key := (event_id, stream, phase, time, stated.mode)) in self._seen:
            self.left_out["repeated"] += 1
            return
        uncertainty_s, is_usable = _uncertainty(stated)
        pick = Pick(
            id=f"{phase.lower()}-{stream}-{compact_time(time)}",
            stream=stream,
            phase="S" if phase == "S" else "P",
            time=time,
            decided_at=time,
            uncertainty_s=uncertainty_s,
            polarity=_POLARITIES.get(stated.polarity.lower()),
            **angles_deg,
        )
        if is_usable:
            self._seen.add(key)
        self.readings.append(
            PhaseReading(event_id, phase, pick, is_usable, stated.phase, stated.mode)
        )


def _uncertainty(stated: StatedPick) -> tuple[float, bool]:
    """Return the pick's time uncertainty in seconds, and whether the pick is to be used.

    A stated uncertainty of 0 or less is treated as unknown.
    """
    code, by_weight = stated.weight_code, UNCERTAINTIES_BY_WEIGHT_S
    is_usable = stated.is_usable and (code or 0) < len(by_weight)
    if (own := stated.uncertainty_s or 0.0) > 0:
        return min(own, _LARGEST_UNCERTAINTY_S), is_usable and own <= _LARGEST_UNCERTAINTY_S
    return USUAL_UNCERTAINTY_S if code is None else by_weight[
        min(code, len(by_weight) - 1)
    ], is_usable
