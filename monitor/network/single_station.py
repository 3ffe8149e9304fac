"""An epicentre from one station (Muroi): distance from S-P, direction from the first motion."""

import math

import numpy as np

from monitor.compiled import Floats
from monitor.messages import Pick
from monitor.network.locator import Frame, Locator, Use
from monitor.network.observations import Observation, P, S


def single_station_source(locator: Locator, p: Observation, s: Observation) -> Floats | None:
    """The source in the frame around `p`. None without a back-azimuth."""
    pick = p.message
    if not isinstance(pick, Pick) or pick.backazimuth_deg is None or s.time <= p.time:
        return None
    tables = locator.tables
    rows = locator.rows(Frame.around(p), [Use(p, P), Use(s, S)])
    s_minus_p = s.time - p.time
    depths, distances = tables.depths_km, tables.distances_km
    lags = tables.times[S] - tables.times[P]

    # For each depth, the distance that gives this S-P; deeper down there is none.
    reachable = depths[lags[:, 0] < s_minus_p]
    ranges = np.array([np.interp(s_minus_p, lag, distances) for lag in lags[: len(reachable)]])
    incidences = np.degrees(np.arctan2(ranges, reachable - tables.top_km))
    along_ray = float(np.interp(-(pick.incidence_deg or 0), -incidences, reachable))
    # Muroi goes straight back along the motion, and a reading given without an error is taken so.
    # But slow rock under a station only ever steepens a ray, so a measured one just caps the depth.
    exact = pick.incidence_deg is not None and pick.incidence_error_deg is None
    depth = (
        along_ray if exact else min(along_ray, locator.settings.prior_depth_km, 0.7 * reachable[-1])
    )
    distance, bearing = (
        float(np.interp(depth, reachable, ranges)),
        math.radians(pick.backazimuth_deg),
    )
    source = np.array([distance * math.sin(bearing), distance * math.cos(bearing), depth, 0.0])
    source[3] = -locator.predict(source, rows)[0, 0]
    return source
