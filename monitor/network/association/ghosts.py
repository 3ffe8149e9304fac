"""Takes a hypothesis, and says whether another earthquake's waves, or a fault, made its onsets."""

from statistics import correlation, linear_regression, median, pstdev

from monitor.network.association import parameters
from monitor.network.association.hypothesis import EventHypothesis
from monitor.network.stations import P, S, Station, Stations, count_sites


def is_later_phase(ghost: EventHypothesis, earlier: EventHypothesis) -> bool:
    """Whether its onsets cross the stations in the same order as another's P, but more slowly.

    So do that one's S, Pg and Lg. A second earthquake at the same place keeps the pace, which only
    a plane wave's later phases do too. One with both P and S of its own is taken to be real, and so
    is one that has far more evidence, as a mainshock has after its foreshock.
    """
    if ghost.pair_count >= parameters.MIN_OWN_PAIRS or ghost.evidence > 2 * earlier.evidence:
        return False
    if abs(ghost.origin_time - earlier.origin_time) > parameters.MAX_TRAVEL_TIME_S:
        return False
    own, theirs = {onset.station: onset for onset in reversed(ghost.onsets)}, earlier.p_onsets
    pairs = [
        (theirs[station].time, onset.time)
        for station, onset in own.items()
        if station in theirs
        and 0 < onset.time - theirs[station].time < parameters.MAX_LATER_PHASE_LAG_S
        and (earlier.awaits_s or earlier.has_in_wave_train(onset))
    ]
    if len(pairs) < max(parameters.MIN_STATIONS, len(own) / 2):
        return False
    if earlier.awaits_s and pstdev(b - a for a, b in pairs) < parameters.MIN_TELESEISM_ERROR_S:
        return True
    first, later = zip(*pairs, strict=True)
    return (
        min(len(set(first)), len(set(later))) > 1
        and correlation(first, later) > parameters.LATER_PHASE_CORRELATION
        and linear_regression(first, later).slope > parameters.LATER_PHASE_SLOWNESS_FACTOR
    )


def is_lost_in_wave_train(small: EventHypothesis, other: EventHypothesis) -> bool:
    """Whether it lies in the waves of an established earthquake, without what is needed there.

    That is P and S of its own, or else more evidence. In a large earthquake's it is both, though
    shaking that stands above those waves does as well as S.
    """
    has_pairs = small.pair_count >= parameters.MIN_OWN_PAIRS
    has_evidence = small.evidence >= parameters.WAVE_TRAIN_EVIDENCE
    if other.rupture_s:
        stands_out = has_evidence and (has_pairs or not other.size.drowns(small.size))
    else:
        stands_out = has_pairs or has_evidence or other.evidence < parameters.ESTABLISHED_EVIDENCE
    if stands_out:
        return False
    if other.awaits_s:
        lag_s = small.first_onset.time - other.first_onset.time
        return 0 < lag_s < parameters.MAX_LATER_PHASE_LAG_S
    onsets = small.onsets
    return 2 * sum(map(other.has_in_wave_train, onsets)) > len(onsets)


def is_simultaneous(hypothesis: EventHypothesis, stations: Stations) -> bool:
    """Whether its P or its S came at one instant, as no wave from it would.

    A fault of power, timing or telemetry strikes everywhere at once, and the stations that happen
    to lie on a circle then fit a source below its centre.
    """
    slack_s = parameters.SAME_INSTANT_S * stations.scale
    for phase in (P, S):
        times = {o.station: o.time for o, own in hypothesis.nearest.arrivals if own == phase}
        if len(times) < parameters.MIN_STATIONS:
            continue
        instant = median(times.values())
        at_once = [station for station, time in times.items() if abs(time - instant) < slack_s]
        is_all = len(at_once) >= parameters.AT_ONCE_SHARE * len(times)
        if is_all and not _may_be_at_once(hypothesis, at_once, phase, slack_s):
            return True
        if 2 * len(at_once) > len(times):
            # The same instant at stations that the wave reaches at quite another time.
            unexplained = count_sites(
                station
                for station in stations.by_index
                if hypothesis.predicted.includes(station)
                and abs(hypothesis.predicted.at(station)[phase] - instant)
                > parameters.OTHER_INSTANT_S
                and any(
                    o.is_pick for o in station.onsets_between(instant - slack_s, instant + slack_s)
                )
            )
            if unexplained >= max(2, len(at_once) / 2):
                return True
    return False


def _may_be_at_once(
    hypothesis: EventHypothesis, stations: list[Station], phase: int, slack_s: float
) -> bool:
    """So it is from far below, or by chance at three stations, if S bears the distance out."""
    expected = [hypothesis.predicted.at(station)[phase] for station in stations]
    farthest_km = max(map(hypothesis.predicted.distance_km, stations))
    is_far_below = hypothesis.solution.depth_km > parameters.FAR_BELOW_FACTOR * farthest_km
    return (
        hypothesis.pair_count >= parameters.MIN_OWN_PAIRS
        and max(expected) - min(expected) < 2 * slack_s + parameters.AT_ONCE_MODEL_ERROR_S
        and (is_far_below or len(stations) <= parameters.MIN_STATIONS)
    )
