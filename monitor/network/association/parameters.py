"""The numbers that shape association.

Evidence, costs, bonuses and margins are natural logarithms of likelihood ratios, like
`network.min_evidence`. Where a line gives no physical reason, the value was chosen on the data sets
of docs/explanation/accuracy.md.
"""

# How often onsets come by chance (evidence.py).

# A station's onsets are counted over this time: long enough for several, and short enough to
# follow traffic and aftershocks.
CHANCE_WINDOW_S = 300.0
# The newest ones are left out, because they may be of the same earthquake.
CHANCE_LAG_S = 5.0
# Added to the count, so that a quiet station's first onset is not infinitely significant.
PRIOR_PICK_COUNT, PRIOR_CANDIDATE_COUNT = 0.5, 3.0
# Any P pick is often followed by an S pick, and any coda by onsets: one every eight seconds.
CODA_RATE_PER_S = 0.12
# The classifier knows a coda when it sees one, and finds fewer false onsets in it.
CLASSIFIED_CODA_RATE_PER_S = 0.03
# A P onset this long after a P pick, with no S between, is taken to lie in that pick's coda.
P_CODA_START_S, P_CODA_END_S = 1.0, 12.0

# What an onset adds (evidence.py).

# How likely an earthquake's phase is to leave a pick, and a candidate, at a station in range.
PICK_PROBABILITY, CANDIDATE_PROBABILITY = 0.8, 0.4
# The cost of taking a P for an S or the reverse: about 1 pick in 12 is mislabelled, and 3
# candidates in 10.
PICK_RELABEL_COST, CANDIDATE_RELABEL_COST = 2.5, 1.2
# What an onset gains for each unit of the classifier's probability over that of a usual pick,
# and of a usual candidate.
PROBABILITY_GAIN, USUAL_PICK_PROBABILITY, USUAL_CANDIDATE_PROBABILITY = 4.0, 0.72, 0.3
# What a classified pick gains for each factor of e in its signal-to-noise ratio, from a usual one
# up to a clear one. Most unexplained picks are faint.
SNR_GAIN, USUAL_SNR, CLEAR_SNR = 2.0, 4.5, 12.0
# A trigger has no probability yet. It counts as a candidate that has this one.
TRIGGER_PROBABILITY = 0.8
# The classifier seldom mislabels an onset, which adds this to the cost.
CLASSIFIED_RELABEL_COST = 4.0
# An S that closely follows a P pick is seldom that of a distant source, whose P came long before.
OTHER_P_COST = 3.0
# Real residuals have longer tails than normal ones, so they follow Student's t of this order.
RESIDUAL_DEGREES_OF_FREEDOM = 5
# An onset fits a phase within this many standard errors, so that a clear pick which the model
# places poorly stays with its event, and is not left to start another,
MAX_RESIDUAL_SIGMAS = 4.5
# and within these seconds, however poor the solution. Beyond that any onset would fit.
MAX_RESIDUAL_S = 6.0

# Which onsets an event gets (evidence.py).

# A pick of the right phase is kept even if it is a little likelier by chance: the fit may improve.
MIN_PICK_LOG_RATIO = -2.0
# A pick is preferred by this much to a candidate, which is often the same onset timed less well.
PICK_PREFERENCE = 3
# Another event's onset must fit this much better here, so that it does not change hands by turns.
REASSIGNMENT_MARGIN = 1.0
# A station cannot tell an S from its P in less time than this. In a small network it falls
# with the square of the scale, since a source may lie beside a sensor.
MIN_S_MINUS_P_S = 0.2
# The walk outward stops after this many silent stations with nothing to outweigh them.
MAX_SILENT_STATIONS = 12

# What a silent station takes away (evidence.py).

# Even the most reliable station misses one earthquake in twenty, so silence never rules one out.
MAX_DETECTION_PROBABILITY = 0.95
# A station is silent once it has watched this long past the predicted P: the trigger's delay.
TRIGGER_DELAY_S = 0.3
# In another event's waves a station can hardly be expected to notice this one.
BUSY_SILENCE_SHARE = 0.3
# A silent station costs one more for each factor of e by which a farther station's P is clearer
# than the faintest that is picked, up to a limit, because it may be that much noisier.
FAINTEST_SNR, MAX_CLARITY_COST = 2.0, 3.0
# After each final event, a station's reliability moves this share of the way, so it remembers about
# the last seven,
RELIABILITY_STEP = 0.15
# towards one of these. Neither is certain, so a few events can always bring it back.
RELIABILITY_IF_PICKED, RELIABILITY_IF_SILENT = 0.9, 0.1

