"""Ready-made messages."""

from monitor.messages import Event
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
