"""What a bulletin holds, whatever its format: analysts' phase readings and origins."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from monitor.earth.depth_phases import DEPTH_PHASES
from monitor.messages import Pick
from monitor.times import compact_time

# Of a pick that states neither an uncertainty nor a weight.
USUAL_UNCERTAINTY_S = 0.05
_FIRST_ARRIVAL = re.compile(r"[IE]?([PS])[GNB*1]?")
POLARITIES = dict.fromkeys("u c + up positive".split(), "up")
POLARITIES |= dict.fromkeys("d - down negative".split(), "down")


class PhaseReading(NamedTuple):
    """`phase` is P, S or a depth phase, which `pick` calls P."""

    event_id: str
    phase: str
    pick: Pick
    is_usable: bool = True


class Origin(NamedTuple):
    time: float
    latitude: float
    longitude: float
    depth_km: float | None
    magnitude: float | None


@dataclass
class Bulletin:
    readings: list[PhaseReading] = field(default_factory=list)
    origins: list[Origin] = field(default_factory=list)
    other_phases: Counter[str] = field(default_factory=Counter)

    def add(
        self, event_id: str, name: str, stream: str, time: float, usable: bool, **more: Any
    ) -> None:
        """Add a reading of the phase `name`, with `more` fields of a Pick. A phase that we cannot
        use is only counted, and a bad value raises ValueError.
        """
        first = _FIRST_ARRIVAL.fullmatch(name.upper())
        phase = first[1] if first else name if name in DEPTH_PHASES else None
        if phase is None:
            self.other_phases[name] += 1
            return
        wave = "S" if phase == "S" else "P"
        name = f"{phase.lower()}-{stream}-{compact_time(time)}"
        pick = Pick(id=name, stream=stream, phase=wave, time=time, decided_at=time, **more)
        self.readings.append(PhaseReading(event_id, phase, pick, usable))
