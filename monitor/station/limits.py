"""What data the station stage can work on, for the parts that check or prepare it."""

# From 20 to 1000 Hz, with room for a rate that is stated a little off.
LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 19.9, 1001.0
# Over a gap up to this long a channel keeps what it knows of its noise.
LONGEST_BRIDGE_S = 20.0
