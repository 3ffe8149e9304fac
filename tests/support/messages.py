"""Ready-made messages."""

from monitor.messages import Amplitude, Event, Trigger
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


def amplitude(kind, value, channel="HHN", time=START, **more):
    fields = {"pick_id": "p", "snr": 100, "clipped": False, "vertical": channel.endswith("Z")}
    return Amplitude(
        id=f"{kind}-{channel}-{time}",
        stream=f"XX.S0..{channel}",
        kind=kind,
        value=value,
        unit="m/s" if kind == "pgv" else "m",
        time=time,
        decided_at=time,
        **fields | more,
    )
