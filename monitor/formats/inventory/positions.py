"""Rules for when a channel's stated position and elevation replace those of its station."""

from monitor.earth.geodesy import distance_km
from monitor.earth.instruments.epochs import StationEpoch
from monitor.formats.remarks import Remarks

# Positions and elevations this close count as the same, because files may round them differently
# for a station and for its channels.
_SAME_PLACE_KM, _SAME_ELEVATION_M = 0.01, 1.0
# The FDSN recommends that all sensors lie within this distance of their station's position.
FARTHEST_SENSOR_KM = 1.0


def own_place(
    station: StationEpoch, stream: str, place: tuple[float, float], where: object, remarks: Remarks
) -> tuple[float, float] | None:
    """Return the channel's latitude and longitude, or None if the station's are to be used.

    The station's are used if the two agree, or if the channel has 0, 0, which stands for unknown.
    """
    offset_km = distance_km(place, (station.latitude, station.longitude)) if any(place) else 0.0
    if offset_km > FARTHEST_SENSOR_KM:
        text = f"{stream} lies {offset_km:.1f} km from its station; its own position is used"
        remarks.note(where, text)
    return place if offset_km > _SAME_PLACE_KM else None


def own_elevation_m(station: StationEpoch, elevation_m: float) -> float | None:
    """Return the channel's elevation, or None if it repeats the station's.

    By the standard, a channel's elevation is that of the sensor. Many files repeat the station's
    elevation instead, and expect the sensor's depth to be subtracted from it.
    """
    return elevation_m if abs(elevation_m - station.elevation_m) > _SAME_ELEVATION_M else None
