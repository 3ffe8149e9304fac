"""Reading of waveform files in any format that ObsPy supports."""

import glob
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from monitor.core.packet import Samples, as_samples
from monitor.errors import OnsetdError, cause
from monitor.formats.waveforms.trace_headers import TraceHeader, read_header

MAX_FILE_BYTES = 2**30


class Codes(NamedTuple):
    """A trace's codes as its file gives them, without padding. Any of them may be empty."""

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
    """Return the file's traces that have numeric samples.

    Raises OnsetdError if the file is too large, or if ObsPy cannot read it.
    """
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
    except Exception as error:  # ObsPy's parsers may raise any type of exception.
        unknown = isinstance(error, TypeError | StopIteration)
        raise OnsetdError("not a waveform format" if unknown else cause(error)[:200]) from None


def _read_with_obspy(path: Path) -> Any:
    import obspy
    from obspy.core.util.base import ENTRY_POINTS

    # ObsPy detects its PICKLE format by unpickling the file, which could run arbitrary code.
    ENTRY_POINTS["waveform"].pop("PICKLE", None)
    # With `check_compression`, ObsPy would unpack an archive of any size into memory.
    return obspy.read(glob.escape(str(path)), check_compression=False).split()