# An event's wave train at a station (hypothesis.py).

# It begins this long after P, so that P itself is not in it.
WAVE_TRAIN_START_S = 0.3
# It ends after S by this share of S-P plus these seconds, because it lengthens with distance.
WAVE_TRAIN_S_MINUS_P_SHARE, WAVE_TRAIN_MARGIN_S = 0.3, 2.0
# A large earthquake's lasts longer by this many times its rupture: 30 s at M6.4, 3 minutes at M8.
WAVE_TRAIN_RUPTURE_FACTOR = 3.0
# Beyond this S-P, about 100 km, S waves set off verticals as a new P would.
REGIONAL_S_MINUS_P_S = 12.0
# Only onsets this long after an origin are tried against it: S travels 1,000 km in less.
MAX_TRAVEL_TIME_S = 300.0
# An event ends after this multiple of the travel time of its last S, this multiple of its
# rupture's duration, and these seconds, for the largest waves to come and be measured.
END_TRAVEL_TIME_FACTOR, END_RUPTURE_FACTOR, END_MARGIN_S = 1.3, 1.5, 8.0

# What makes an event (fitting.py).

# Three stations fix an epicentre, and four onsets its time and depth too.
MIN_STATIONS, MIN_ONSETS = 3, 4
# Candidates are too common to make an event with only one station's picks.
MIN_PICKED_STATIONS = 2
# An event is kept down to this share of `min_evidence`, so that it does not come and go by turns.
RETENTION_SHARE = 0.5
# From this size people may have been alerted. Once its amplitudes have agreed, picks at
# `MIN_STATIONS` sites keep it, so that one lost trigger does not cancel a true alert.
STEADY_MAGNITUDE = 3.0
# Bounds the turns of gathering onsets and fitting them. The next refit goes on from the result.
MAX_FIT_ROUNDS = 3
# With one station nothing else can show that P and S are real. So P must stand out this far, or S
# be this likely, which makes it a pick without the help of that P.
SINGLE_STATION_P_SNR, SINGLE_STATION_S_PROBABILITY = 3.0, 0.45
# A network is sparse where fewer than `MIN_STATIONS` work this near, and could see a small event.
SPARSE_RADIUS_KM = 120.0
# A station that has not reported for this much longer than its neighbour is not working.
WORKING_TIMEOUT_S = 30.0
# Stations lie near a line if their spread across it is under this share of that along it.
COLLINEAR_SPREAD_SHARE = 0.25
# With more arrivals than this, the times themselves tell the two sides of such a line apart.
MAX_MIRRORED_ARRIVALS = 14
# The grid search leaves a source about this uncertain: east, north and depth in km², time in s².
SEARCH_VARIANCES = (1.0, 1.0, 2.0, 0.01)

# What a source's place adds (priors.py).

# A source within this time and distance of an established event may be of its sequence,
SEQUENCE_S, SEQUENCE_KM = 86400.0, 15.0
# which makes it about a thousand times likelier than one elsewhere.
SEQUENCE_BONUS = 7.0
# A few are enough to mark the sequences that are active.
RECENT_EVENTS = 8
# Chance fits wander far and deep, because most of the volume is there. These are the powers by
# which a source grows less likely beyond half the stations' aperture, and twice the usual depth.
DISTANCE_PRIOR_EXPONENT, DEPTH_PRIOR_EXPONENT = 6, 4
# A smaller group of stations still sees real earthquakes this far around it.
MIN_APERTURE_KM = 20.0

# The start of an event (nucleation.py).

# No body wave crosses the network more slowly, so this bounds the lag between two stations,
MIN_APPARENT_VELOCITY_KM_S = 2.8
# with this much more for the errors of the two onsets.
CROSSING_MARGIN_S = 1.0
# The longest S-P that the search looks for, about 400 km.
MAX_S_MINUS_P_S = 45.0
# That of a Poisson solid, which turns S-P into a first guess at the origin time.
VP_VS = 1.73
# The search leaves out the term for an onset's standard error. This is that term at 0.22 s.
SEARCH_ERROR_BONUS = 1.5
# A lone station's P is looked for this far back: more than `picker.max_s_minus_p_s` can be.
SINGLE_STATION_LOOK_BACK_S = 130.0

# Rivals and duplicates (associator.py, hypothesis.py).

