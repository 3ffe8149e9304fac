"""An estimate of the disk space that a continuous archive needs, for `onsetd init`."""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from monitor.config.outputs import ContinuousSettings
from monitor.core.packet import Packet
from monitor.core.spans import DAY_S
from monitor.formats.miniseed.headers import as_version_2

SMALL_NETWORK_CHANNELS = 100
"""The most channels for which `onsetd init` enables the continuous archive.

A month of 100 channels, in full records at 100 Hz, fits on a memory card of 64 GB.
"""

# The usual sample rate of each SEED band code, and the size of a Steim-compressed sample of noise.
_USUAL_RATES_HZ = {"F": 1000, "G": 1000, "C": 250, "D": 250, "S": 50, "B": 40}
_OTHER_RATE_HZ, _BYTES_PER_SAMPLE = 100, 1.5
_SUMMARY_MB_A_DAY = 0.8
# The margin on the size limit, because data compresses less well during earthquakes and storms.
_SPARE_FACTOR = 1.25
# The largest share of the free disk space to give to the continuous archive. The rest is for the
# events, the recordings and the system.
_DISK_SHARE = 0.5


class DiskPlan(NamedTuple):
    is_enabled: bool
    channels: int
    mb_a_day: float
    max_size_mb: float

    @property
    def cost(self) -> str:
        """The daily and the total disk use, in words."""
        days = min(self.max_size_mb / self.mb_a_day, ContinuousSettings().max_age_days)
        return (
            f"about {_size(self.mb_a_day)} a day for {self.channels} channels, "
            f"and at most {_size(self.max_size_mb)} for {days:.2g} days"
        )


def plan_disk(streams: Sequence[str], heard: Sequence[Packet], free_mb: float) -> DiskPlan:
    """Return the daily disk use of `streams`, a size limit, and whether to enable the archive.

    The sample packets in `heard` show how full the server's records are. Without any, the sample
    rates are estimated from the band codes.
    """
    sizes = [_stored_bytes_per_s(packet) for packet in {p.stream: p for p in heard}.values()]
    usual = (_USUAL_RATES_HZ.get(s.split(".")[3][0], _OTHER_RATE_HZ) for s in streams)
    bytes_per_s = len(streams) * fmean(sizes) if sizes else _BYTES_PER_SAMPLE * sum(usual)
    mb_a_day = bytes_per_s * DAY_S / 1e6 + _SUMMARY_MB_A_DAY * len(streams)
    wanted_mb = _SPARE_FACTOR * ContinuousSettings().max_age_days * mb_a_day
    limit_mb = max(float(f"{min(wanted_mb, _DISK_SHARE * free_mb):.2g}"), 1.0)
    return DiskPlan(len(streams) <= SMALL_NETWORK_CHANNELS, len(streams), mb_a_day, limit_mb)


def _stored_bytes_per_s(packet: Packet) -> float:
    return len(as_version_2(packet.record or b"", packet.stream)) / (packet.end - packet.start)


def _size(mb: float) -> str:
    value, unit = (mb / 1000, "GB") if mb >= 1000 else (mb, "MB")
    return f"{float(f'{value:.2g}'):g} {unit}"
