"""The numbers of the network model that `python -m tools.training.network_model` fits.

That command writes this file.
"""

# The chance that a phase leaves an onset is a logistic function of its expected log10 signal-to-
# noise ratio. These are its midpoints for P and for S, its width, and its limit.
DETECTION_MIDPOINTS = (-0.6, -0.69)
DETECTION_WIDTH = 0.51
DETECTION_LIMIT = 0.82
# The log10 signal-to-noise ratio that a P pick usually has when its wave is barely detectable, the
# expected ratio from which it grows in step, and its scatter as a share of itself.
FAINT_LOG_SNR = 0.43
LOG_SNR_KNEE = 1.8
LOG_SNR_SCATTER = 0.32
# The next two tables have a row each for P and S candidates, and for P and S picks.
# The log-likelihood ratio of an onset's own features: a constant, and the slopes on the
# classifier's probability and on log10 of the signal-to-noise ratio.
FEATURE_WEIGHTS = (
    (-2.5, 3.6, -0.03),
    (-3.0, 3.3, 0.96),
    (-4.3, 3.9, 0.81),
    (-4.5, 5.2, -0.37),
)
# The rate of unexplained onsets, per second: at the least, for each recent one of its kind, just
# after such a pick, just after such a candidate, and in a known source's S waves.
CLUTTER_RATES = (
    (0.0086, 0.002, 0.0062, 0.021, 0.001),
    (0.0047, 0.00064, 0.015, 0.045, 0.1),
    (0.0011, 0.0022, 0.0, 0.0013, 0.0),
    (0.00025, 0.001, 0.041, 0.0021, 0.027),
)
# The scatter of log10 acceleration about the envelope, between stations and between earthquakes.
STATION_SCATTER = 0.31
EVENT_SCATTER = 0.27
# The power of the time since the origin by which a coda decays.
CODA_DECAY = 3.6
