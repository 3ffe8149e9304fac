"""A channel's probabilistic power spectral density (PPSD), with Peterson's noise models."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from monitor.archive.continuous.sds import DayFile, day_of
from monitor.archive.continuous.summaries import day_spectra
from monitor.core.spans import Span
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.noise import PERIODS_S, peterson_models_db, response_db
from monitor.kernels.compiled import Floats
from monitor.web.board import Update
from monitor.web.traces import packed

# The usual range of a PPSD plot: its lowest level, and its number of 1 dB bins. If the response is
# unknown, a range of the same height is centred on the data.
_LOWEST_DB, _BINS = -200, 150

_response_db = lru_cache(maxsize=256)(response_db)


def stored_spectra(
    folder: Path, inventory: Inventory, stream: str, span: Span
) -> tuple[Floats, bool]:
    """Return the spectra in `span`, one row per segment, and whether they are of acceleration.

    Segments with no known response are left out, unless no segment has one. In that case all are
    returned in counts.
    """
    of_counts, of_ground = [], []
    for day in range(day_of(span[0]), day_of(span[1]) + 1):
        for start, rate, levels_db in zip(*day_spectra(DayFile(folder, stream, day)), strict=True):
            if not span[0] <= start < span[1]:
                continue
            if response := inventory.channel(stream, start).response:
                # Rates that differ only in their last digits give the same correction.
                of_ground.append(levels_db - _response_db(response, float(f"{rate:.4g}")))
            else:
                of_counts.append(levels_db)
    return np.array(of_ground or of_counts).reshape(-1, len(PERIODS_S)), bool(of_ground)


def noise_density(folder: Path, inventory: Inventory, stream: str, span: Span) -> Update:
    """Return, for each period, the share of segments at each level, with the median and the models.

    A level outside the plot's range is counted in the nearest bin.
    """
    spectra, is_ground = stored_spectra(folder, inventory, stream, span)
    if not len(spectra) or not (shown := np.isfinite(spectra).any(axis=0)).any():
        return {"segments": 0}
    spectra = spectra[:, shown]
    lowest_db = _LOWEST_DB if is_ground else int(np.nanmedian(spectra)) // 10 * 10 - _BINS // 2 + 5
    bins = (spectra - lowest_db).clip(0, _BINS - 1)
    counts = np.array([np.histogram(column, _BINS, (0, _BINS))[0] for column in bins.T])
    low, high = (packed(model[shown]) if is_ground else None for model in peterson_models_db())
    return {
        "segments": len(spectra),
        "periods_s": PERIODS_S[shown].tolist(),
        "lowest_db": lowest_db,
        "shares": packed(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)),
        "median_db": packed(np.nanmedian(spectra, axis=0)),
        "low_model_db": low,
        "high_model_db": high,
    }
