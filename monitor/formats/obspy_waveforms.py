"""Takes a waveform file in any format that ObsPy reads, and gives a packet for each trace."""

import glob
import warnings
from pathlib import Path
from typing import Any

from monitor.codes import stream_code
from monitor.errors import OnsetdError, cause
from monitor.packet import Packet, as_samples

MAX_FILE_BYTES = 2**30
_CODE_PARTS = ("network", "station", "location", "channel")


def read_traces(path: Path) -> list[Packet]:
    """Raises OnsetdError if the file is too large, or in no such format."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise OnsetdError(f"over {MAX_FILE_BYTES >> 20} MiB; convert it to miniSEED")
    try:
        with warnings.catch_warnings(action="ignore"):
            traces = _read_with_obspy(path)
        return [
            Packet(
                stream_code(*(_code(trace.stats, part) for part in _CODE_PARTS)),
                trace.stats.starttime.timestamp,
                float(trace.stats.sampling_rate),
                as_samples(trace.data),
            )
            for trace in traces
            if trace.stats.npts and trace.stats.sampling_rate > 0 and trace.data.dtype.kind in "iuf"
        ]
    except Exception as error:  # ObsPy's readers raise whatever their format's parser does.
        unknown = isinstance(error, TypeError | StopIteration)
        raise OnsetdError("not a waveform format" if unknown else cause(error)[:200]) from None


def _code(stats: Any, part: str) -> str:
    """Old formats pad their codes, or leave them out."""
    code = str(stats[part]).replace(" ", "").replace("_", "")
    return code or {"network": "XX", "station": "NONE", "channel": "Z"}.get(part, "")


def _read_with_obspy(path: Path) -> Any:
    import obspy
    from obspy.core.util.base import ENTRY_POINTS

    # ObsPy tests for its PICKLE format by unpickling, which would run a stranger's code.
    ENTRY_POINTS["waveform"].pop("PICKLE", None)
    return obspy.read(glob.escape(str(path))).split()
