"""Takes a trace as ObsPy holds it, and gives what its SAC or K-NET header says of the sensor."""

import math
from typing import Any, NamedTuple

import numpy as np

from monitor.earth.instruments.response import Response
from monitor.formats.inventory.gains import derivative_by_code

# SAC's codes for displacement, velocity and acceleration, which it measures in nanometres.
_SAC_DERIVATIVES = {6: 0, 7: 1, 8: 2}
_NM_PER_M = 1e9
# No ground has reached this in m/s², and any earthquake worth a trace exceeds it in nm/s.
_LARGEST_SI_PEAK = 50.0
# Data centres put the sensitivity in SAC's scale. The coarsest digitiser has more counts than this
# to the unit, and a factor that is meant to multiply the samples is far smaller.
_LEAST_SENSITIVITY = 1e3


class TraceHeader(NamedTuple):
    """`elevation_m` is that of the surface. `gain_source` says how the response was understood."""

    place: tuple[float, float] | None = None
    elevation_m: float = 0.0
    depth_m: float = 0.0
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    response: Response | None = None
    gain_source: str = ""


def read_header(trace: Any) -> TraceHeader:
    stats = trace.stats
    own = stats.get("knet") or stats.get("sac") or {}

    def value(name: str, low: float, high: float) -> float | None:
        # SAC's floats have seven digits, and more would tell one place from itself.
        return float(f"{own[name]:.7g}") if low <= own.get(name, math.nan) <= high else None

    latitude, longitude = value("stla", -90, 90), value("stlo", -180, 360)
    from_up = value("cmpinc", 0, 180)
    response, gain_source = _knet_gain(stats) if "knet" in stats else _sac_gain(trace, own)
    is_placed = bool(latitude or longitude)
    return TraceHeader(
        place=None
        if latitude is None or longitude is None or not is_placed
        else (latitude, longitude),
        elevation_m=value("stel", -12_000, 9000) or 0.0,
        depth_m=value("stdp", -1000, 15_000) or 0.0,
        azimuth_deg=value("cmpaz", -360, 360),
        dip_deg=None if from_up is None else from_up - 90,
        response=response,
        gain_source=gain_source,
    )


def _knet_gain(stats: Any) -> tuple[Response | None, str]:
    return (Response(1 / stats.calib, 2), "K-NET's scale factor") if stats.calib else (None, "")


def _sac_gain(trace: Any, sac: Any) -> tuple[Response | None, str]:
    scale, derivative = float(sac.get("scale") or 1), _SAC_DERIVATIVES.get(sac.get("idep"))
    if _LEAST_SENSITIVITY <= abs(scale) < math.inf:
        if derivative is None:
            derivative = derivative_by_code(trace.stats.channel)
        source = "SAC's scale, as counts to the SI unit"
        return (None, "") if derivative is None else (Response(scale, derivative), source)
    if derivative is None or not math.isfinite(scale):
        return None, ""
    samples = trace.data[np.isfinite(trace.data)]
    if abs(samples).max(initial=0) * abs(scale) < _LARGEST_SI_PEAK:
        return Response(1 / scale, derivative), "SAC's idep, in metres as the samples are so small"
    return Response(_NM_PER_M / scale, derivative), "SAC's idep, in nanometres"
