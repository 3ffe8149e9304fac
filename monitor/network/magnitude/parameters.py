"""The numbers that shape a magnitude. Those of the published scales are with their formulas."""

# Which peaks at a station are the event's (windows.py).

# Its own P pick lies within this of the predicted P, even where the model is poor.
OWN_PICK_LEAD_S = 2.0
# A peak this much before the predicted P may still be its first swing.
PEAK_LEAD_S = 0.5
# The largest waves lag S by more at a greater distance: this share of S-P, plus these seconds.
WINDOW_S_MINUS_P_SHARE, WINDOW_MARGIN_S = 0.6, 4.0
# Most of the amplitude has come by this share of S-P after S, plus these seconds.
COMPLETE_S_MINUS_P_SHARE, COMPLETE_MARGIN_S = 0.2, 1.0

# How the stations' values are combined (estimate.py).

# Below this ratio noise raises a peak by tenths of a unit, so its station is left out,
MIN_SNR = 2.0
# unless it is one of this many clearest: the fewest whose median outvotes a wrong one.
MIN_CLEAREST_STATIONS = 3
# Below this ratio a P wave's displacement is mostly the microseism's.
MIN_DISPLACEMENT_SNR = 3.0
# The scales' distance terms run to minus infinity at the source.
MIN_DISTANCE_KM = 1.0
# One station's ML is less sure than the early magnitude of several, so it waits for a second.
MIN_COMPLETE_STATIONS = 2
# The nearest stations clip first. If most of these have, the earthquake may exceed what was read.
NEAR_STATIONS = 3
# Each clipped value is too small, so a lower bound is taken from the larger ones.
LOWER_BOUND_QUANTILE = 0.75
# No scale is better than a hundredth of a unit.
DECIMALS = 2
