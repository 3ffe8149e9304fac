"""The numbers that shape a location.

Those that compiled code reads are at the top of `kernels.py` and `search.py`, because Numba does
not notice when a constant of another file changes. Where a line gives no physical reason, the value
was chosen on the data sets of docs/explanation/accuracy.md.
"""

# The choice of method (locator.py).

# Times alone fix an epicentre from three stations. With fewer it needs back-azimuths.
MIN_NETWORK_STATIONS = 3
# One for each unknown: east, north, depth and origin time.
MIN_NETWORK_ARRIVALS = 4

# The search for a starting point, when `locate` is given bare arrivals (locator.py).

# The earliest arrivals are the nearest and the best, and more would only slow the search.
SEARCH_ARRIVALS = 30
# Each search trusts one arrival, so it takes three to outlast two wrong ones.
SEARCH_ANCHORS = 3
# The map is centred on the arrival this far down the list, since the very first may be a stray.
SEARCH_CENTRE_QUANTILE = 0.25
# What an exact arrival adds to a cell's score. It adds nothing beyond √10 standard errors.
SEARCH_ARRIVAL_WEIGHT = 5.0
# What a silent station takes from the score of a cell that is nearer to it than to the anchor.
SEARCH_SILENCE_COST = 1.0

# The errors of the readings, and the limits of a fit (frame.py, fit.py).

# What a one-dimensional model misses under any station, for P and for S, at a scale of 1.
STATION_ERRORS_S = (0.06, 0.12)
# Rock near the surface turns the motion by about this much, however clean the reading.
MIN_BACKAZIMUTH_ERROR_DEG = 20.0

# A source may lie as high as the highest station within this of the nearest: a mountain's flank.
TERRAIN_RADIUS_KM = 5.0

# Reweighting by the residuals (fit.py).

# With fewer arrivals the fit absorbs the residuals, which then cannot show an outlier.
MIN_ARRIVALS_TO_REWEIGHT = 6
# The first round drops the outliers, and the second finds the scatter without them.
REWEIGHTING_ROUNDS = 2
# Normal errors put one arrival in 16,000 beyond this many standard errors.
OUTLIER_SIGMAS = 4.0
# The assumed errors never shrink below this share, since the model's error does not average out.
MIN_ERROR_SCALE = 0.3
# Nor below this over the number of arrivals less two: a few small residuals may be luck.
MIN_ERROR_SCALE_ARRIVALS = 3

# The stated errors (fit.py).

# A residual counts up to three standard errors, so that one poor pick does not widen the ellipse.
MAX_SQUARED_RESIDUAL = 9
# The assumed errors count as this many residuals, less this for each spare arrival, to a floor.
PRIOR_DEGREES_OF_FREEDOM, PRIOR_DECAY_PER_ARRIVAL, MIN_PRIOR_DEGREES_OF_FREEDOM = 3, 0.4, 0.3
# An estimated variance needs Student's wider limits: by about this over the spare arrivals,
STUDENT_WIDENING = 1.3
# of which at least this many are counted, since below that the assumed errors dominate.
STUDENT_MIN_DEGREES_OF_FREEDOM = 6
# A depth is resolved if the arrivals cut the prior's variance to this share,
RESOLVED_VARIANCE_SHARE = 0.3
# and its error is under these km or this share of the depth: enough to place it in the crust.
RESOLVED_DEPTH_ERROR_KM, RESOLVED_DEPTH_ERROR_SHARE = 7, 0.3

# One station (single_station.py).

# A source at the greatest depth that S-P allows lies right below, and so has no direction.
MAX_DEPTH_SHARE = 0.7

# Three stations (three_station.py).

# Tsumura's starting depth.
FIRST_DEPTH_KM = 5.0
# He needs three or four rounds, so one that takes three times as many is not converging.
MAX_ROUNDS = 12
# Far below the error of any depth from three stations.
CONVERGED_KM = 0.1
# Twice the triangle's area over a side squared. Below this the spheres meet at too flat an angle.
MIN_TRIANGLE_SHAPE = 0.05

# Depth phases (depth_phases.py).

# Two stations often agree on a depth by chance.
MIN_DEPTH_PHASE_STATIONS = 3
# A real depth phase is seen widely, so this share of the stations in range must show it.
MIN_DEPTH_PHASE_STATION_SHARE = 1 / 3
# Nearer than this, pP does not exist for a crustal source or is lost in P's own coda.
MIN_DEPTH_PHASE_DISTANCE_KM = 60.0
# An onset sooner after P is part of P.
MIN_DELAY_S = 1.0
# S-P is about 0.73 of P's travel time, so this share ends the search before S.
MAX_DELAY_TRAVEL_TIME_SHARE = 0.6
# The error of an onset that is read inside a coda.
DELAY_ERROR_S = 0.3
# The share by which the model's velocities above the source, and so all delays, may be off.
DELAY_MODEL_ERROR = 0.08
# The share by which the distance where a phase first exists is uncertain.
FIRST_DISTANCE_ERROR = 0.12
# A phase that exists is still missed three times in ten. This is -ln 0.3.
UNSEEN_PHASE_COST = 1.2
# The spacing of the depths that are tried.
MIN_DEPTH_ERROR_KM = 0.5
# What an onset at the exact delay adds to a depth's score. sP is the less often seen on a vertical.
DEPTH_PHASE_SCORES = {"pP": 3.0, "sP": 2.5}
# An onset where the phase cannot exist scores this, and so is never chosen for it.
IMPOSSIBLE_PHASE_SCORE = -1.0
# What a station without the phase takes from the score. It is small, since onsets in a coda hide.
MISSING_PHASE_COST = 0.3
# An onset is taken for the phase if it scores this: about two errors from the expected delay.
MIN_ONSET_SCORE = 0.5
# More than two exact onsets can give.
MIN_DEPTH_SCORE = 6
# The depth may differ from that of the arrivals by about these km plus twice its standard error.
DEPTH_TOLERANCE_KM = 3
