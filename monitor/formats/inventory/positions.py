"""Takes the positions that a file gives a station and its channel, and gives the sensor's own."""

from monitor.earth.geodesy import distance_km
from monitor.earth.instruments.epochs import StationEpoch
from monitor.formats.remarks import Remarks

# Files round one place differently for a station and for its channels, by up to this much.
_SAME_PLACE_KM, _SAME_ELEVATION_M = 0.01, 1.0
# The FDSN asks that a station's sensors lie within this of it.
FARTHEST_SENSOR_KM = 1.0


def own_place(
    station: StationEpoch, stream: str, place: tuple[float, float], where: object, remarks: Remarks
) -> tuple[float, float] | None:
    """None if it is the station's, or the zeros that stand for "not known"."""
    offset_km = distance_km(place, (station.latitude, station.longitude)) if any(place) else 0.0
    if offset_km > FARTHEST_SENSOR_KM:
        text = f"{stream} lies {offset_km:.1f} km from its station; its own position is used"
        remarks.note(where, text)
    return place if offset_km > _SAME_PLACE_KM else None


def own_elevation_m(station: StationEpoch, elevation_m: float) -> float | None:
    """By the standard a channel's elevation is the sensor's. Many files repeat the station's
    instead and mean the depth to be taken off, and for those it is None.
    """
    return elevation_m if abs(elevation_m - station.elevation_m) > _SAME_ELEVATION_M else None