# With less evidence, about twice what makes an event, a better source may still take its onsets.
ESTABLISHED_EVIDENCE = 50.0
# So it may until this many stations have both P and S, however clear the rest: regional P waves
# and a few later phases that are taken for their S also fit a source close by.
SETTLING_PAIRS = 4
# Below this depth an alert needs an established event, which a real one is within a second or two.
CRUST_KM = 30.0
# A P this many times above an event's own P waves is a larger earthquake's, by a unit or more.
OVERTAKING_SNR = 10.0
# An event is fitted again at one new pick for this many arrivals, so the cost stays linear.
ARRIVALS_PER_REFIT = 12
# A provisional revision is made from at most so many stations, the nearest, which bounds its work
# and its size. More would hardly move the hypocenter.
MAX_REVISED_STATIONS = 200
# Two solutions of one earthquake, from different stations, agree to this,
DUPLICATE_S, DUPLICATE_KM = 3.0, 25.0
# plus two standard errors of their epicentres, up to these limits.
MAX_DUPLICATE_SLACK_S, MAX_DUPLICATE_SLACK_KM = 5.0, 50.0
# The speed of crustal P, which turns that error of place into one of time.
CRUSTAL_VP_KM_S = 6
# A rupture on a long fault runs for up to this many times what is usual for its magnitude so far.
LONGEST_RUPTURE_FACTOR = 2.0
# They are two earthquakes if this many stations, and half of the smaller one's, have a P of each.
MIN_STATIONS_SEEING_BOTH = 3

# Depth phases (associator.py).

# They are looked for only if the arrivals leave the depth less sure than 3 km.
UNRESOLVED_DEPTH_VARIANCE_KM2 = 9
# What another event must outbid to take one: as much as a weak direct arrival is worth.
DEPTH_PHASE_LOG_RATIO = 3.0

# Ghosts (ghosts.py).

# One S may fit by chance. With P and S at this many stations an event has waves of its own.
MIN_OWN_PAIRS = 2
# A later phase follows the order of the first to this correlation, and is this many times slower:
# Pg is 1.3 times slower than Pn, and S 1.7 times slower than P.
LATER_PHASE_CORRELATION, LATER_PHASE_SLOWNESS_FACTOR = 0.9, 1.2
# S follows P by this at about 1,200 km, beyond which it is seldom sharp enough to be picked.
MAX_LATER_PHASE_LAG_S = 130.0
# In another earthquake's waves an event needs this evidence, half as much again as elsewhere.
WAVE_TRAIN_EVIDENCE = 35.0
# Onsets within the first of these, a few samples, are at one instant. A P that is predicted beyond
# the second is not.
SAME_INSTANT_S, OTHER_INSTANT_S = 0.04, 1.0
# This share of an event's P onsets come at one instant only if it lies this many times as deep as
# their stations are far.
AT_ONCE_SHARE, FAR_BELOW_FACTOR = 0.8, 3.0
# Even then the model may expect them this much further apart.
AT_ONCE_MODEL_ERROR_S = 0.1

# Teleseisms (teleseism.py).

# A fit within this share of `max_depth_km` has been stopped by it. A limit within the crust is set
# to steady poor fits, and is not taken to mean that.
FLOOR_DEPTH_SHARE = 0.99
# The mantle takes the higher frequencies out of P, and it comes up more steeply than this.
MAX_TELESEISM_FREQUENCY_HZ, MAX_TELESEISM_INCIDENCE_DEG = 2.0, 35.0
# A local earthquake's P may be as slow from this magnitude on, or this near, as at a volcano.
SLOW_P_MAGNITUDE, SLOW_P_KM = 4.0, 20.0
# A plane wave faster than this has come through the mantle, and not from a local source.
MAX_CRUSTAL_VELOCITY_KM_S = 7.2
# Three P times define a plane.
MIN_PLANE_WAVE_ARRIVALS = 3
# A teleseism's S comes minutes later. Two S picks, and one for every three P, rule one out.
MIN_LOCAL_S_PICKS, P_ARRIVALS_PER_LOCAL_S_PICK = 2, 3
# A teleseism's P is slow to rise, so its time is no better than this whatever the pick says.
MIN_TELESEISM_ERROR_S = 0.15
# A residual counts up to three standard errors, so that one wrong pick cannot decide.
MAX_SQUARED_RESIDUAL = 9
# A point source has one more unknown than a plane wave, so it must fit better by this chi-squared.
POINT_SOURCE_MARGIN = 4
