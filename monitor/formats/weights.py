"""The classifier's weights: named float32 arrays in NumPy's `.npz` format, which holds no code."""

import io
import zipfile
from collections.abc import Mapping
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from monitor.errors import OnsetdError, cause

Arrays = Mapping[str, NDArray[np.float32]]

SHIPPED = files("monitor") / "station" / "classifier" / "weights.npz"


def format_weights(arrays: Arrays) -> bytes:
    """Return the arrays as an `.npz` file, which has no timestamps and so is reproducible."""
    result = io.BytesIO()
    with zipfile.ZipFile(result, "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as entry:
                np.save(entry, np.ascontiguousarray(array, np.float32))
    return result.getvalue()


def parse_weights(data: bytes) -> Arrays:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        return {name: np.ascontiguousarray(archive[name], np.float32) for name in archive.files}


@cache
def shipped_weights() -> Arrays:
    try:
        return parse_weights(SHIPPED.read_bytes())
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise OnsetdError(f"{SHIPPED}: {cause(error)}; install onsetd again") from None
