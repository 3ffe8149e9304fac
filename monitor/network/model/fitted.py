"""The numbers of the network model that `python -m tools.training.network_model` fits.

That command writes this file.
"""

# The chance that a phase leaves an onset is a logistic function of its expected log10 signal-to-
# noise ratio. These are its midpoints for P and for S, its width, and its limit.
DETECTION_MIDPOINTS = (-0.65, -0.62)
DETECTION_WIDTH = 0.45
DETECTION_LIMIT = 0.82
# The log10 signal-to-noise ratio that a P pick usually has when its wave is barely detectable, the
# expected ratio from which it grows in step, and its scatter as a share of itself.
FAINT_LOG_SNR = 0.44
LOG_SNR_KNEE = 1.8
LOG_SNR_SCATTER = 0.33
# The next two tables have a row each for P and S candidates, and for P and S picks.
# The log-likelihood ratio of an onset's own features: a constant, and the slopes on the
# classifier's probability and on log10 of the signal-to-noise ratio.
FEATURE_WEIGHTS = (
    (-2.7, 3.4, 0.42),
    (-3.4, 4.6, 2.3),
    (-3.4, 2.8, 1.4),
    (-3.6, 4.8, -0.36),
)
# The rate of unexplained onsets, per second: at the least, for each recent one of its kind, just
# after such a pick, just after such a candidate, and in a known source's S waves.
CLUTTER_RATES = (
    (0.0092, 0.0021, 0.0054, 0.02, 0.0),
    (0.0042, 0.00049, 0.017, 0.051, 0.12),
    (0.0012, 0.0023, 0.0011, 0.002, 0.0),
    (0.0003, 0.00093, 0.049, 0.0015, 0.033),
)
# The scatter of log10 acceleration about the envelope, between stations and between earthquakes.
STATION_SCATTER = 0.31
EVENT_SCATTER = 0.26
# The power of the time since the origin by which a coda decays.
CODA_DECAY = 3.2
