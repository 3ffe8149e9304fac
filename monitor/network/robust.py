"""Robust statistics that location and magnitude share."""

# The standard deviation of a normal distribution, in median absolute deviations.
SIGMA_PER_MAD = 1.48
