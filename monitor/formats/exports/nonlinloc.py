"""Writer of NonLinLoc hypocenter-phase files.

NLLoc accepts such a file as input of type NLLOC_OBS. There is no grid, so x and y are kilometres
from the epicentre. A value that onsetd does not compute is written as -1, or as 0 in the
statistics.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import median

from monitor import __version__
from monitor.core.codes import station_of
from monitor.core.times import to_datetime
from monitor.formats.exports.event_lists import AGENCY
from monitor.formats.exports.phases import Phase, phases_of, station_labels
from monitor.formats.names import UNKNOWN
from monitor.messages import Event, Pick

_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()
_FIRST_MOTIONS = {"up": "U", "down": "D", None: "?"}
_NO_MAGNITUDE = -9.9
# Chi-square at 68% for two degrees of freedom. The square of a semi-axis of the 68% error ellipse
# is this factor times the variance along that axis.
_ELLIPSE_CHI_SQUARE = 2.28
_PHASE_TITLES = (
    "PHASE ID Ins Cmp On Pha FM Date HrMn Sec Err ErrMag Coda Amp Per PriorWt > "
    "TTpred Res Weight StaLoc(X Y Z) SDist SAzim RAz RDip RQual Tcorr TTerr"
)


def to_nonlinloc(events: Sequence[Event], picks: Mapping[str, Pick]) -> str:
    lines, labels = list[str](), station_labels(events, "_")
    for event in events:
        phases = phases_of(event, picks)
        lines += [*_summary(event, phases), _PHASE_TITLES]
        lines += (_phase(event, p, labels[station_of(p.arrival.stream)]) for p in phases)
        lines += ["END_PHASE", "END_NLLOC", ""]
    return "".join(line + "\n" for line in lines)


def _known(value: float | None) -> str:
    return f"{-1 if value is None else value:.6g}"


def _summary(e: Event, phases: Sequence[Phase]) -> Iterator[str]:
    t, made = to_datetime(e.time), to_datetime(e.decided_at)
    second, used = t.second + t.microsecond / 1e6, [p.arrival for p in phases if p.arrival.weight]
    distances = sorted({a.stream: a.distance_km for a in used}.values()) or [-1.0]
    stations = {station_of(phase.arrival.stream) for phase in phases}
    magnitude = _NO_MAGNITUDE if e.magnitude is None else e.magnitude
    yield f'NLLOC "{e.id}" "LOCATED" "Location completed."'
    yield f"PUBLIC_ID {e.id}"
    yield (
        f'SIGNATURE "{AGENCY} {AGENCY}:v{__version__} '
        f'run:{made.day:02}{_MONTHS[made.month - 1]}{made.year} {made:%Hh%Mm%S}"'
    )
    yield f'COMMENT "{e.state}, by the {e.method} method"'
    yield f"HYPOCENTER  x 0 y 0 z {e.depth_km:.6g}  OT {second:.6f}  ix -1 iy -1 iz -1"
    yield (
        f"GEOGRAPHIC  OT {t:%Y %m %d  %H %M} {second:09.6f}  "
        f"Lat {e.latitude:.6f} Long {e.longitude:.6f} Depth {e.depth_km:.6f}"
    )
    yield (
        f"QUALITY  Pmax -1 MFmin -1 MFmax -1 RMS {_known(e.rms_s)} Nphs {len(used)} "
        f"Gap {_known(e.gap_deg)} Dist {distances[0]:.6g} "
        f"Mamp {magnitude:.2f} {e.magnitude_station_count} Mdur {_NO_MAGNITUDE:.2f} 0"
    )
    xx, xy, yy = _covariance_km2(e)
    yield (
        f"STATISTICS  ExpectX 0 Y 0 Z {e.depth_km:.6g}  CovXX {xx:.6g} XY {xy:.6g} XZ 0 "
        f"YY {yy:.6g} YZ 0 ZZ {(e.depth_error_km or 0) ** 2:.6g} "
        "EllAz1 0 Dip1 0 Len1 0 Az2 0 Dip2 0 Len2 0 Len3 0"
    )
    yield f"TRANSFORM  SIMPLE LatOrig {e.latitude:.6f}  LongOrig {e.longitude:.6f}  RotCW 0"
    yield (
        f"QML_OriginQuality  assocPhCt {len(phases)}  usedPhCt {len(used)}  "
        f"assocStaCt {len(stations)}  usedStaCt {e.station_count}  depthPhCt -1  "
        f"stdErr {_known(e.rms_s)}  azGap {_known(e.gap_deg)}  secAzGap -1  gtLevel -  "
        f"minDist {distances[0]:.6g} maxDist {distances[-1]:.6g} medDist {median(distances):.6g}"
    )
    yield (
        f"QML_OriginUncertainty  horUnc {_known(e.horizontal_error_km)}  "
        f"minHorUnc {_known(e.error_minor_km)}  maxHorUnc {_known(e.error_major_km)}  "
        f"azMaxHorUnc {_known(e.error_azimuth_deg)}"
    )


def _covariance_km2(e: Event) -> tuple[float, float, float]:
    """Return the epicentre's east-east, east-north and north-north covariances."""
    major, minor = (
        (axis or 0) ** 2 / _ELLIPSE_CHI_SQUARE for axis in (e.error_major_km, e.error_minor_km)
    )
    azimuth = math.radians(e.error_azimuth_deg or 0)
    east, north = math.sin(azimuth), math.cos(azimuth)
    return (
        major * east**2 + minor * north**2,
        (major - minor) * east * north,
        major * north**2 + minor * east**2,
    )


def _phase(event: Event, phase: Phase, label: str) -> str:
    a = phase.arrival
    t, azimuth = to_datetime(round(a.time, 4)), math.radians(a.azimuth_deg)
    channel = a.stream.rpartition(".")[2].rstrip(UNKNOWN) or "?"
    return (
        f"{label:12} ?    {channel:4} ? {a.phase:6} {_FIRST_MOTIONS[phase.polarity]} "
        f"{t:%Y%m%d %H%M} {t.second + t.microsecond / 1e6:9.4f} GAU {phase.uncertainty_s:9.2e} "
        f"-1.00e+00 -1.00e+00 -1.00e+00 {float(a.weight > 0):9.4f} > "
        f"{a.time - event.time - a.residual_s:9.4f} {a.residual_s:9.4f} {a.weight:9.4f} "
        f"{a.distance_km * math.sin(azimuth):9.4f} {a.distance_km * math.cos(azimuth):9.4f} "
        f"{0:9.4f} {a.distance_km:9.4f} {a.azimuth_deg:6.2f}  -1.0  -1.0  0 {0:10.4f} {0:9.4f}"
    )
