"""Ready-made messages."""

from monitor.messages import Alert, Amplitude, Arrival, Event, Health, Pick, Site, Trigger
from tests.support.scenes import START

EVENT = Event(
    id="e",
    state="provisional",
    method="network",
    time=START,
    decided_at=START + 5,
    latitude=35,
    longitude=135,
    depth_km=10,
    magnitude=3.1,
    corroborated_magnitude=3.1,
    station_count=5,
)
TRIGGER = Trigger(
    id="t",
    stream="XX.A..HHZ",
    state="triggered",
    time=START,
    decided_at=START,
    method="spectral",
    ratio=1,
    slope=1,
    score=1,
    threshold=1,
)


def amplitude(kind, value, channel="HHN", time=START, station="XX.S0", **more):
    fields = {"pick_id": "p", "snr": 100, "clipped": False, "vertical": channel.endswith("Z")}
    return Amplitude(
        id=f"{kind}-{channel}-{time}",
        stream=f"{station}..{channel}",
        kind=kind,
        value=value,
        unit={"pgv": "m/s", "pga": "m/s2"}.get(kind, "m"),
        time=time,
        decided_at=time,
        **fields | more,
    )


def ml(magnitude, channel="HHN", **more):
    """The peak that gives it at 100 km."""
    return amplitude("wood-anderson", 10 ** (magnitude - 6) / 2084.5, channel, **more)


def pd(magnitude):
    """The displacement that gives it at 100 km."""
    return amplitude("pd", 10 ** (0.729 * magnitude - 2 * 1.374 - 3.463) / 100, "HHZ")


def pick(number):
    return Pick(
        id=f"p{number}",
        stream=f"XX.N{number}..HHZ",
        phase="P",
        time=START + number / 100,
        decided_at=START + 5,
        uncertainty_s=0.02,
    )


def event_of(count, **changes):
    """With that many arrivals."""
    place = {"residual_s": 0.01, "weight": 1, "distance_km": 10, "azimuth_deg": 100}
    arrivals = [
        Arrival(pick_id=p.id, stream=p.stream, phase="P", time=p.time, **place)
        for p in map(pick, range(count))
    ]
    return Event(**vars(EVENT) | {"arrivals": arrivals} | changes)


ALERT = Alert(id="a", state="issued", rule="r", time=START, decided_at=START, reason="a test")


def alert(name="a", magnitude=4.0, intensity=None, **changes):
    """Of an event, with a site if it has an `intensity`."""
    site = Site(name="Trona", distance_km=20, s_arrival=START + 9, intensity=intensity)
    source = {"latitude": 35, "longitude": 135, "depth_km": 10, "place": "3 km N of Sanda"}
    fields = {"id": name, "event_id": f"e-{name}", "magnitude": magnitude, "intensity": intensity}
    fields |= {"decided_at": START + 5, "sites": [site] * bool(intensity)}
    return Alert(**vars(ALERT) | source | fields | changes)


def health(station, state):
    return Health(id=f"h-{station}", station=station, state=state, reason="why", checked_at=START)
