"""Limits on the data that the station stage can process, and frequency bands that it shares."""

# The supported sample rates are 20 to 1000 Hz, with a margin for a rate that is stated slightly
# off. Faster data is dropped. Slower data is stored, but not searched for onsets.
LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 19.9, 1001.0
# The longest gap across which a channel keeps its noise estimates. After a longer one it starts
# anew.
LONGEST_BRIDGE_S = 20.0
# A longer packet is processed in parts. A full record of 4096 bytes at 20 Hz holds up to 330 s.
LONGEST_PACKET_S = 400.0
# A digitiser's anti-alias filter passes frequencies up to this fraction of the sample rate.
PASSBAND_RATE_SHARE = 0.45
# The number of sample rates for which filter designs are cached. It is limited because some
# digitisers state a slightly different rate for each run.
CACHED_RATES = 256
# Traces, helicorders and RSAM are high-passed at this frequency, to remove the microseisms.
ABOVE_MICROSEISMS_HZ = 1.0
# The band in which body waves are measured, for example to time S and to follow a coda's decay.
BODY_BAND_HZ = 2.0, 30.0
