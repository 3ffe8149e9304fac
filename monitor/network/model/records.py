"""The record types in which the model's kernels read stations, onsets and sources."""

import numpy as np

P, S = 0, 1
"""The phases, as indices of the travel-time table."""

NONE = -1
"""A row or an owner that does not exist."""

HISTORY = 128
"""The number of seconds for which a station's reported accelerations are kept."""

STATION = np.dtype(
    [
        ("point_km", "f8", 3),  # Earth-centred, at sea level.
        ("elevation_km", "f8"),
        ("corrections_s", "f8", 2),
        ("group", "i8"),  # The index of the first station of its group.
        ("latest_onset", "i8"),
        # The span of data for which it has reported all onsets, and when that report came.
        *((name, "f8") for name in ("watched_from", "watched_until", "reported_at")),
        # What it has shown of its sensitivity, in log10 of the signal-to-noise ratio.
        ("site_term", "f8"),
        # A ring of its reported levels. Report number `n` is at `n % HISTORY`.
        *((name, "i8") for name in ("first_report", "report_count")),
        ("report_times", "f8", HISTORY),
        ("levels", "f4", HISTORY),
    ]
)

ONSET = np.dtype(
    [
        ("time", "f8"),
        ("variance_s2", "f8"),
        ("phase", "i8"),
        ("is_pick", "i8"),
        # As P and as S: the likelihood ratio of its features, over the rate of such clutter.
        ("weights", "f8", 2),
        # These are NaN if unknown.
        *((name, "f8") for name in ("log_snr", "backazimuth_deg", "backazimuth_error_deg")),
        # The source that explains it, and its log-likelihood ratio there.
        ("owner", "i8"),
        ("worth", "f8"),
        # The row of the previous onset at its station.
        ("earlier", "i8"),
    ]
)

SOURCE = np.dtype(
    [
        ("id", "i8"),
        ("time", "f8"),
        ("point_km", "f8", 3),  # The epicentre, earth-centred.
        ("depth_km", "f8"),
        ("error_km", "f8"),
        # The magnitude at which the envelope fits its accelerations: the likeliest, and the one
        # that is surely reached.
        *((name, "f8") for name in ("size", "least_size")),
        ("rupture_s", "f8"),
        ("is_open", "i8"),
        # Whether it is far likelier than any other explanation.
        ("is_established", "i8"),
        # Whether it only stands for the front of a distant earthquake.
        ("is_distant", "i8"),
    ]
)
