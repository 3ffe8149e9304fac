"""A sensor's position, orientation and gain, from the SAC or K-NET header of an ObsPy trace."""

import math
from typing import Any, NamedTuple

import numpy as np

from monitor.earth.instruments.response import Response
from monitor.formats.inventory.gains import derivative_by_code

# The time derivative of displacement for each of SAC's `idep` codes: displacement, velocity and
# acceleration. SAC defines all three in nanometres.
_SAC_DERIVATIVES = {6: 0, 7: 1, 8: 2}
_NM_PER_M = 1e9
# A trace whose peak is below this value is taken to be in metres, not nanometres. No ground motion
# has reached 50 m/s², and any usable record of an earthquake exceeds 50 nm/s.
_LARGEST_SI_PEAK = 50.0
# A SAC `scale` of at least this value is taken as the sensitivity, which data centres store there.
# Even the coarsest digitiser has more counts per SI unit, whereas a `scale` that is meant to
# multiply the samples is far smaller.
_LEAST_SENSITIVITY = 1e3


class TraceHeader(NamedTuple):
    """What a trace's header says about its sensor.

    `elevation_m` is that of the ground surface. `gain_source` says, for messages, how the header
    was interpreted to obtain the response.
    """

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
        # SAC's 32-bit floats have seven significant digits. Further digits are rounding noise,
        # which could make two copies of one position differ.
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
