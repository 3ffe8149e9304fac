"""The numbers of the network model that `python -m tools.training.network_model` fits.

That command writes this file.
"""

# The chance that a phase leaves an onset is a logistic function of its expected log10 signal-to-
# noise ratio. These are its midpoints for P and for S, its width, and its limit.
DETECTION_MIDPOINTS = (-0.49, -0.72)
DETECTION_WIDTH = 0.5
DETECTION_LIMIT = 0.83
# The log10 signal-to-noise ratio that a P pick usually has when its wave is barely detectable, the
# expected ratio from which it grows in step, and its scatter as a share of itself.
FAINT_LOG_SNR = 0.46
LOG_SNR_KNEE = 1.8
LOG_SNR_SCATTER = 0.29
# The next two tables have a row each for P and S candidates, and for P and S picks.
# The log-likelihood ratio of an onset's own features: a constant, and the slopes on the
# classifier's probability and on log10 of the signal-to-noise ratio.
FEATURE_WEIGHTS = (
    (-2.4, 4.3, -1.1),
    (-2.7, 2.4, 0.54),
    (-2.9, 2.7, 1.4),
    (-2.3, 3.2, 0.24),
)
# The rate of unexplained onsets, per second: at the least, for each recent one of its kind, just
# after a pick, just after a candidate, and in a known source's S waves.
CLUTTER_RATES = (
    (0.0074, 0.002, 0.0, 0.015, 4e-05),
    (0.0028, 0.00093, 0.0075, 0.027, 0.047),
    (0.0019, 0.0025, 0.0, 0.0025, 0.0),
    (0.00015, 0.0014, 0.011, 0.0055, 0.0021),
)
# The scatter of log10 acceleration about the envelope, between stations and between earthquakes.
STATION_SCATTER = 0.32
EVENT_SCATTER = 0.29
# The power of the time since the origin by which a coda decays.
CODA_DECAY = 3.2
