"""Takes an event's predicted P and S at a station, and gives the peaks that belong to it."""

import math
from typing import NamedTuple

from monitor.messages import Amplitude
from monitor.network.lifecycle import HypothesisId
from monitor.network.magnitude import parameters
from monitor.network.stations import P, Station


class StationPeaks(NamedTuple):
    """What a station measured of one event. It `is_complete` once the S wave has passed."""

    distance_km: float
    amplitudes: list[Amplitude]
    is_complete: bool


def station_peaks(
    station: Station,
    event: HypothesisId,
    p_time: float,
    s_time: float,
    distance_km: float,
    is_ending: bool,
) -> StationPeaks:
    """The peaks from the event's P to the end of its S, or to the next event's P.

    `distance_km` is hypocentral. If the event `is_ending`, no more data is waited for.
    """
    s_minus_p = s_time - p_time
    end = s_time + parameters.WINDOW_S_MINUS_P_SHARE * s_minus_p + parameters.WINDOW_MARGIN_S
    onsets = station.onsets_between(p_time - parameters.OWN_PICK_LEAD_S, end)
    own_picks = {onset.id for onset in onsets if onset.assigned_to == event}
    others = (onset for onset in onsets if onset.assigned_to not in (None, event))
    next_p = min((o.time for o in others if o.phase == P and o.time > p_time), default=math.inf)
    amplitudes = [
        peak
        for peak in station.amplitudes_between(p_time - parameters.PEAK_LEAD_S, next_p)
        if peak.pick_id in own_picks or (peak.time < end and peak.kind != "pd")
    ]
    passed = s_time + parameters.COMPLETE_S_MINUS_P_SHARE * s_minus_p + parameters.COMPLETE_MARGIN_S
    is_complete = next_p > passed and (is_ending or station.watched_until > passed)
    return StationPeaks(distance_km, amplitudes, is_complete)
