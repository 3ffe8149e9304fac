"""Takes a waveform file in any format that ObsPy reads, and gives its traces."""

import glob
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from monitor.core.packet import Samples, as_samples
from monitor.errors import OnsetdError, cause
from monitor.formats.waveforms.trace_headers import TraceHeader, read_header

MAX_FILE_BYTES = 2**30


class Codes(NamedTuple):
    """As a file has them, without padding. Any may be empty."""

    network: str
    station: str
    location: str
    channel: str


class Trace(NamedTuple):
    codes: Codes
    header: TraceHeader
    start: float
    rate: float
    samples: Samples


def read_traces(path: Path) -> list[Trace]:
    """Raises OnsetdError if the file is too large, or in no such format."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise OnsetdError(f"over {MAX_FILE_BYTES >> 20} MiB; convert it to miniSEED")
    try:
        with warnings.catch_warnings(action="ignore"):
            traces = _read_with_obspy(path)
        return [
            Trace(
                Codes(*(str(trace.stats[p]).replace(" ", "").strip("_") for p in Codes._fields)),
                read_header(trace),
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


def _read_with_obspy(path: Path) -> Any:
    import obspy
    from obspy.core.util.base import ENTRY_POINTS

    # ObsPy tests for its PICKLE format by unpickling, which would run a stranger's code.
    ENTRY_POINTS["waveform"].pop("PICKLE", None)
    # It would unpack an archive into memory, whatever the size.
    return obspy.read(glob.escape(str(path)), check_compression=False).split()
