"""What data the station stage can work on, for the parts that check or prepare it."""

# From 20 to 1000 Hz, with room for a rate that is stated a little off. Faster data is dropped.
LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 19.9, 1001.0
# Over a gap up to this long a channel keeps what it knows of its noise.
LONGEST_BRIDGE_S = 20.0
# A full record of 4096 bytes at 20 Hz holds up to 330 s. A longer packet is taken in parts.
LONGEST_PACKET_S = 400.0
# A digitiser's anti-alias filter passes up to this share of the sample rate.
PASSBAND_RATE_SHARE = 0.45
# Some digitisers state a new rate for each run. Filters are kept for so many.
CACHED_RATES = 256
# Traces, helicorders and RSAM show the motion above this, where the microseisms end.
ABOVE_MICROSEISMS_HZ = 1.0
BODY_BAND_HZ = 2.0, 30.0
